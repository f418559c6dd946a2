"""Which way each meter should flow in the steps where export pays more than import costs.

There a bill is concave: with m the meter in kW, it is the lesser of buy * m and sell * m. A convex solver
cannot choose between the two, but once told which applies it has a plain price. So the choice is made first,
for each store alone, by dynamic programming over a grid of its energy E, in kWh:

    cost to go[t](E) = min over moves of the step's true bill + cost to go[t+1](E + move)

That is exact but for the grid, and finds the turns of buying and selling that such prices reward.
"""

from dataclasses import replace

import numpy as np

from cobatt.planning.case import Case
from cobatt.planning.connections import PowerRange
from cobatt.planning.convex.blocks import one_way
from cobatt.planning.stores import Stores
from cobatt.tariff.model import Prices
from cobatt.units import Floats

_LEVELS = 121
_SHARES = np.array([0, 0.25, 0.5, 0.75, 1.0, -0.25, -0.5, -0.75, -1.0])
"""Of full power. Beside these, a store may just cancel its meter."""


def with_directions(case: Case) -> Case:
    """The case with one price for both directions wherever a meter's prices are inverted."""
    whole, homes, site = case.batteries, case.home_prices, case.prices_of(None)
    community = case.billing == "community"
    if not ((homes.sell > homes.buy).any() or (community and (site.sell > site.buy).any())):
        return case
    steps = np.ones_like(case.hours)
    lowest_kw, highest_kw = -whole.max_discharge_kw[:, None] * steps, whole.max_charge_kw[:, None] * steps
    if allowed := case.allowed_kw(whole, np.arange(len(lowest_kw)), case.net_kw):
        own = allowed.permitted()
        lowest_kw, highest_kw = np.maximum(lowest_kw, own.lowest_kw), np.minimum(highest_kw, own.highest_kw)
    # Each home expects its share of what the transformer has left.
    street_kw = case.net_kw.sum(axis=0, keepdims=True)
    for power_kw, left_kw in (
        (highest_kw, case.limits.import_kw - case.other_kw - street_kw),
        (lowest_kw, case.limits.export_kw + case.other_kw + street_kw),
    ):
        power_kw *= (left_kw / np.maximum(np.abs(power_kw).sum(axis=0), 1e-9)).clip(0, 1)
    case = replace(
        case, home_prices=_one_way(case, whole, case.net_kw, homes, PowerRange(lowest_kw, highest_kw))
    )
    if community:
        usable = whole.take(whole.usable())
        pool = usable.pooled() if len(usable.capacity_kwh) else whole.take(np.arange(1))
        together = PowerRange(lowest_kw.sum(axis=0, keepdims=True), highest_kw.sum(axis=0, keepdims=True))
        buy, sell = _one_way(case, pool, street_kw, site, together)
        case = replace(case, site_prices=Prices(buy[0], sell[0]))
    return case


def _one_way(case: Case, stores: Stores, net_kw: Floats, prices: Prices, allowed: PowerRange) -> Prices:
    power_kw = [
        _best_kw(
            Stores(*(field[row] for field in stores)), Prices(buy, sell), load_kw, PowerRange(*able), case
        )
        for row, (load_kw, buy, sell, *able) in enumerate(zip(net_kw, *prices, *allowed, strict=True))
    ]
    return one_way(prices, net_kw + np.array(power_kw) >= 0)


def _best_kw(store: Stores, prices: Prices, net_kw: Floats, allowed: PowerRange, case: Case) -> Floats:
    (buy, sell), (lowest_kw, highest_kw), hours = prices, allowed, case.hours
    capacity_kwh, efficiency = float(store.capacity_kwh), float(store.efficiency)
    if capacity_kwh <= 0:
        return np.zeros_like(net_kw)
    tried_kw = np.where(_SHARES > 0, highest_kw[:, None], -lowest_kw[:, None]) * _SHARES
    tried_kw = np.column_stack([tried_kw, (-net_kw).clip(lowest_kw, highest_kw)])
    tried_kwh = tried_kw * hours[:, None] * np.where(tried_kw > 0, efficiency, 1 / efficiency)
    grid_kwh = np.linspace(0, capacity_kwh, _LEVELS)
    to_go = np.zeros((len(hours) + 1, _LEVELS))

    def outcomes(step: int, energy_kwh: Floats) -> tuple[Floats, Floats, Floats]:
        after_kwh = (energy_kwh + tried_kwh[step]).clip(0, capacity_kwh)
        rate_kw = (after_kwh - energy_kwh) / hours[step]
        power_kw = np.where(rate_kw > 0, rate_kw / efficiency, rate_kw * efficiency)
        meter_kwh = (net_kw[step] + power_kw) * hours[step]
        cost = meter_kwh * np.where(meter_kwh > 0, buy[step], sell[step])
        cost += np.abs(power_kw) * (case.weights.use_weight + hours[step] * store.wear_per_kwh)
        return cost + np.interp(after_kwh, grid_kwh, to_go[step + 1]), power_kw, after_kwh

    for step in reversed(range(len(hours))):
        to_go[step] = outcomes(step, grid_kwh[:, None])[0].min(axis=1)
    best_kw, energy_kwh = np.zeros_like(net_kw), np.clip(store.energy_kwh, 0, capacity_kwh)
    for step in range(len(hours)):
        cost, power_kw, after_kwh = outcomes(step, energy_kwh)
        best_kw[step], energy_kwh = power_kw[cost.argmin()], after_kwh[cost.argmin()]
    return best_kw
