"""A site's prices through a stretch of time, as spells in which none of them changes.

A tick finds its price by a search among a few spells, however many dated prices the site has.
"""

from bisect import bisect_right

import numpy as np

from cobatt.site.setup import SiteSetup
from cobatt.tariff.model import Prices

Pair = tuple[float, float]
"""The import price and the export price, per kWh."""


def cost(energy_kwh: float, prices: Pair) -> float:
    return energy_kwh * (prices[0] if energy_kwh > 0 else prices[1])


class Spells:
    """A time before the first spell or after the last counts as in it."""

    def __init__(self, setup: SiteSetup, start: float, end: float) -> None:
        self.start, times = start, setup.price_changes(start, end)
        site, by_home = setup.site_and_home_prices(times)
        distinct = {id(prices): prices for prices in by_home.values()}
        table = np.vstack([*site, *(series for prices in distinct.values() for series in prices)])
        kept = np.flatnonzero(np.append(True, np.diff(table).any(axis=0)))
        self.ends: list[float] = [*times[kept[1:]].tolist(), end]

        def pairs(prices: Prices) -> list[Pair]:
            return list(zip(prices.buy[kept].tolist(), prices.sell[kept].tolist(), strict=True))

        self.site = pairs(site)
        shared = {key: pairs(prices) for key, prices in distinct.items()}
        self._homes = {setup.account(home): shared[id(prices)] for home, prices in by_home.items()}

    def index(self, time: float) -> int:
        return min(bisect_right(self.ends, time), len(self.ends) - 1)

    def of(self, account: str) -> list[Pair]:
        return self._homes.get(account, self.site)

    def mean(self, pairs: list[Pair], start: float, end: float) -> Pair:
        first, last = self.index(start), self.index(end - 1e-3)
        if first >= last:
            return pairs[first]
        seconds = np.diff([start, *self.ends[first:last], end])
        buy, sell = seconds @ np.array(pairs[first : last + 1]) / (end - start)
        return float(buy), float(sell)
