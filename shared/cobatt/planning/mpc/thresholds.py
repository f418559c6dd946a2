"""The worth of a stored kWh at which each of a store's four moves begins to pay, at the true prices.

`value_bands` gives the usual four. They assume that export pays no more than import costs. Where it pays more
(an export event, a night rate below the export price, a negative import price) the prices are inverted: a
move gets better the further it goes, so it is made at full power or not at all. Each direction is then priced
at what the whole move costs or earns, for each kWh:

    charging = (bill(net + full charge) - bill(net)) / full charge, and likewise discharging

If discharging then earns more than charging costs, losses included, both pay, and the store should take
turns. Their thresholds meet at the worth where a step of either gains the same.

Thresholds are rounded to whole 400ths of the usual price. That makes a plan the same in any currency, and the
same whether near-equal prices are written alike or not.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cobatt.planning.connections import PowerRange
from cobatt.planning.mpc import tuning
from cobatt.planning.stores import Stores
from cobatt.planning.weights import Weights
from cobatt.tariff.model import Prices
from cobatt.units import STEP_H, Floats

_PARTS = 400


class Thresholds(NamedTuple):
    """Steps x stores."""

    buy: Floats
    store: Floats
    hold: Floats
    sell: Floats
    leftover: Floats
    """By store: the worth of a kWh at the end of the horizon."""
    inverted: NDArray[np.bool_]
    cycling: NDArray[np.bool_]

    @classmethod
    def of(cls, stores: Stores, prices: Prices, net_kw: Floats, able: PowerRange, weights: Weights) -> Self:
        """`prices`, the expected `net_kw` and the power that they are `able` to use are stores x steps."""
        (buy, sell), wear, efficiency = (price.T for price in prices), stores.wear_per_kwh, stores.efficiency
        inverted = cycling = sell > buy
        bars = np.array([(buy + wear) / efficiency, (sell + wear) / efficiency])
        bars = np.concatenate([bars, [(buy - wear) * efficiency, (sell - wear) * efficiency]])
        # Below zero the losses would make charging and discharging at once pay, which no battery can do.
        bars[2] = np.minimum(bars[2], bars[0])
        bars[3] = np.minimum(bars[3], bars[1])
        if inverted.any():
            charge_kw, discharge_kw = np.maximum(able.highest_kw.T, 1e-9), np.maximum(-able.lowest_kw.T, 1e-9)
            surplus = np.clip(-net_kw.T / charge_kw, 0, 1)
            load = np.clip(net_kw.T / discharge_kw, 0, 1)
            up = (buy + (sell - buy) * surplus + wear) / efficiency
            down = (sell - (sell - buy) * load - wear) * efficiency
            cycling = inverted & (down - up > 2 * weights.use_weight / STEP_H)
            stored_kw, drawn_kw = charge_kw * efficiency, discharge_kw / efficiency
            even = (stored_kw * up + drawn_kw * down) / (stored_kw + drawn_kw)
            up, down = np.where(down > up, even, up), np.where(down > up, even, down)
            bars = np.where(inverted, [up, up, down, down], bars)
        part = weights.usual_price / _PARTS
        to_buy, to_store, to_hold, to_sell = np.rint(bars / part)
        leftover = np.rint(leftover_price(prices) / part)
        return cls(to_buy, to_store, to_hold, to_sell, leftover, inverted, cycling)


def leftover_price(prices: Prices) -> Floats:
    """What a kWh left at the horizon is worth, for each row of prices."""
    price: Floats = tuning.LEFTOVER_WORTH * np.maximum(prices.buy.min(axis=-1), 0)
    return price
