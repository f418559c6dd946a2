"""Adding ticks up into half-hour records.

A tick is cut wherever a half hour ends or a price changes, and each piece is added to the open half hour's
`sums`. A gap that `counters` can account for waits in the books and is recorded a few half hours in each
tick, so that a site which returns after days holds up neither its own control nor another site's.
"""

import math
from dataclasses import replace

import numpy as np

from cobatt.messages.books import Books, Fill, HomeSums, OpenHalfHour
from cobatt.messages.status import TransformerStatus
from cobatt.records import HalfHour
from cobatt.site.schedule import Limit
from cobatt.site.setup import SiteSetup
from cobatt.site.tally import LimitTally
from cobatt.units import HOUR_S, STEP_S, step_start
from cobatt.virtual import counters, sums
from cobatt.virtual.home import VirtualHome
from cobatt.virtual.ledger import Transfer, sale_price
from cobatt.virtual.partition import stored_kwh
from cobatt.virtual.prices import Spells

FILLED_PER_TICK = 4
"""Half hours."""
_FILLED_HOMES_PER_TICK = 500
_WORKED_OUT_PER_TICK = 2500
"""Homes times half hours."""
_PRICED_EVERY_S = 60.0


class Recorder:
    def __init__(self, books: Books, setup: SiteSetup) -> None:
        self._books, self._setup = books, setup
        self._closed: list[HalfHour] = []
        self._cached: Spells | None = None
        self._limits: dict[int, list[tuple[Limit, float, float]]] = {}
        """Those of the open half hour, by its start, each with when it binds."""
        self._back_at = -math.inf
        """When the site's deletion was undone, until its first tick is recorded."""
        if books.time is None:
            # If the clock was set back, a deleted site of this id may have stored the half hours to come,
            # and a second record of the same lap would not be stored.
            books.lap = int(_first_arrival(setup))
        elif books.half_hour is None:
            # Only `finish` leaves books so. Another site may have had the id, and billed the time since.
            self._back_at = _first_arrival(setup)

    def configure(self, setup: SiteSetup) -> None:
        """What has flowed so far keeps the prices that it had."""
        if self._books.half_hour and self._cached:
            sums.price(self._books.half_hour, self._cached)
        self._setup, self._cached, self._limits = setup, None, {}

    def start_lap(self) -> None:
        """The clock has been set back, so half hours that are stored already may come again."""
        self._close()
        self._books.lap += 1

    def record(
        self,
        homes: list[VirtualHome],
        transformer: TransformerStatus,
        life_used_pct: float,
        time: float,
        seconds: float,
    ) -> list[tuple[VirtualHome, Transfer]]:
        """Add the `seconds` before `time`. Returns the transfers that were made in them, priced."""
        began, self._back_at = max(time - seconds, min(self._back_at, time)), -math.inf
        at, posted = began, None
        while posted is None or at < time:
            half_hour = self._open(step_start(at), homes)
            spells = self._spells(half_hour.start)
            end = min(time, spells.ends[spells.index(at)])
            since = half_hour.unpriced_from
            if since is not None and (
                at - since >= _PRICED_EVERY_S or spells.index(since) != spells.index(at)
            ):
                sums.price(half_hour, spells)
            if half_hour.unpriced_from is None:
                half_hour.unpriced_from = at
            hours, by_account = (end - at) / HOUR_S, half_hour.homes
            for home in homes:
                own = by_account.get(home.account) or self._first_sums(half_hour, home, time - began)
                sums.add_home(own, home, hours)
            sums.add_site(half_hour.site, transformer, hours)
            self._tally(half_hour, transformer, at, end)
            half_hour.site.loss_of_life_pct += life_used_pct * (end - at) / seconds if seconds else 0.0
            # The levels are already those after the tick, so its transfers belong with its first piece.
            if posted is None:
                posted = self.post(homes, at)
            at = end
        return posted

    def post(self, homes: list[VirtualHome], time: float) -> list[tuple[VirtualHome, Transfer]]:
        """Price what the ledgers hold, and move it to the half hour that `record` has opened."""
        half_hour, posted = self._books.half_hour, []
        assert half_hour
        for home in homes:
            ledger, own = home.battery.ledger, half_hour.homes[home.account]
            own.drift_kwh, ledger.drift_kwh = own.drift_kwh + ledger.drift_kwh, 0.0
            if not ledger.transfers:
                continue
            for transfer in ledger.transfers:
                if transfer.cause == "correction":
                    own.corrected_kwh += transfer.energy_kwh
                else:
                    transfer.price = sale_price(self._import_price(home, time))
                    own.bought_kwh += transfer.energy_kwh
                    own.bought_cost += transfer.energy_kwh * transfer.price
                    own.notice_cost += transfer.notice_cost
                posted.append((home, transfer))
            ledger.transfers = []
            sums.set_levels(own, home)
        return posted

    def fill(self, time: float) -> None:
        """Record the earliest half hours of the gaps that are waiting."""
        books, done = self._books, 0
        for fill in books.fills:
            if fill.scales is None:
                if done >= _WORKED_OUT_PER_TICK:
                    return
                counters.work_out(fill)
                done += 1 + int(fill.end - fill.start) // STEP_S
        done = 0
        for _ in range(FILLED_PER_TICK):
            if not books.fills or done >= _FILLED_HOMES_PER_TICK:
                return
            lap, start = min((fill.lap, step_start(fill.start)) for fill in books.fills)
            due = [fill for fill in books.fills if (fill.lap, step_start(fill.start)) == (lap, start)]
            self._fill_half_hour(due, lap, start, time)
            books.fills, done = [fill for fill in books.fills if fill.start < fill.end], done + len(due)

    def finish(self, time: float) -> list[HalfHour]:
        """Record all that is open or waiting, because the site is being deleted.

        A site that takes its id, or this one if it comes back, may record the rest of the half hour. So this
        part gets a lap of its own: one below zero, and the lower the earlier the part ends.
        """
        for own in self._books.homes.values():
            own.counter = None  # Another site may bill this meter meanwhile, so an undo must fill no gap.
        while self._books.fills:
            self.fill(time)
        filled = self.take()
        self._close()
        return filled + [
            replace(part, lap=min(int(time) - part.start - STEP_S, 0) - 1) for part in self.take()
        ]

    def take(self) -> list[HalfHour]:
        """The records that are ready to store."""
        closed, self._closed = self._closed, []
        return closed

    def _tally(self, half_hour: OpenHalfHour, flow: TransformerStatus, start: float, end: float) -> None:
        if (limits := self._limits.get(half_hour.start)) is None:
            near = self._setup.limits_during(half_hour.start, STEP_S)
            limits = [(limit, limit.binds_from, limit.end.timestamp()) for limit in near]
            self._limits = {half_hour.start: limits}
        for limit, first, last in limits:
            if (seconds := min(end, last) - max(start, first)) > 0:
                tally = half_hour.limits.setdefault(
                    limit.id, LimitTally(self._setup.site.transformer.rating_kw)
                )
                tally.add(limit, flow.power_kw, seconds, estimated=flow.estimated)

    def _fill_half_hour(self, fills: list[Fill], lap: int, start: int, time: float) -> None:
        present, homes = self._books.half_hour, dict[str, HomeSums]()
        if present and (present.start, self._books.lap) == (start, lap):
            spells, open_homes = self._spells(start), present.homes
        else:
            spells, open_homes = Spells(self._setup, start, start + STEP_S), {}
        for fill in fills:
            end = min(fill.end, start + STEP_S)
            own = open_homes.get(fill.account) or homes.setdefault(fill.account, HomeSums())
            counted_kwh = counters.take_share(fill, start, end - fill.start)
            prices = spells.mean(spells.of(fill.account), fill.start, end)
            flows_kwh = fill.flows_kwh.pop(start, [0.0, 0.0])
            sums.add_counted(own, (end - fill.start) / HOUR_S, counted_kwh, flows_kwh, prices)
            fill.start = end
        if homes:
            self._closed.append(sums.supplement(start, homes, spells, time, lap))

    def _import_price(self, home: VirtualHome, time: float) -> float:
        start = step_start(time)
        cached = self._cached
        spells = cached if cached and cached.start == start else Spells(self._setup, start, start + STEP_S)
        return spells.of(home.account)[spells.index(time)][0]

    def _spells(self, start: int) -> Spells:
        if self._cached is None or self._cached.start != start:
            self._cached = Spells(self._setup, start, start + STEP_S)
        return self._cached

    def _open(self, start: int, homes: list[VirtualHome]) -> OpenHalfHour:
        before = self._books.half_hour
        # A clock's jitter does not reopen a half hour that is stored.
        if before and start <= before.start:
            return before
        self._close()
        opened = self._books.half_hour = OpenHalfHour(start)
        for home in homes:
            if before and (last := before.homes.get(home.account)):
                opened.homes[home.account] = HomeSums(
                    last.shared_kwh, shared_floor_kwh=last.shared_floor_kwh, efficiency=last.efficiency
                )
        return opened

    def _first_sums(self, half_hour: OpenHalfHour, home: VirtualHome, seconds: float) -> HomeSums:
        """With no half hour to follow on from, the opening level is found by undoing this tick."""
        own, battery = half_hour.homes.setdefault(home.account, HomeSums()), home.battery
        sums.set_levels(own, home)
        moved_kwh = sum(transfer.energy_kwh for transfer in battery.ledger.transfers)
        stored = stored_kwh(battery.shared_kw, seconds / HOUR_S, battery.totals.efficiency)
        own.shared_opening_kwh = own.shared_kwh + moved_kwh - battery.ledger.drift_kwh - stored
        return own

    def _close(self) -> None:
        if half_hour := self._books.half_hour:
            spells = self._spells(half_hour.start)
            sums.price(half_hour, spells)
            limit_kw = self._setup.flow_limits(np.array([float(half_hour.start)]), STEP_S).import_kw[0]
            rating_kw = self._setup.site.transformer.rating_kw
            record = sums.record(half_hour, spells, float(limit_kw), rating_kw, self._books.lap)
            self._closed.append(replace(record, limits=half_hour.limits))
            self._books.half_hour = None


def _first_arrival(setup: SiteSetup) -> float:
    """A site that takes a deleted one's id, or comes back by an undo, has all its households arrive then."""
    return min((household.since for household in setup.households.values()), default=0.0)
