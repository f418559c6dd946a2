"""Twelve one-day plans, made by cobatt and by EMHASS from PyPI.

cobatt makes the same plain own-bill plans, whose bills can be compared, and then the plans that the services
really make: `hybrid`, billed per meter, over the history's scenarios, at each half hour of that day.

EMHASS is installed once into an environment of its own. Both sides run on one thread and are timed
in CPU seconds; the first round, in which each compiles its problem, is left out.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from datetime import date
from pathlib import Path
from statistics import mean, median
from unittest.mock import patch

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from street import HOMES, TIMEZONE, street_parser

from cobatt import run_study
from cobatt.planning.convex.solver_chain import Solver
from cobatt.planning.mpc.planner import make_plan
from cobatt.planning.schemes.objectives import solve_own_bills
from cobatt.planning.stores import Stores
from cobatt.profiles import Profiles, read_profiles
from cobatt.profiles.grid.resampling import pick_homes
from cobatt.site.setup import SiteSetup
from cobatt.study.equipment import study_site
from cobatt.study.period import Period
from cobatt.tariff.billing import bill
from cobatt.units import STEP_H

EMHASS = "emhass==0.18.7"
ROUNDS = 6


def emhass_python(folder: Path) -> Path:
    python = folder / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-qq", "--disable-pip-version-check", EMHASS], check=True)
    return python


def run_emhass(python: Path, job: dict) -> tuple[list[float], np.ndarray]:
    worker = Path(__file__).resolve().with_name("emhass_worker.py")
    with tempfile.TemporaryDirectory() as scratch:
        answer = subprocess.check_output([python, worker], input=json.dumps(job), text=True, cwd=scratch)
    found = json.loads(answer)
    return found["seconds"], np.array(found["meter_kw"])


def ms_a_plan(round_seconds: list[float]) -> float:
    return 1000 * median(round_seconds[1:]) / len(HOMES)


def live_ms_a_home(profiles: Profiles, start: date) -> float:
    """The mean CPU time of the live planner through the day, for each home."""
    seconds = []

    def timed(*arguments: object) -> object:
        started = time.process_time()
        plan = make_plan(*arguments)
        seconds.append(time.process_time() - started)
        return plan

    with patch("cobatt.study.live.make_plan", timed):
        for _ in range(2):
            seconds.clear()
            run_study(profiles, start=start, days=1, scheme="hybrid", control="live", billing="per_meter")
    return 1000 * mean(seconds) / len(HOMES)


def main() -> None:
    parser = street_parser(__doc__)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    parser.add_argument("--environment", type=Path, default=cache / "cobatt-benchmarks" / "emhass")
    arguments = parser.parse_args()
    profiles = pick_homes(read_profiles(arguments.file, timezone=TIMEZONE), HOMES)
    day = Period.of(profiles, TIMEZONE, arguments.start, 1).during
    site = study_site(None, HOMES, "per_meter", None, TIMEZONE, wear=False)
    prices, use_weight = SiteSetup(site=site).site_prices(day.times), site.planning.use_weight
    batteries, net_kw, hours = Stores.of_site(site), day.net_kw, np.full(len(day.times), STEP_H)

    def plan(rows: np.ndarray) -> np.ndarray:
        stores = batteries.take(rows)
        power_kw = solve_own_bills(stores, net_kw[rows], prices, hours, use_weight, Solver())
        return net_kw[rows] + stores.replay(power_kw, hours)[0]

    job = {
        "battery": site.homes[0].batteries[0].model_dump(),
        "use_per_kwh": use_weight / STEP_H,
        "buy": prices.buy.tolist(),
        "sell": prices.sell.tolist(),
        "load_kw": (day.load_kw + day.ev_kw).tolist(),
        "solar_kw": day.solar_kw.tolist(),
        "rounds": ROUNDS,
    }
    their_seconds, their_meter_kw = run_emhass(emhass_python(arguments.environment.resolve()), job)

    theirs, their_ms = bill(their_meter_kw * STEP_H, prices), ms_a_plan(their_seconds)
    print(f"{EMHASS}: {their_ms:.1f} ms a plan, bills {theirs.sum():.2f}")

    met = True
    for name, solves in (("one home at a time", len(HOMES)), ("all homes together, as a site does", 1)):
        seconds = []
        for _ in range(ROUNDS):
            started = time.process_time()
            meter_kw = np.vstack([plan(rows) for rows in np.split(np.arange(len(HOMES)), solves)])
            seconds.append(time.process_time() - started)
        ours, our_ms = bill(meter_kw * STEP_H, prices), ms_a_plan(seconds)
        difference = abs(ours.sum() / theirs.sum() - 1)
        print(f"cobatt, {name}: {our_ms:.2f} ms a plan, bills {ours.sum():.2f}")
        print(
            f"  {their_ms / our_ms:.0f} times faster (target 30); bills {difference:.2%} apart (target 1%),"
        )
        print(f"  and at most {np.abs(ours - theirs).max():.2f} for one home")
        met &= their_ms >= 30 * our_ms and difference <= 0.01
    live_ms = live_ms_a_home(profiles, arguments.start)
    print(f"cobatt, live: {live_ms:.2f} ms a home, {their_ms / live_ms:.0f} times faster (target 50)")
    met &= their_ms >= 50 * live_ms
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
