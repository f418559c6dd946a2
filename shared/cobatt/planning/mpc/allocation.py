"""The choices that outlast one plan: `dynamic`'s fractions and `uneven`'s shares of the limit.

A plan is made every few minutes, but owners should not see these change that often.

- A retained fraction (0 to 1) holds for a two-hour block. It is chosen by the `dynamic` objective on the
  expected load, within the owner's bounds, and is at least reserve / capacity.
- A home's share of the import limit holds for a local day. The shares sum to 1, and are those that the
  `uneven` objective would have chosen for the last four days.
"""

from dataclasses import replace

import numpy as np

from cobatt.messages.plan import Plan
from cobatt.planning.case import BLOCK_S, local_period
from cobatt.planning.convex.solver_chain import Solver
from cobatt.planning.mpc.horizon import Horizon
from cobatt.planning.schemes.dynamic import solve_dynamic
from cobatt.planning.schemes.objectives import uneven_limits
from cobatt.planning.stores import batches
from cobatt.site.setup import Limits
from cobatt.tariff.model import Prices
from cobatt.units import DAY_S, Floats

_UNEVEN_DAYS = 4


def block_fractions(horizon: Horizon, plan_made: float | None, solver: Solver) -> Floats:
    """New fractions, unless the plan in force, made at `plan_made`, has chosen them for this block."""
    case, whole = horizon.case, horizon.case.batteries
    if plan_made is not None and _same_period(horizon, plan_made, BLOCK_S):
        return case.fraction
    reserve = np.array([owner.reserve_kwh for owner in horizon.owners]) / np.maximum(whole.capacity_kwh, 1e-9)
    lowest, highest = np.maximum(case.min_fraction, reserve).clip(0, case.max_fraction), case.max_fraction
    # An owner in `backup` or `manual` is using their part in a way that the problem does not see.
    busy = np.array([owner.mode_at(horizon.time) != "auto" for owner in horizon.owners])
    kept = case.fraction.clip(lowest, highest)
    lowest, highest = np.where(busy, kept, lowest), np.where(busy, kept, highest)
    # Energy beyond a bound that the owner has just moved is being handed over whatever is chosen here.
    retained_kwh = horizon.retained.energy_kwh.clip(0, highest * whole.capacity_kwh)
    shared_kwh = horizon.shared.energy_kwh.clip(
        0, np.minimum((1 - lowest) * whole.capacity_kwh, whole.capacity_kwh - retained_kwh)
    )
    case = replace(
        case,
        batteries=whole._replace(energy_kwh=retained_kwh + shared_kwh),
        retained_kwh=retained_kwh,
        min_fraction=lowest,
        max_fraction=highest,
        block_starts=(True, *case.block_starts[1:]),
    )
    return np.concatenate([solve_dynamic(case.take(rows), solver)[0][:, 0] for rows in batches(len(kept))])


def limit_shares(horizon: Horizon, previous: Plan | None, solver: Solver) -> Floats:
    """Under `uneven`, the shares that would have served the last few days best, kept for the day."""
    if previous and list(previous.homes) == horizon.ids and _same_period(horizon, previous.made, DAY_S):
        kept = [home.limit_share for home in previous.homes.values()]
        if None not in kept:
            return np.array(kept)
    # The expected load would not do: it smears the peaks that the shares are for.
    case, days = horizon.case, min(_UNEVEN_DAYS, horizon.net_kw.shape[2] - 1)
    case = replace(
        case,
        hours=np.full(days * len(case.hours), case.hours[-1]),
        net_kw=np.hstack([horizon.net_kw[..., day].T for day in range(days, 0, -1)]),
        other_kw=np.tile(case.other_kw, days),
        limits=Limits(*(np.tile(limit_kw, days) for limit_kw in case.limits)),
        home_prices=Prices(*(np.tile(price, days) for price in case.home_prices)),
    )
    homes = len(horizon.ids)
    return np.concatenate(
        [uneven_limits(case.take(rows), solver)[0] * len(rows) / homes for rows in batches(homes)]
    )


def _same_period(horizon: Horizon, time: float, period_s: int) -> bool:
    return local_period(time, period_s, horizon.timezone) == local_period(
        horizon.time, period_s, horizon.timezone
    )
