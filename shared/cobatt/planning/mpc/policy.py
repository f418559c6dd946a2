"""A group of stores with their value bands: what each would do for its bill, if the transformer let it.

It joins the steps that both stages of a plan take. Prices give `thresholds`, the scenarios of load give each
stored kWh its worth, and the two give the bands, in kWh.

A plan's step has one price, its mean. Where the true price changes inside a step, each spell of it gets bands
of its own from that step's worth. So a store sells during a 25-minute event, and not in the 5 minutes before.
"""

from typing import NamedTuple

from cobatt.planning.connections import PowerRange
from cobatt.planning.mpc.horizon import Horizon
from cobatt.planning.mpc.thresholds import Thresholds
from cobatt.planning.mpc.value_bands import Bands, Moves, buyable, find_worth
from cobatt.planning.stores import Rows, Stores
from cobatt.tariff.model import Prices
from cobatt.units import Floats


class Policy(NamedTuple):
    moves: Moves
    bands: Bands
    spell_bands: Bands | None
    """With a row for each of the horizon's spells, in place of its steps."""


def find_policy(
    horizon: Horizon,
    stores: Stores,
    rows: Rows | None,
    net_kw: Floats,
    allowed: PowerRange | None,
    count_on_kw: Floats,
) -> Policy:
    """For the stores of these homes, or with no `rows` for one store on the site's own prices.

    Arrays are steps x stores x scenarios. `count_on_kw` is what each store can expect the grid to give it.
    """
    case, hours = horizon.case, horizon.case.hours
    moves = Moves.of(stores, net_kw, hours, allowed)
    likely = buyable(stores, moves, count_on_kw, hours)
    efficiency = stores.efficiency[:, None]
    able = PowerRange(-likely.sell[..., 0].T * efficiency / hours, likely.buy[..., 0].T / efficiency / hours)
    expected_kw = net_kw[..., 0].T
    bars = Thresholds.of(stores, case.prices_of(rows), expected_kw, able, case.weights)
    if bars.cycling.any():
        # Taking turns earns little, so it is not worth a place in a queue for the transformer.
        bars = bars._replace(cycling=bars.cycling & (likely.buy[..., 0] >= moves.buy[..., 0]))
    worth = find_worth(stores, likely.scenarios(slice(1, None)), bars)
    spell_bands = None
    if spells := horizon.spells:
        steps = spells.steps
        prices = Prices(
            *(price[None] for price in spells.site) if rows is None else (p[rows] for p in spells.homes)
        )
        able = PowerRange(able.lowest_kw[:, steps], able.highest_kw[:, steps])
        spell_bands = worth.bands(
            Thresholds.of(stores, prices, expected_kw[:, steps], able, case.weights), steps
        )
    return Policy(moves, worth.bands(bars), spell_bands)
