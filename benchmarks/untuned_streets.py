"""Life used, overload and bills on streets that none of the planner's constants was fitted to.

They take other homes, months and equipment than `streets.py` and `live_control.py` do. Run it on two commits
to compare them: it uses only the public interface.
"""

import argparse
import json
import tempfile
from pathlib import Path

from street import REFERENCE

import cobatt

SYDNEY = {"import": 0.3, "export": 0.05, "periods": [{"start": "15:00", "end": "21:00", "import": 0.58}]}
ALAMEDA = "alameda-2018", "America/Los_Angeles", "pge-ev2a"
AUSGRID = "sydney-2012", "Australia/Sydney", SYDNEY
STREETS = [
    # data, the homes' places in it, start, every nth home has a battery
    (ALAMEDA, range(12, 24), "2018-11-05", 3),
    (ALAMEDA, range(12, 24), "2018-03-05", 2),
    (ALAMEDA, range(24, 36), "2018-12-03", 1),
    (ALAMEDA, range(24, 36), "2018-08-06", 4),
    (AUSGRID, range(14, 28), "2012-08-20", 3),
    (AUSGRID, range(14, 28), "2012-12-17", 2),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=REFERENCE.parents[1])
    folder, read = parser.parse_args().folder, {}
    print(
        "| Homes | From | With a battery | Bills | kWh over | Hot spot C | Life used % |\n" + "|---" * 7 + "|"
    )
    for (data, timezone, tariff), places, start, every in STREETS:
        profiles = read[data] = read.get(data) or cobatt.read_profiles(folder / data / "year.csv.gz")
        ids = [profiles.homes[place] for place in places]
        homes = [{"id": home, "batteries": [] if n % every else [{}]} for n, home in enumerate(ids)]
        site = {"id": "s", "timezone": timezone, "tariff": tariff, "transformer": {"rating_kva": 25}}
        with tempfile.TemporaryDirectory() as scratch:
            (path := Path(scratch) / "site.json").write_text(json.dumps(site | {"homes": homes}))
            study = cobatt.run_study(
                profiles, site=cobatt.load_site(path), start=start, days=14, scheme="hybrid", control="live"
            )
        (live,) = study.results
        print(
            f"| {ids[0]}-{ids[-1]} | {start} | 1 in {every} | {live.home_bills:,.0f}"
            f" | {live.overload_kwh:.0f} | {live.max_hot_spot_c:.0f} | {live.loss_of_life_pct:.3g} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
