"""Slowing cars second by second on load that was metered by the minute, with no battery to smooth it.

Run it with the path of the profiles. Cars obey in 5 s, report every 10 s, and leave at 07:00.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import cobatt

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.virtual.guard.street import Street, street_setup

NIGHT = slice(15 * 60, 31 * 60)
"""Minutes from midnight: 15:00 to 07:00."""


def night(load_kw: np.ndarray, ev_kw: np.ndarray, full_kw: np.ndarray, start: float) -> str:
    setup = street_setup(len(load_kw))
    homes = [
        home.model_copy(update={"charger": home.charger.model_copy(update={"max_kw": float(max_kw)})})
        for home, max_kw in zip(setup.site.homes, full_kw, strict=True)
    ]
    street = Street(setup.with_site(setup.site.model_copy(update={"homes": tuple(homes)})), start=start)
    owed_kwh, turns, last = np.zeros(len(load_kw)), 0, {}
    for minute in range(load_kw.shape[1]):
        street.load = dict(zip(street.load, load_kw[:, minute].tolist(), strict=True))
        owed_kwh += ev_kw[:, minute] / 60
        street.plug(*np.where(owed_kwh > 0.01, full_kw, 0).tolist())
        moves = dict.fromkeys(street.cars, 0)
        for _ in range(60):
            owed_kwh -= np.array(street.run(1).drawn) / 3600
            for home, limit_kw in street.setpoints.chargers.items():
                before_kw, way = last.get(home, (limit_kw, 0))
                now = int(np.sign(limit_kw - before_kw)) or way
                moves[home] += now != way
                last[home] = limit_kw, now
        # The load is constant within a minute, so a limit that turns three times is chasing itself.
        turns += max(moves.values()) > 2
    over_kw = np.maximum(np.array(street.flows) - 25, 0)
    houses_kwh = np.maximum(load_kw.sum(axis=0) - 25, 0).sum() / 60
    cars = street.cars.values()
    return (
        f"| {(load_kw + ev_kw).sum(axis=0).max():.0f} | {over_kw.sum() / 3600:.2f} | {houses_kwh:.2f}"
        f" | {max(car.pauses for car in cars)} | {max(car.changes for car in cars)} | {turns}"
        f" | {owed_kwh.clip(0).sum():.1f} of {ev_kw.sum() / 60:.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profiles", type=Path)
    parser.add_argument("--homes", type=int, default=12)
    parser.add_argument("--nights", type=int, default=5, help="Those with the most overload.")
    args = parser.parse_args()
    data = cobatt.read_profiles(args.profiles, timezone="Europe/London")
    load_kw, ev_kw = data.load_kw[: args.homes], data.ev_kw[: args.homes]
    nights = [slice(day + NIGHT.start, day + NIGHT.stop) for day in range(0, load_kw.shape[1] - 2880, 1440)]
    nights.sort(key=lambda span: -np.maximum((load_kw + ev_kw)[:, span].sum(axis=0) - 25, 0).sum())
    print(
        "| Peak wanted kW | kWh over | The houses' own kWh over | Most pauses of a car | Most limits to a car"
        " | Minutes with hunting | kWh late |\n" + "|---" * 7 + "|"
    )
    for span in nights[: args.nights]:
        full_kw = np.maximum(ev_kw.max(axis=1), 1.5)
        print(night(load_kw[:, span], ev_kw[:, span], full_kw, data.start + 60 * span.start), flush=True)


if __name__ == "__main__":
    main()
