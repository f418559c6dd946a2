"""Everything that people have set for one site, as the controller and the planner need it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cobatt.reading.fields import Written
from cobatt.site.model import Home, Site
from cobatt.site.owner import OwnerSettings
from cobatt.site.schedule import DatedPrice, EvCharge, Limit
from cobatt.tariff.builtin import resolve_tariff
from cobatt.tariff.model import Prices
from cobatt.units import Floats

_FIXED_FRACTIONS = {"individual": 1.0, "uneven": 1.0, "joint": 0.0}


class Limits(NamedTuple):
    """Both are positive."""

    import_kw: Floats
    export_kw: Floats


class SiteSetup(Written):
    """Stored as one record, so that a change is checked against the rest and made at once."""

    site: Site
    owners: Mapping[str, OwnerSettings] = {}
    limits: tuple[Limit, ...] = ()
    prices: tuple[DatedPrice, ...] = ()
    ev_charges: Mapping[str, tuple[EvCharge, ...]] = {}
    file_digest: str | None = None
    """Of the site file last applied, so that a restart undoes no edit made over the API."""
    revision: int = 0
    """Raised by the store with each change."""

    def with_site(self, site: Site) -> "SiteSetup":
        """Replace the site. Homes that stay keep their owners' settings; new ones get their own."""
        owners = {
            home.id: self.owners.get(home.id) or OwnerSettings(fraction=home.retained_fraction)
            for home in site.homes
        }
        ev_charges = {home: charges for home, charges in self.ev_charges.items() if home in owners}
        return self.model_copy(update={"site": site, "owners": owners, "ev_charges": ev_charges})

    def owner(self, home: Home) -> OwnerSettings:
        return self.owners.get(home.id) or OwnerSettings(fraction=home.retained_fraction)

    def fraction(self, home: Home) -> float:
        """The retained fraction that the scheme fixes, or else the owner's (where `dynamic` starts)."""
        return _FIXED_FRACTIONS.get(self.site.scheme, self.owner(home).fraction)

    def site_prices(self, times: Floats) -> Prices:
        prices = resolve_tariff(self.site.tariff).prices(times, self.site.timezone)
        for dated in self.prices:
            inside = (times >= dated.start.timestamp()) & (times < dated.end.timestamp())
            prices.buy[inside] = dated.import_price
            if dated.export_price is not None:
                prices.sell[inside] = dated.export_price
        return prices

    def home_prices(self, times: Floats) -> dict[str, Prices]:
        """Each home's own prices. Homes without a tariff of their own share the site's arrays."""
        site = self.site_prices(times)
        return {
            home.id: resolve_tariff(home.tariff).prices(times, self.site.timezone) if home.tariff else site
            for home in self.site.homes
        }

    def flow_limits(self, times: Floats, step_s: float) -> Limits:
        """The tightest limits in force at any moment of each step."""
        rating_kw = self.site.transformer.rating_kw
        limits = Limits(np.full(len(times), rating_kw), np.full(len(times), rating_kw))
        for limit in self.limits:
            inside = (times + step_s > limit.start.timestamp()) & (times < limit.end.timestamp())
            for series, limit_kw in zip(limits, (limit.import_kw, limit.export_kw), strict=True):
                if limit_kw is not None:
                    series[inside] = np.minimum(series[inside], limit_kw)
        return limits
