"""Everything that people have set for one site, as the controller and the planner need it."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import ConfigDict, SerializerFunctionWrapHandler, field_serializer

from cobatt.reading.fields import Written
from cobatt.site.model import Home, Site
from cobatt.site.owner import OwnerSettings
from cobatt.site.schedule import DatedAmbient, DatedPrice, EvCharge, FedPrice, Interval, Limit
from cobatt.tariff.builtin import resolve_tariff
from cobatt.tariff.model import Prices, Tariff
from cobatt.units import DAY_S, Floats, step_start, utc

_FIXED_FRACTIONS = {"individual": 1.0, "uneven": 1.0, "joint": 0.0}

UNDO_S = 30 * DAY_S
"""How long an edit of a site can be undone."""

Span = TypeVar("Span", bound=Interval)


class Limits(NamedTuple):
    """Both are positive."""

    import_kw: Floats
    export_kw: Floats


class Household(Written):
    """Whoever lives in a home. Their books, records and uploads are kept under their account."""

    account: str
    since: float
    by_move_out: bool = False
    """It came by a move-out, rather than with a new home or by an undo."""
    after_event: str = "0"
    """The journal's last id when it came. Unlike `since`, this holds if the clock has been set back."""


class FormerHousehold(Written):
    name: str | None
    left: float


def home_of(account: str) -> str:
    """The id of the home that an account is, or was, for."""
    return account.partition("/")[0]


def max_reserve_kwh(site: Site, home: Home, owner: OwnerSettings) -> float:
    """The capacity of the owner's part, or under `dynamic` the most that it may be given."""
    chosen = owner.max_fraction if site.scheme == "dynamic" else owner.fraction
    return _FIXED_FRACTIONS.get(site.scheme, chosen) * home.capacity_kwh


def starting_settings(site: Site, home: Home) -> OwnerSettings:
    """What a household that moves in finds."""
    owner = OwnerSettings(fraction=home.retained_fraction)
    reserve_kwh = min(home.reserve_kwh, max_reserve_kwh(site, home, owner))
    return owner.model_copy(update={"reserve_kwh": reserve_kwh, "reserve_inherited": reserve_kwh > 0})


class SiteSetup(Written):
    """Stored as one record, so that a change is checked against the rest and made at once."""

    model_config = ConfigDict(hide_input_in_errors=True)

    site: Site
    owners: Mapping[str, OwnerSettings] = {}
    limits: tuple[Limit, ...] = ()
    prices: tuple[DatedPrice, ...] = ()
    fed_limits: tuple[Limit, ...] = ()
    """From the OpenADR feed, like `fed_prices`. `limits` and `prices` are the posted ones."""
    fed_prices: tuple[FedPrice, ...] = ()
    ambient: tuple[DatedAmbient, ...] = ()
    """In order, and none overlaps another."""
    ev_charges: Mapping[str, tuple[EvCharge, ...]] = {}
    households: Mapping[str, Household] = {}
    """By home, where the present one may not be the first."""
    former: Mapping[str, FormerHousehold] = {}
    """By account."""
    former_known: bool = False
    """`former` goes back to the first site that had this id. Otherwise any id may have been used before."""
    file_digest: str | None = None
    """Of the site file last applied, so that a restart undoes no edit made over the API."""
    revision: int = 0
    """Raised by the store with each change."""

    @field_serializer("site", mode="wrap")
    def _with_secret(self, site: Site, handler: SerializerFunctionWrapHandler) -> Any:
        """A setup is only ever written out to be stored."""
        dumped = handler(site)
        if site.secret:
            dumped["openadr"]["client_secret"] = site.secret
        return dumped

    def with_site(self, site: Site) -> "SiteSetup":
        """Replace the site. Homes that stay keep their owners' settings; new ones get their own."""
        owners = {home.id: self.owners.get(home.id) or starting_settings(site, home) for home in site.homes}
        ev_charges = {home: charges for home, charges in self.ev_charges.items() if home in owners}
        unfed = {} if site.openadr else {"fed_limits": (), "fed_prices": ()}
        return self.model_copy(update={"site": site, "owners": owners, "ev_charges": ev_charges, **unfed})

    @property
    def all_limits(self) -> tuple[Limit, ...]:
        return self.limits + self.fed_limits

    def _all_prices(self) -> tuple[FedPrice | DatedPrice, ...]:
        """Where two overlap, the later in this list wins."""
        return (*self.fed_prices, *self.prices)

    def account(self, home_id: str) -> str:
        """A home's id for its first household, and `id/tag` for a later one. No id holds a slash."""
        household = self.households.get(home_id)
        return household.account if household else home_id

    def owner(self, home: Home) -> OwnerSettings:
        """Their settings as they act: a reserve is lowered to what today's battery and scheme leave them."""
        owner = self.owners.get(home.id) or starting_settings(self.site, home)
        if owner.reserve_kwh or owner.reserve_lowered_from_kwh:
            return owner.within(max_reserve_kwh(self.site, home, owner))
        return owner

    def fraction(self, home: Home) -> float:
        """The retained fraction that the scheme fixes, or else the owner's (where `dynamic` starts)."""
        return _FIXED_FRACTIONS.get(self.site.scheme, self.owner(home).fraction)

    def site_prices(self, times: Floats) -> Prices:
        prices = resolve_tariff(self.site.tariff).prices(times, self.site.timezone)
        for dated in _touching(self._all_prices(), times, 0.0):
            inside = (times >= dated.start.timestamp()) & (times < dated.end.timestamp())
            if dated.import_price is not None:
                prices.buy[inside] = dated.import_price
            if dated.export_price is not None:
                prices.sell[inside] = dated.export_price
        return prices

    def home_prices(self, times: Floats) -> dict[str, Prices]:
        return self.site_and_home_prices(times)[1]

    def site_and_home_prices(self, times: Floats) -> tuple[Prices, dict[str, Prices]]:
        """Homes without a tariff of their own share the site's arrays."""
        site = self.site_prices(times)
        own = {
            tariff: resolve_tariff(tariff).prices(times, self.site.timezone) for tariff in self._own_tariffs()
        }
        return site, {home.id: own[home.tariff] if home.tariff else site for home in self.site.homes}

    def price_changes(self, start: float, end: float) -> Floats:
        """`start`, then every instant before `end` at which the site's price or a home's can change."""
        # Every zone is a whole number of quarter hours from UTC.
        minutes = {0} | {
            int(edge[-2:]) % 15
            for tariff in {self.site.tariff, *self._own_tariffs()}
            for period in resolve_tariff(tariff).periods
            for edge in (period.start, period.end)
        }
        quarters = range(step_start(start, 900), math.ceil(end), 900)
        edges: set[float] = {quarter + 60 * minute for quarter in quarters for minute in minutes}
        for dated in _touching(self._all_prices(), np.array([start]), end - start):
            edges |= {dated.start.timestamp(), dated.end.timestamp()}
        return np.array([start, *sorted(edge for edge in edges if start < edge < end)], dtype=float)

    def _own_tariffs(self) -> set[str | Tariff]:
        return {home.tariff for home in self.site.homes if home.tariff}

    def ambient_c(self, times: Floats) -> Floats:
        if not self.ambient:
            return np.full(len(times), self.site.transformer.ambient_c)
        return np.array([self.ambient_at(time) for time in times.tolist()])

    def ambient_at(self, time: float) -> float:
        """The air's temperature around the transformer."""
        if self.ambient and (after := bisect_right(self.ambient, utc(time), key=attrgetter("start"))):
            dated = self.ambient[after - 1]
            if time < dated.end.timestamp():
                return dated.ambient_c
        return self.site.transformer.ambient_c

    def limits_during(self, start: float, seconds: float) -> list[Limit]:
        return _touching(self.all_limits, np.array([start]), seconds)

    def flow_limits(self, times: Floats, step_s: float) -> Limits:
        """The tightest limits in force at any moment of each step."""
        rating_kw = self.site.transformer.rating_kw
        limits = Limits(np.full(len(times), rating_kw), np.full(len(times), rating_kw))
        for limit in _touching(self.all_limits, times, step_s):
            inside = (times + step_s > limit.start.timestamp()) & (times < limit.end.timestamp())
            for series, limit_kw in zip(limits, (limit.import_kw, limit.export_kw), strict=True):
                if limit_kw is not None:
                    series[inside] = np.minimum(series[inside], limit_kw)
        return limits


def _touching(spans: tuple[Span, ...], times: Floats, step_s: float) -> list[Span]:
    """Those near enough to `times` to matter, which out of thousands is mostly a few."""
    if not spans or not len(times):
        return []
    first, last = utc(float(times.min()) - 1), utc(float(times.max()) + step_s + 1)
    return [span for span in spans if span.end > first and span.start < last]
