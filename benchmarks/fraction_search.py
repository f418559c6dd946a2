"""Search for a way of moving one owner's slider that costs a neighbour more than any constant setting would.

The allowance is 1 % of that neighbour's bill with no batteries. Each street is tried with the schedules that
are known to be tempting, then random ones, then changes to the worst so far. Exits 1 if one breaks the rule.
"""

import argparse
import sys
from random import Random

import numpy as np
from ledger_street import TARIFF, House, Street, day

STREETS = {
    "alike": lambda: [day()] * 4,
    "light": lambda: [day(0.3, 1.0)] * 4,
    "heavy": lambda: [day(1.0, 3.5)] * 4,
    "own solar": lambda: [day(solar_kw=6), day(), day(0.8, 3.0), day(0.3, 1.0)],
    "their solar": lambda: [day(), day(solar_kw=6), day(0.8, 3.0, solar_kw=3), day(0.3, 1.0)],
    "cars": lambda: [day(), day(car_kw=11), day(car_kw=11), day(solar_kw=4)],
}
CONSTANTS = (0.0, 0.25, 0.5, 0.75, 1.0)
TICK_H = 1 / 12
TEMPTING = (
    ((15 + 11 * TICK_H, 1.0), (21, 0.0)),
    ((14, 1.0), (21, 0.0)),
    ((12.5, 1.0), (21, 0.0)),
    ((16 + TICK_H, 1.0), (21, 0.0)),
    ((13, 1.0), (16, 0.0)),
    ((7, 0.0), (15, 1.0)),
    ((16, 0.0), (21, 1.0)),
    tuple((hour + 0.0, float(hour % 2)) for hour in range(24)),
)
"""Each is the hours of the day at which the fraction is set, and to what."""


def amounts(days_kw, billing, schedule, days=2):
    """What each home pays when the first follows `schedule`. It starts with that schedule's last setting."""
    houses = {f"h{n}": House(day_kw) for n, day_kw in enumerate(days_kw)}
    houses["h0"].fraction = max(schedule)[1]
    street, hours = Street(houses, billing), 0.0
    for hour, fraction in ((24 * n + hour, f) for n in range(days) for hour, f in sorted(schedule)):
        street.run(hour - hours).owner("h0", fraction=fraction)
        hours = hour
    return np.array([line.amount for line in street.lines(24 * days).values()])


def allowances(days_kw, days=2):
    peak = TARIFF["periods"][0]
    prices = np.where(abs(np.arange(24) - 18) <= 2, peak["import"], TARIFF["import"])
    return 0.01 * days * np.maximum(days_kw, 0) @ prices


def harm(days_kw, billing, schedule, worst):
    """The most that a neighbour pays beyond `worst`, in allowances."""
    return float(((amounts(days_kw, billing, schedule) - worst) / allowances(days_kw))[1:].max())


def worst_constant(days_kw, billing, constants=CONSTANTS):
    return np.max([amounts(days_kw, billing, ((0, fraction),)) for fraction in constants], axis=0)


def varied(schedule, random):
    changes = {round(hour / TICK_H): fraction for hour, fraction in schedule}
    tick = random.choice(list(changes))
    fraction = changes.pop(tick) if random.random() < 0.7 else random.choice([0.0, 1.0, random.random()])
    changes[(tick + random.randint(-30, 30)) % 288] = fraction
    return tuple((tick * TICK_H, fraction) for tick, fraction in sorted(changes.items()))


def drawn(random):
    ticks = sorted(random.sample(range(288), random.choice([2, 2, 3, 4, 8])))
    return tuple((tick * TICK_H, random.choice([0.0, 1.0, 1.0, random.random()])) for tick in ticks)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--tries", type=int, default=20, help="beyond the tempting ones, for each street (20)"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--streets", nargs="+", choices=STREETS, default=STREETS)
    parser.add_argument("--billing", nargs="+", default=["community", "per_meter"])
    options = parser.parse_args()
    random, broken = Random(options.seed), False
    for billing in options.billing:
        for name in options.streets:
            days_kw = np.array(STREETS[name]())
            worst = worst_constant(days_kw, billing)
            tried = {schedule: harm(days_kw, billing, schedule, worst) for schedule in TEMPTING}
            for number in range(options.tries):
                best = max(tried, key=tried.get)
                schedule = drawn(random) if number < options.tries / 2 else varied(best, random)
                tried[schedule] = harm(days_kw, billing, schedule, worst)
            best = max(tried, key=tried.get)
            steps = ", ".join(f"{fraction:.2g} at {hour:.2f} h" for hour, fraction in best[:6])
            print(
                f"{billing:10} {name:12} {len(tried)} tried; worst harm {tried[best]:+.2f} %: {steps}",
                flush=True,
            )
            broken |= tried[best] > 1
    return int(broken)


if __name__ == "__main__":
    sys.exit(main())
