"""Adding ticks up into half-hour records, and filling gaps from the meters' counters.

A tick of s seconds is a share s / 1800 of its half hour. For each power, in kW:

    coverage = the sum of the shares that were measured
    mean = sum(power * share) / coverage

When a silent meter returns, its counters give the kWh that passed meanwhile. That is spread evenly over
the gap, and marked as filled.
"""

import math
from collections.abc import Iterator

import numpy as np

from cobatt.messages.books import Books, Counter, OpenHalfHour
from cobatt.messages.status import TransformerStatus
from cobatt.messages.telemetry import MeterReading
from cobatt.records import HOME_COLUMNS, SITE_COLUMNS, HalfHour
from cobatt.site.setup import SiteSetup
from cobatt.units import DAY_S, HOUR_S, STEP_H, STEP_S, Floats, step_start
from cobatt.virtual.feeder import Feeder
from cobatt.virtual.home import VirtualHome

LONGEST_FILL_S = 7 * DAY_S

_COVERAGE, _FILLED, _NET, _METER, _EV, _RETAINED_KW, _SHARED_KW, _RETAINED_KWH, _SHARED_KWH, _OPENING = range(
    10
)
_LENT, _LENT_CHARGE, _LENT_DISCHARGE, _EFFICIENCY, _BOUGHT, _COST, _CORRECTED, _DEFERRED = range(10, 18)
_EV_COVERAGE = 18  # The price columns' places are free until the half hour closes.
_PRICES, _EV_HELD, _SOLAR_HELD = slice(18, 20), 20, 21
_SITE_COVERAGE, _POWER, _OTHER, _LIMIT, _OVERLOAD, _HOT_SPOT, _LIFE = range(7)


class Recorder:
    """A mean is summed as value times share of the half hour, and divided by the coverage at the close."""

    def __init__(self, books: Books) -> None:
        self._books = books
        for sums in books.half_hour.homes.values() if books.half_hour else ():
            sums += [0.0] * (len(HOME_COLUMNS) - len(sums))
        self._closed: list[HalfHour] = []
        self._fills: dict[int, dict[str, list[float]]] = {}

    def record(
        self,
        setup: SiteSetup,
        homes: list[VirtualHome],
        transformer: TransformerStatus,
        feeder: Feeder,
        time: float,
        seconds: float,
    ) -> None:
        """Add the `seconds` before `time`."""
        for start, length_s in list(_pieces(time - seconds, time)) or [(step_start(time), 0.0)]:
            half_hour = self._open(setup, start)
            for home in homes:
                _add_home(_sums(half_hour, home), home, length_s / STEP_S)
            _add_site(half_hour.site, transformer, length_s / STEP_S, feeder.known)
            half_hour.site[_LIFE] += feeder.life_used_pct * length_s / seconds if seconds else 0.0
        for home in homes:
            self._count(home, time, seconds, 10 * setup.site.transformer.rating_kw)

    def note(self, home: VirtualHome, bought_kwh: float, price: float, corrected_kwh: float = 0.0) -> None:
        """Add a sale or a correction to the half hour that `record` has opened."""
        assert self._books.half_hour
        sums = _sums(self._books.half_hour, home)
        sums[_BOUGHT] += bought_kwh
        sums[_COST] += bought_kwh * price
        sums[_CORRECTED] += corrected_kwh

    def take(self, setup: SiteSetup, time: float) -> list[HalfHour]:
        """The records that are ready to store."""
        empty = [math.nan] * len(SITE_COLUMNS)
        fills = [
            _close(setup, OpenHalfHour(start, empty, homes), int(time))
            for start, homes in self._fills.items()
        ]
        closed, self._closed, self._fills = self._closed + fills, [], {}
        return closed

    def _open(self, setup: SiteSetup, start: int) -> OpenHalfHour:
        present = self._books.half_hour
        # After a small step back of the clock, carry on in the open half hour: the one before is stored.
        if present and present.start - 2 * STEP_S <= start <= present.start:
            return present
        if present:
            self._closed.append(_close(setup, present))
        self._books.half_hour = OpenHalfHour(start, [0.0] * len(SITE_COLUMNS), {})
        return self._books.half_hour

    def _count(self, home: VirtualHome, time: float, seconds: float, plausible_kw: float) -> None:
        """Keep the meter's counters, and use them when it comes back after a gap."""
        meter, before, booked = home.reading.meter, home.books.counter, home.battery.booked
        if meter is None:
            if before:
                before.retained_kwh += booked.retained_kw * seconds / HOUR_S
                before.shared_kwh += booked.shared_kw * seconds / HOUR_S
            return
        if meter.import_kwh is None or meter.export_kwh is None:
            home.books.counter = None
            return
        home.books.counter = Counter(time, meter.import_kwh, meter.export_kwh)
        if before and 0.5 < time - seconds - before.time <= LONGEST_FILL_S:
            self._fill(home, before, meter, time - seconds, seconds, plausible_kw)

    def _fill(
        self,
        home: VirtualHome,
        before: Counter,
        meter: MeterReading,
        end: float,
        after_s: float,
        plausible_kw: float,
    ) -> None:
        imported_kwh = (meter.import_kwh or 0.0) - before.import_kwh
        exported_kwh = (meter.export_kwh or 0.0) - before.export_kwh
        hours = (end - before.time) / HOUR_S
        meter_kw = (imported_kwh - exported_kwh - meter.power_kw * after_s / HOUR_S) / hours
        if min(imported_kwh, exported_kwh) < 0 or abs(meter_kw) > plausible_kw:
            return
        present = self._books.half_hour
        for start, length_s in _pieces(before.time, end):
            if present and start >= present.start:
                sums = _sums(present, home)
            else:
                sums = self._fills.setdefault(start, {}).setdefault(home.home.id, _new_sums(home))
            _add_flows(
                sums, meter_kw, before.retained_kwh / hours, before.shared_kwh / hours, length_s / STEP_S
            )
            sums[_FILLED] += length_s / STEP_S


def _pieces(start: float, end: float) -> Iterator[tuple[int, float]]:
    """Each half hour that the span touches, and its seconds in it."""
    while start < end:
        step = step_start(start)
        yield step, min(end, step + STEP_S) - start
        start = step + STEP_S


def _new_sums(home: VirtualHome) -> list[float]:
    sums = [0.0] * len(HOME_COLUMNS)
    _set_levels(sums, home)
    sums[_OPENING] = sums[_SHARED_KWH]
    return sums


def _sums(half_hour: OpenHalfHour, home: VirtualHome) -> list[float]:
    sums = half_hour.homes.get(home.home.id)
    if sums is None:
        sums = half_hour.homes[home.home.id] = _new_sums(home)
    return sums


def _set_levels(sums: list[float], home: VirtualHome) -> None:
    retained_kwh, energy_kwh = home.books.retained_kwh, 0.0
    for battery in home.books.batteries.values():
        retained_kwh += battery.parked_kwh or 0.0
        energy_kwh += battery.energy_kwh
    sums[_RETAINED_KWH], sums[_SHARED_KWH] = retained_kwh, energy_kwh - retained_kwh
    if home.battery.members or not sums[_EFFICIENCY]:
        sums[_EFFICIENCY] = home.battery.totals.efficiency


def _add_flows(
    sums: list[float], meter_kw: float, retained_kw: float, shared_kw: float, share: float
) -> None:
    sums[_COVERAGE] += share
    sums[_METER] += meter_kw * share
    sums[_NET] += (meter_kw - retained_kw - shared_kw) * share
    sums[_RETAINED_KW] += retained_kw * share
    sums[_SHARED_KW] += shared_kw * share


def _add_home(sums: list[float], home: VirtualHome, share: float) -> None:
    battery, reading = home.battery, home.reading
    if reading.meter:
        _add_flows(sums, reading.meter.power_kw, battery.booked.retained_kw, battery.booked.shared_kw, share)
    if (ev_kw := home.ev_kw) is not None:
        sums[_EV] += ev_kw * share
        sums[_EV_COVERAGE] += share
    sums[_EV_HELD] += home.car.held_kw * share if home.car else 0.0
    sums[_SOLAR_HELD] += home.solar.held_kw * share
    lent = (1 - home.books.fraction) * share
    sums[_LENT] += (1 - battery.effective_fraction) * battery.totals.capacity_kwh * share
    sums[_LENT_CHARGE] += lent * battery.totals.max_charge_kw
    sums[_LENT_DISCHARGE] += lent * battery.totals.max_discharge_kw
    sums[_DEFERRED] += home.deferred_kw * share * STEP_H
    _set_levels(sums, home)


def _add_site(sums: list[float], transformer: TransformerStatus, share: float, known: bool) -> None:
    if known:
        sums[_SITE_COVERAGE] += share
        sums[_POWER] += transformer.power_kw * share
        sums[_OTHER] += transformer.other_kw * share
    sums[_OVERLOAD] += transformer.overload_kw * share * STEP_H
    sums[_HOT_SPOT] = max(sums[_HOT_SPOT] or -math.inf, transformer.hot_spot_c)


def _mean(sums: Floats, coverage: Floats) -> Floats:
    means: Floats = np.divide(sums, coverage, out=np.full_like(sums, np.nan), where=coverage > 0)
    return means


def _close(setup: SiteSetup, half_hour: OpenHalfHour, filled_at: int | None = None) -> HalfHour:
    values = np.array(list(half_hour.homes.values())).reshape(-1, len(HOME_COLUMNS))
    flows = [_NET, _METER, _RETAINED_KW, _SHARED_KW]
    values[:, flows] = _mean(values[:, flows], values[:, [_COVERAGE]])
    values[:, _EV] = _mean(values[:, _EV], values[:, _EV_COVERAGE])
    site = np.array(half_hour.site)
    site[[_POWER, _OTHER]] = _mean(site[[_POWER, _OTHER]], site[[_SITE_COVERAGE]])
    site[_LIMIT] = setup.flow_limits(np.array([float(half_hour.start)]), STEP_S).import_kw[0]
    # Prices can change inside a half hour, so take their mean over its minutes.
    minutes = half_hour.start + np.arange(0.0, STEP_S, 60.0)
    site_prices, home_prices = setup.site_prices(minutes), setup.home_prices(minutes)
    site[-2:] = np.mean(site_prices, axis=1)
    for row, home in zip(values, half_hour.homes, strict=True):
        row[_PRICES] = np.mean(home_prices.get(home, site_prices), axis=1)
    return HalfHour(half_hour.start, tuple(half_hour.homes), values, site, filled_at)
