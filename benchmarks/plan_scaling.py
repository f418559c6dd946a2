"""The live planner's CPU time for ten times the homes, on a transformer ten times the size."""

import argparse
import os
import sys
import time
from datetime import date
from statistics import median

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from street import TIMEZONE

from cobatt.forecast import HISTORY_DAYS, forecast_site
from cobatt.messages.telemetry import BatteryReading, HomeReading, MeterReading, Telemetry
from cobatt.planning.mpc.planner import make_plan
from cobatt.profiles.generated import generate_street
from cobatt.profiles.model import Profiles
from cobatt.records import LoadHistory
from cobatt.site.model import Transformer
from cobatt.site.setup import SiteSetup
from cobatt.study.equipment import study_site
from cobatt.units import DAY_S, STEP_S
from cobatt.virtual.controller import Controller

CASES = [
    ("joint", "community"),
    ("hybrid", "community"),
    ("hybrid", "per_meter"),
    ("individual", "per_meter"),
    ("uneven", "per_meter"),
    ("dynamic", "community"),
]
DAY = DAY_S // STEP_S


def plan_seconds(setup: SiteSetup, street: Profiles, step: int) -> float:
    """One plan with no earlier plan to lean on, for batteries at different charges."""
    net_kw = street.net_kw[:, :step]
    history = LoadHistory(street.start, street.homes, net_kw, np.full_like(net_kw, np.nan), np.zeros(step))
    charges = np.random.default_rng(step).uniform(0.1, 0.9, len(street.homes)).tolist()
    homes = {
        home: HomeReading(MeterReading(power_kw), [BatteryReading(0.0, charge)])
        for home, power_kw, charge in zip(street.homes, street.net_kw[:, step].tolist(), charges, strict=True)
    }
    now = street.start + step * STEP_S
    controller = Controller(setup)
    controller.observe(Telemetry(site="study", run="a", seq=0, time=now, uptime_s=0, tick_s=1, homes=homes))
    status = controller.status()
    forecast = forecast_site(setup, history, status)
    started = time.process_time()
    make_plan(setup, status, forecast, None, "piqp")
    return time.process_time() - started


def plan_ms(street: Profiles, scheme: str, billing: str) -> float:
    """The median over one day's plans, four hours apart, after a pass that compiles their problems."""
    transformer = Transformer(rating_kva=25 * len(street.homes) / 12)
    site = study_site(None, street.homes, billing, None, TIMEZONE, wear=False)
    setup = SiteSetup(site=site.model_copy(update={"scheme": scheme, "transformer": transformer}))
    steps = range(HISTORY_DAYS * DAY, (HISTORY_DAYS + 1) * DAY, 8)
    seconds = [plan_seconds(setup, street, step) for step in (*steps, *steps)]
    return 1000 * median(seconds[len(steps) :])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=12, help="in the smaller street")
    homes = parser.parse_args().homes
    streets = [generate_street(n, start=date(2026, 1, 1), days=HISTORY_DAYS + 1) for n in (homes, 10 * homes)]
    growths = []
    for scheme, billing in CASES:
        few_ms, many_ms = (plan_ms(street, scheme, billing) for street in streets)
        growths.append(many_ms / few_ms)
        print(
            f"{scheme:10} {billing:9} {few_ms:7.1f} ms, then {many_ms:7.1f} ms: {growths[-1]:4.1f} times",
            flush=True,
        )
    print(f"worst growth {max(growths):.1f} (target 12), from {homes} homes to {10 * homes}")
    sys.exit(0 if max(growths) <= 12 else 1)


if __name__ == "__main__":
    main()
