"""Bills, overload, heat and late charging on each street that a folder holds.

The folder has `index.json` (each street's `start` and `days`), and for each street NAME.csv, the site file
NAME.json, and NAME-chargers.json, in which every car has a controlled charger.
"""

import argparse
import json
import time
from datetime import date
from pathlib import Path

import joblib
import numpy as np

import cobatt
from cobatt.study.period import Period

HEADINGS = (
    "Street",
    "Chargers",
    "Bills",
    "Factory bills",
    "No batteries",
    "Factory hot spot C",
    "kWh over, import",
    "kWh over, export",
    "Hot spot C",
    "Life used %",
    "Late %",
    "Gap to perfect %",
    "CPU s",
)


def measure(folder: Path, name: str, start: str, days: int, chargers: bool, perfect: bool) -> list[str]:
    site = cobatt.load_site(folder / f"{name}{'-chargers' if chargers else ''}.json")
    profiles = cobatt.read_profiles(folder / f"{name}.csv", timezone=site.timezone)
    asked = {"site": site, "start": start, "days": days, "scheme": "hybrid"}
    began = time.process_time()
    study = cobatt.run_study(profiles, control="live", **asked)
    cpu_s = time.process_time() - began
    (live,), (none, factory) = study.results, study.baselines
    charging_kwh = Period.of(profiles, site.timezone, date.fromisoformat(start), days).during.ev_kw.sum() / 2
    over_kwh = [np.maximum(sign * live.series.flow_kw - study.limit_kw, 0).sum() / 2 for sign in (1, -1)]
    gap = ""
    if perfect:
        (best,) = cobatt.run_study(profiles, control="perfect", **asked).results
        gap = f"{100 * (live.home_bills - best.home_bills) / none.home_bills:.1f}"
    return [
        f"`{name}`",
        "yes" if chargers else "no",
        *(f"{result.home_bills:,.0f}" for result in (live, factory, none)),
        f"{factory.max_hot_spot_c:.1f}",
        *(f"{kwh:.1f}" for kwh in over_kwh),
        f"{live.max_hot_spot_c:.1f}",
        f"{live.loss_of_life_pct:.3g}",
        f"{100 * live.ev_late_kwh / charging_kwh:.2f}",
        gap,
        f"{cpu_s:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--streets", help="Names, separated by commas. Default: all.")
    parser.add_argument("--chargers", choices=["no", "yes", "both"], default="both")
    parser.add_argument("--no-perfect", action="store_true", help="Leave out the gap to perfect foresight.")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    index = json.loads((args.folder / "index.json").read_text())
    runs = [
        joblib.delayed(measure)(args.folder, name, **index[name], chargers=has, perfect=not args.no_perfect)
        for has in {"no": [False], "yes": [True], "both": [False, True]}[args.chargers]
        for name in (args.streets.split(",") if args.streets else index)
    ]
    print("| " + " | ".join(HEADINGS) + " |\n|" + "---|" * len(HEADINGS))
    for row in joblib.Parallel(args.jobs, return_as="generator")(runs):
        print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
