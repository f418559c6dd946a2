"""The live controller's bill, overload and ageing over four weeks, beside its baselines.

By default, on the homes and months that its targets are set for; it fails if one is missed.
"""

import argparse
import os
import sys
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from street import REFERENCE

from cobatt import read_profiles, run_study
from cobatt.profiles.model import Profiles

TARGETS = {
    ("july", "2018-07-02"): {"joint": 1.03, "hybrid": 1.03},
    ("january", "2018-01-08"): {"joint": 1.03, "hybrid": 0.94},
}
"""The most that the bill may be, over perfect foresight's (`joint`) or self-consumption's (`hybrid`)."""
MOST_OVERLOAD_KWH = 10.5


def measure(profiles: Profiles, first_home: int, start: str, scheme: str) -> tuple[float, float, float]:
    """Print one row. Gives the bill over its baseline's, the overload, and ageing over no batteries'."""
    homes = [f"h{number:02}" for number in range(first_home, first_home + 12)]
    pooled = scheme == "joint"
    study = run_study(
        profiles,
        homes=homes,
        start=start,
        days=28,
        scheme=scheme,
        control=["live", "perfect"] if pooled else "live",
        billing="community" if pooled else "per_meter",
    )
    results = {
        result.control: result for result in (*study.baselines, *study.results) if result.scheme != "none"
    }
    none = next(result for result in study.baselines if result.scheme == "none")
    live, baseline = results["live"], results["perfect" if pooled else "self"]
    bill, baseline_bill = (r.community_bill if pooled else r.home_bills for r in (live, baseline))
    ageing = live.loss_of_life_pct / none.loss_of_life_pct
    print(
        f"{homes[0]}-{homes[-1]} {start} {scheme:6} {bill:8.2f}, {bill / baseline_bill - 1:+6.1%} on"
        f" {baseline.control:7} ({baseline_bill:7.2f}); overload {live.overload_kwh:5.1f} kWh"
        f" (no batteries: {none.overload_kwh:4.0f}); ageing {ageing:.3f} of theirs",
        flush=True,
    )
    return bill / baseline_bill, live.overload_kwh, ageing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=REFERENCE.parent)
    parser.add_argument("--scheme", nargs="+", choices=["joint", "hybrid"], default=["joint", "hybrid"])
    parser.add_argument("--first-home", type=int, default=1, help="of twelve in a row")
    parser.add_argument("--months", type=int, nargs="+", help="from the 2nd of each, on the year's file")
    arguments = parser.parse_args()
    met = []
    if arguments.months:
        year = read_profiles(arguments.folder / "year.csv.gz")
        for month in arguments.months:
            for scheme in arguments.scheme:
                met.append(measure(year, arguments.first_home, f"2018-{month:02}-02", scheme)[2] <= 1)
    else:
        for (name, start), most_bill in TARGETS.items():
            profiles = read_profiles(arguments.folder / f"{name}.csv.gz")
            for scheme in arguments.scheme:
                bill, overload_kwh, ageing = measure(profiles, arguments.first_home, start, scheme)
                on_target = bill <= most_bill[scheme] and overload_kwh <= MOST_OVERLOAD_KWH
                met.append(ageing <= 1 and (on_target or arguments.first_home != 1))
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
