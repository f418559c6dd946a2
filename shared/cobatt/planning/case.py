"""One planning problem as arrays: a street's load, batteries, prices and limits over a horizon.

For each home i and step t, of length h[t] hours, a plan chooses a battery power p[i, t] in kW. Then

    meter[i, t] = net[i, t] + p[i, t]
    flow[t] = other[t] + sum over i of meter[i, t]

Bills depend on `meter` (or on its sum, under community billing). The transformer asks that
-export_limit[t] <= flow[t] <= import_limit[t]. A `Case` holds everything in these but p.
"""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from cobatt.planning.stores import Rows, Stores
from cobatt.site.model import Billing, Planning, Scheme
from cobatt.site.setup import Limits, SiteSetup
from cobatt.tariff.model import Prices
from cobatt.units import HOUR_S, STEP_S, Floats

BLOCK_S = 2 * HOUR_S
"""How long `dynamic` holds a retained fraction."""


@dataclass(frozen=True)
class Case:
    """Arrays are by home, by step, or homes x steps, with homes in the site's order."""

    scheme: Scheme
    billing: Billing
    weights: Planning
    hours: Floats
    """The length of each step."""
    net_kw: Floats
    other_kw: Floats
    """Load on the transformer that belongs to none of the homes."""
    limits: Limits
    site_prices: Prices
    home_prices: Prices
    batteries: Stores
    """Each home's whole battery."""
    fraction: Floats
    """Retained. Under `dynamic`, the one in force, which is kept until a block starts."""
    min_fraction: Floats
    max_fraction: Floats
    block_starts: tuple[bool, ...]
    """Whether `dynamic` may choose new fractions at each step."""
    retained_kwh: Floats | None = None
    """None starts both parts as full as the battery."""

    @classmethod
    def of(cls, setup: SiteSetup, start: float, net_kw: Floats, step_s: int = STEP_S) -> Self:
        """The site's scheme over the steps from `start`, with every battery half full."""
        site = setup.site
        times = start + step_s * np.arange(net_kw.shape[1], dtype=np.float64)
        prices = setup.home_prices(times).values()
        owners = [setup.owner(home) for home in site.homes]
        return cls(
            scheme=site.scheme,
            billing=site.billing,
            weights=site.planning,
            hours=np.full(len(times), step_s / HOUR_S),
            net_kw=net_kw,
            other_kw=np.zeros(len(times)),
            limits=setup.flow_limits(times, step_s),
            site_prices=setup.site_prices(times),
            home_prices=Prices(np.array([buy for buy, _ in prices]), np.array([sell for _, sell in prices])),
            batteries=Stores.of_site(site),
            fraction=np.array([setup.fraction(home) for home in site.homes]),
            min_fraction=np.array([owner.min_fraction for owner in owners]),
            max_fraction=np.array([owner.max_fraction for owner in owners]),
            block_starts=_block_starts(times, step_s, site.timezone) if site.scheme == "dynamic" else (),
        )

    def prices_of(self, rows: Rows) -> Prices:
        return Prices(self.home_prices.buy[rows], self.home_prices.sell[rows])

    def take(self, rows: Rows) -> Self:
        """Some of the homes as a street of their own, with a part of the limit to match their number."""
        share = len(rows) / len(self.net_kw)
        return replace(
            self,
            net_kw=self.net_kw[rows],
            other_kw=share * self.other_kw,
            limits=Limits(*(share * limit_kw for limit_kw in self.limits)),
            home_prices=self.prices_of(rows),
            batteries=self.batteries.take(rows),
            fraction=self.fraction[rows],
            min_fraction=self.min_fraction[rows],
            max_fraction=self.max_fraction[rows],
            retained_kwh=None if self.retained_kwh is None else self.retained_kwh[rows],
        )

    def parts(self, fraction: Floats) -> tuple[Stores, Stores]:
        """The retained and the shared parts."""
        energy_kwh = self.batteries.energy_kwh
        retained_kwh = fraction * energy_kwh if self.retained_kwh is None else self.retained_kwh
        retained = self.batteries.part(fraction, retained_kwh)
        return retained, self.batteries.part(1 - fraction, energy_kwh - retained_kwh)


def local_period(time: float, period_s: int, timezone: str) -> int:
    """A number for the day, or the block, that holds `time` on the local clock."""
    offset = datetime.fromtimestamp(time, ZoneInfo(timezone)).utcoffset()
    return int((time + (offset.total_seconds() if offset else 0)) // period_s)


def _block_starts(times: Floats, step_s: int, timezone: str) -> tuple[bool, ...]:
    blocks = [local_period(time, BLOCK_S, timezone) for time in (times[0] - step_s, *times.tolist())]
    return tuple((np.diff(blocks) != 0).tolist())
