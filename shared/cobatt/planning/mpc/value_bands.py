"""What stored energy is worth when the load is uncertain, as four levels of energy for each step.

Let v(E) be the money that one more kWh would save later, in a store that holds E kWh. It falls as E
rises. With one-way efficiency e, and wear w for each kWh, the store should

    charge from the grid       while v > (import price + w) / e
    store surplus              while v > (export price + w) / e
    cover its home's load      while v < (import price - w) * e
    discharge into the grid    while v < (export price - w) * e

Each rule holds up to, or down to, one energy: its band. In one scenario v falls in steps from one
price to the next, and the energy at each step follows from a short backward recursion. The bands use
the mean of v over the scenarios.

Arrays of scenarios are steps x stores x scenarios.
"""

from typing import NamedTuple, Self

import numpy as np

from cobatt.planning.convex.blocks import convex
from cobatt.planning.stores import Stores
from cobatt.tariff.model import Prices
from cobatt.units import Floats

_LEFTOVER = 0.5
"""Energy left at the horizon is worth this much of the lowest import price."""
_MOST_PRICES = 20
_ENERGY_LEVELS = 50
_TIE = 1e-7


class Moves(NamedTuple):
    """How much a store's energy can change in each step, in kWh and always positive."""

    surplus: Floats
    """By storing what its meter would export."""
    load: Floats
    """By covering what its meter would import."""
    buy: Floats
    """By charging at full power."""
    sell: Floats
    """By discharging at full power."""

    @classmethod
    def of(cls, stores: Stores, net_kw: Floats, hours: Floats) -> Self:
        stored, drawn = _kwh_per_kw(stores, hours)
        charge_kw, discharge_kw = stores.max_charge_kw[:, None], stores.max_discharge_kw[:, None]
        return cls(
            stored * np.minimum(np.maximum(-net_kw, 0), charge_kw),
            drawn * np.minimum(np.maximum(net_kw, 0), discharge_kw),
            stored * charge_kw * np.ones_like(net_kw),
            drawn * discharge_kw * np.ones_like(net_kw),
        )


class Bands(NamedTuple):
    """Energy at the end of each step, as steps x stores x 1."""

    buy_kwh: Floats
    """Charge from the grid up to here."""
    store_kwh: Floats
    """Store surplus up to here."""
    hold_kwh: Floats
    """Cover the load down to here."""
    sell_kwh: Floats
    """Discharge into the grid down to here."""


def leftover_price(prices: Prices) -> Floats:
    """What a kWh left at the horizon is worth, for each row of prices."""
    price: Floats = _LEFTOVER * convex(prices).buy.min(axis=-1)
    return price


def find_bands(stores: Stores, net_kw: Floats, headroom_kw: Floats, prices: Prices, hours: Floats) -> Bands:
    """`prices` are stores x steps, and `headroom_kw` is what each store can expect the grid to give it."""
    moves = Moves.of(stores, net_kw, hours)
    bought_kwh = np.clip(headroom_kw * _kwh_per_kw(stores, hours)[0], moves.surplus, moves.buy)
    buy, sell = (price.T for price in convex(prices))
    cost, efficiency = stores.wear_per_kwh, stores.efficiency
    leftover = leftover_price(prices) * np.ones_like(buy)
    turning = [(buy + cost) / efficiency, (sell + cost) / efficiency]
    turning += [(buy - cost) * efficiency, (sell - cost) * efficiency]
    edges, (to_buy, to_store, to_hold, to_sell, leftover) = _snap(np.array([*turning, leftover]))
    worth = (edges[1:] + edges[:-1]) / 2

    def above(price: Floats) -> Floats:
        return (worth > price[..., None]).astype(float)

    # The best move if a stored kWh had each worth, as steps x stores x worths x scenarios.
    chosen = [
        above(to_store) - above(to_buy),
        above(to_hold) - above(to_sell),
        above(to_buy),
        above(to_sell) - 1,
    ]
    change_kwh = np.stack(chosen, axis=-1) @ np.stack(moves._replace(buy=bought_kwh), axis=2)
    capacity_kwh = stores.capacity_kwh[:, None, None]
    level_kwh = np.empty_like(change_kwh)
    level_kwh[-1] = capacity_kwh * (1 - above(leftover[-1]))[..., None]
    for step in range(len(hours) - 1, 0, -1):
        np.minimum(np.maximum(level_kwh[step] - change_kwh[step], 0), capacity_kwh, out=level_kwh[step - 1])

    mean_worth = edges[0] + _mean_worth(level_kwh / np.maximum(capacity_kwh, 1e-9), np.diff(edges))
    # A tie goes to storing surplus and covering load now, and to dealing with the grid later.
    bars = (to_buy + _TIE, to_store - _TIE, to_hold + _TIE, to_sell - _TIE)
    filled = np.array([(mean_worth > bar[..., None]).mean(axis=-1, keepdims=True) for bar in bars])
    buy_kwh, store_kwh, hold_kwh, sell_kwh = filled * capacity_kwh[:, 0]
    # A store that starts outside its range does not deal with the grid for that reason alone.
    buy_kwh[filled[0] == 0], sell_kwh[filled[3] == 1] = -np.inf, np.inf
    return Bands(buy_kwh, store_kwh, hold_kwh, sell_kwh)


def run_bands(
    stores: Stores, moves: Moves, bands: Bands, headroom_kw: Floats, hours: Floats
) -> tuple[Floats, Floats]:
    """The power and the energy of stores that keep to their bands, in each scenario.

    `headroom_kw` holds back charging from the grid. If it has one row, the stores share it.
    """
    stored, drawn = _kwh_per_kw(stores, hours)
    energy_kwh = np.empty((len(hours) + 1, *moves.load.shape[1:]))
    energy_kwh[0] = stores.energy_kwh[:, None]
    buying = np.max(bands.buy_kwh[..., 0] - np.minimum(stores.energy_kwh, 0), axis=1) > 0
    for step, held in enumerate(energy_kwh[:-1]):
        gain = np.maximum(np.minimum(bands.store_kwh[step] - held, moves.surplus[step]), 0)
        if buying[step]:
            bought = np.maximum(np.minimum(bands.buy_kwh[step] - held, moves.buy[step]) - gain, 0)
            taken_kw, wanted_kw = gain / stored[step], bought / stored[step]
            if headroom_kw.shape[1] < len(held):
                taken_kw, wanted_kw = taken_kw.sum(axis=0), wanted_kw.sum(axis=0)
            gain += bought * np.minimum(np.maximum(headroom_kw[step] - taken_kw, 0) / (wanted_kw + 1e-12), 1)
        loss = np.maximum(
            np.minimum(held - bands.hold_kwh[step], moves.load[step]),
            np.minimum(held - bands.sell_kwh[step], moves.sell[step]),
        )
        energy_kwh[step + 1] = held + gain - np.maximum(loss, 0)
    change_kwh = np.diff(energy_kwh, axis=0)
    return change_kwh / np.where(change_kwh > 0, stored, drawn), energy_kwh[1:]


def _kwh_per_kw(stores: Stores, hours: Floats) -> tuple[Floats, Floats]:
    """The energy that a step of charging stores, and that a step of discharging draws."""
    efficiency = stores.efficiency[:, None]
    return hours[:, None, None] * efficiency, hours[:, None, None] / efficiency


def _snap(prices: Floats) -> tuple[Floats, Floats]:
    """The distinct prices, thinned out by rank if there are many, and `prices` moved onto them."""
    edges = np.unique(prices)
    if len(edges) > _MOST_PRICES:
        edges = edges[np.linspace(0, len(edges) - 1, _MOST_PRICES).round().astype(int)]
    if len(edges) == 1:
        edges = np.r_[edges, edges + 1]
    return edges, edges[np.searchsorted((edges[1:] + edges[:-1]) / 2, prices)]


def _mean_worth(level: Floats, widths: Floats) -> Floats:
    """The worth above the lowest of a kWh in each slice of a store, as steps x stores x slices.

    In one scenario, every slice below a `level` is worth that level's width more.
    """
    steps, stores, _, scenarios = level.shape
    slices = (level * _ENERGY_LEVELS + 0.5).astype(np.intp)
    slices += (_ENERGY_LEVELS + 1) * np.arange(steps * stores).reshape(steps, stores, 1, 1)
    weights = np.broadcast_to(widths[:, None] / scenarios, level.shape)
    drops = np.bincount(slices.ravel(), weights.ravel(), steps * stores * (_ENERGY_LEVELS + 1))
    return np.cumsum(drops.reshape(steps, stores, -1)[..., :0:-1], axis=-1, dtype=float)
