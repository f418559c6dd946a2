"""Prices over the steps of a plan or a study, when the true price may change inside a step.

A step's price is the mean over its time. Quarter hours at 0.10 and 0.70 make a half hour at 0.40.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cobatt.site.setup import SiteSetup
from cobatt.tariff.model import Prices
from cobatt.units import Floats


class PriceSpells(NamedTuple):
    """Stretches of time, each inside one step, in which no price changes."""

    starts: Floats
    ends: Floats
    steps: NDArray[np.intp]
    site: Prices
    homes: Prices
    """Homes x spells."""

    @classmethod
    def of(cls, setup: SiteSetup, edges: Floats) -> Self:
        """`edges` are the instants between which the steps lie."""
        times = np.union1d(setup.price_changes(edges[0], edges[-1]), edges[:-1])
        site, by_home = setup.site_and_home_prices(times)
        distinct = {id(prices): prices for prices in (site, *by_home.values())}
        table, rows = (
            np.array(list(distinct.values())),
            [list(distinct).index(id(prices)) for prices in by_home.values()],
        )
        steps = np.searchsorted(edges, times, side="right") - 1
        kept = np.append(True, np.diff(table).any(axis=(0, 1)) | (np.diff(steps) > 0))
        starts, table = times[kept], table[..., kept]
        ends = np.append(starts[1:], edges[-1])
        return cls(starts, ends, steps[kept], Prices(*table[0]), Prices(table[rows, 0], table[rows, 1]))

    def means(self) -> tuple[Prices, Prices]:
        """The site's prices by step, and the homes' as homes x steps."""
        seconds, firsts = self.ends - self.starts, np.flatnonzero(np.diff(self.steps, prepend=-1))
        shares = seconds / np.add.reduceat(seconds, firsts)[self.steps]
        site, homes = (
            Prices(*(np.add.reduceat(price * shares, firsts, axis=-1) for price in prices))
            for prices in (self.site, self.homes)
        )
        return site, homes

    def uneven(self, until: float) -> Self | None:
        """Those that share their step with another and start before `until`; None if there are none."""
        kept = (np.bincount(self.steps)[self.steps] > 1) & (self.starts < until)
        if not kept.any():
            return None
        site, homes = (Prices(*(price[..., kept] for price in prices)) for prices in (self.site, self.homes))
        return type(self)(self.starts[kept], self.ends[kept], self.steps[kept], site, homes)
