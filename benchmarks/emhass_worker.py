"""Time EMHASS on plans read from standard input. `emhass_plans.py` runs this in EMHASS's environment.

Only its optimisation is called: it is given no Home Assistant, and fetches no forecast.
"""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization


def optimization(job: dict) -> Optimization:
    data = Path(emhass.__file__).parent / "data"
    paths = {
        "root_path": data.parent,
        "data_path": Path.cwd(),
        "associations_path": data / "associations.csv",
    }
    battery = job["battery"]
    config = json.loads((data / "config_defaults.json").read_text()) | {
        "num_threads": 1,
        "number_of_deferrable_loads": 0,
        "maximum_power_from_grid": 50_000,
        "maximum_power_to_grid": 50_000,
        "set_use_pv": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        "battery_charge_power_max": 1000 * battery["max_charge_kw"],
        "battery_discharge_power_max": 1000 * battery["max_discharge_kw"],
        "battery_charge_efficiency": battery["efficiency"],
        "battery_discharge_efficiency": battery["efficiency"],
        "battery_minimum_state_of_charge": 0.0,
        "battery_maximum_state_of_charge": 1.0,
        "weight_battery_charge": job["use_per_kwh"],
        "weight_battery_discharge": job["use_per_kwh"],
        # With a final charge of zero, a vanishing reward for ending above it leaves the end free.
        "battery_soc_final_reward_factor": 1e-9,
    }
    log = logging.getLogger("emhass")
    site = {"hass_url": "http://127.0.0.1:9/", "time_zone": "UTC"}
    settings = utils.get_yaml_parse(asyncio.run(utils.build_params(paths, site, config, log)), log)
    return Optimization(*settings, "unit_load_cost", "unit_prod_price", "profit", paths, log)


def main() -> None:
    job = json.load(sys.stdin)
    # One object serves every plan, as in EMHASS's own cache, so that its problem is compiled once.
    planner = optimization(job)
    buy, sell = np.array(job["buy"]), np.array(job["sell"])
    index = pd.date_range("2018-01-01", periods=len(buy), freq="30min", tz="UTC")
    frame = pd.DataFrame({"unit_load_cost": buy, "unit_prod_price": sell}, index=index)
    seconds = []
    for _ in range(job["rounds"]):
        started = time.process_time()
        plans = [
            planner.perform_optimization(
                frame,
                1000 * np.array(solar_kw),
                1000 * np.array(load_kw),
                buy,
                sell,
                soc_init=0.5,
                soc_final=0.0,
            )
            for load_kw, solar_kw in zip(job["load_kw"], job["solar_kw"], strict=True)
        ]
        seconds.append(time.process_time() - started)
    statuses = {plan["optim_status"].iloc[0] for plan in plans}
    if statuses != {"Optimal"}:
        sys.exit(f"EMHASS ended with {statuses}")
    json.dump(
        {"seconds": seconds, "meter_kw": [(plan["P_grid"] / 1000).tolist() for plan in plans]}, sys.stdout
    )


if __name__ == "__main__":
    main()
