"""One site's control loop: book the last tick, then follow the plan and guard the transformer.

A frame of readings comes in each tick, and a frame of setpoints goes out. The readings stand for the
time since the last frame, so each power of p kW is booked as p * seconds / 3600 kWh. Those seconds come
from the gateway's uptime, which a step of the wall clock does not disturb. After a long gap nothing is
integrated, and the batteries' reported charge says what happened.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from cobatt.messages.base import Alarm
from cobatt.messages.books import Books, HomeBooks
from cobatt.messages.journal import Event
from cobatt.messages.plan import Plan
from cobatt.messages.setpoints import Setpoints
from cobatt.messages.status import SiteStatus
from cobatt.messages.telemetry import HomeReading, Telemetry
from cobatt.records import HalfHour
from cobatt.site.setup import SiteSetup
from cobatt.units import HOUR_S
from cobatt.virtual import alarms
from cobatt.virtual.feeder import Feeder
from cobatt.virtual.guard.levers import Levers, Orders
from cobatt.virtual.guard.pool import Member
from cobatt.virtual.home import Moment, VirtualHome
from cobatt.virtual.offer import split
from cobatt.virtual.recorder import Recorder
from cobatt.virtual.status import home_status, pool_status

GAP_S = 120.0
GAP_TICKS = 10
"""Frames further apart than both leave a gap: a reading says too little about the time before it."""
_TOLD_KWH = 0.01


@dataclass(frozen=True, slots=True)
class Tick:
    setpoints: Setpoints
    status: SiteStatus
    half_hours: list[HalfHour]
    events: list[Event]


class Controller:
    """The services and the `live` study run this same class. `books` is all that must be stored."""

    def __init__(self, setup: SiteSetup, books: Books | None = None) -> None:
        self.books = books or Books()
        self._homes: dict[str, VirtualHome] = {}
        self._recorder = Recorder(self.books)
        self._feeder = Feeder(self.books)
        self._levers = Levers()
        self._overload, self._no_plan = alarms.Lasting(), alarms.Lasting()
        self._events: list[Event] = []
        self._plan_made: float | None = None
        self._now = self._seconds = 0.0
        self.configure(setup)

    def configure(self, setup: SiteSetup) -> None:
        """Take up a changed site or changed settings, from the next tick."""
        self._setup = setup
        homes = {}
        for home in setup.site.homes:
            fraction = setup.fraction(home)
            books = self.books.homes.get(home.id) or HomeBooks(fraction, fraction)
            virtual = homes[home.id] = self._homes.get(home.id) or VirtualHome(home, setup.owner(home), books)
            virtual.home, virtual.owner = home, setup.owner(home)
            virtual.battery.configure(home)
        self._homes = homes
        self.books.homes = {home_id: home.books for home_id, home in homes.items()}

    def has_seen(self, frame: Telemetry) -> bool:
        return frame.run == self.books.run and frame.seq <= self.books.seq

    def tick(self, frame: Telemetry, plan: Plan | None, notices: Iterable[Alarm] = ()) -> Tick:
        self.observe(frame)
        return self.decide(plan, notices)

    def observe(self, frame: Telemetry) -> None:
        """Book the time since the last frame."""
        self._frame, homes = frame, list(self._homes.values())
        elapsed_s = self._advance(frame)
        gap = elapsed_s > max(GAP_S, GAP_TICKS * frame.tick_s)
        self._seconds = 0.0 if gap else elapsed_s
        for home in homes:
            if gap:
                home.battery.lose_sight()
            home.observe(frame.homes.get(home.home.id) or HomeReading(), frame.time, self._now, self._seconds)
            if home.car:
                home.car.follow_owner(home.owner.charging, frame.time, self._setup.site.timezone)
        setup, feeder, seconds = self._setup, self._feeder, self._seconds
        self._transformer = feeder.observe(setup, frame, homes, self._now, seconds, elapsed_s - seconds)
        self._recorder.record(setup, homes, self._transformer, feeder, frame.time, seconds)
        for home in homes:
            booked = home.battery.booked
            if booked.bought_kwh or booked.corrected_kwh:
                self._note(home, booked.bought_kwh, booked.corrected_kwh)
            self._set_fraction(home, None)

    def decide(self, plan: Plan | None, notices: Iterable[Alarm] = ()) -> Tick:
        """Setpoints for the frame last observed. `notices` are other services' alarms."""
        frame, site = self._frame, self._setup.site
        step = plan.step_at(frame.time) if plan else None
        if plan is None or step is None:
            plan, moment = None, Moment(0, frame.tick_s / HOUR_S, frame.tick_s)
        else:
            moment = Moment(step, (plan.start + (step + 1) * plan.step_s - frame.time) / HOUR_S, frame.tick_s)
        self._plan_made = plan.made if plan else None
        members = self._share_out(plan, moment)
        setpoints = {name: home.command(members.get(name), self._now) for name, home in self._homes.items()}
        chargers, solar = self._caps()
        present = (*frame.alarms, *notices, *(plan.alarms if plan else ()), *self._alarms(plan))
        self.books.alarms, changes = alarms.compare(site.id, frame.time, self.books.alarms, present)
        events, self._events = self._events + changes, []
        return Tick(
            Setpoints(
                site=site.id, run=frame.run, seq=frame.seq, homes=setpoints, chargers=chargers, solar=solar
            ),
            self.status(),
            self._recorder.take(self._setup, frame.time),
            events,
        )

    def status(self) -> SiteStatus:
        homes = [home_status(home) for home in self._homes.values()]
        return SiteStatus(
            site=self._setup.site.id,
            time=self._frame.time,
            tick_s=self._frame.tick_s,
            revision=self._setup.revision,
            transformer=self._transformer,
            pool=pool_status(homes),
            homes=homes,
            plan_made=self._plan_made,
            alarms=self.books.alarms,
        )

    def _caps(self) -> tuple[dict[str, float], dict[str, float]]:
        """The chargers' limits and the inverters' caps."""
        chargers, solar = {}, {}
        for name, home in self._homes.items():
            if home.car and home.car.controlled:
                throttle = home.car.throttle
                chargers[name] = throttle.max_kw if throttle.cap_kw is None else throttle.cap_kw
            if home.solar.throttle.cap_kw is not None:
                solar[name] = home.solar.throttle.cap_kw
        return chargers, solar

    def _advance(self, frame: Telemetry) -> float:
        """The time that has really passed, which the gateway's uptime tells even if the clock steps."""
        books, elapsed_s = self.books, 0.0
        if books.time is not None:
            elapsed_s = max(
                0.0, frame.uptime_s - books.uptime_s if frame.run == books.run else frame.time - books.time
            )
            for home in books.homes.values():
                if home.counter:
                    home.counter.time += frame.time - books.time - elapsed_s
        books.run, books.seq, books.time, books.uptime_s = frame.run, frame.seq, frame.time, frame.uptime_s
        self._now += elapsed_s
        return elapsed_s

    def _set_fraction(self, home: VirtualHome, planned: float | None) -> None:
        dynamic = self._setup.site.scheme == "dynamic"
        sold_kwh = home.battery.set_fraction(
            home.dynamic_fraction(planned) if dynamic else self._setup.fraction(home.home)
        )
        if sold_kwh > 1e-9:
            self._note(home, sold_kwh, 0.0)

    def _note(self, home: VirtualHome, bought_kwh: float, corrected_kwh: float) -> None:
        """Every sale and correction goes in the records; one of any size is also an event."""
        time, home_id = self._frame.time, home.home.id
        price = float(self._setup.home_prices(np.array([time]))[home_id].buy[0]) if bought_kwh else 0.0
        self._recorder.note(home, bought_kwh, price, corrected_kwh)
        sale = f"{bought_kwh:.2f} kWh of the pool's energy was bought at {price:.5g} a kWh."
        correction = f"Retained energy changed by {corrected_kwh:+.2f} kWh to match the battery."
        for kind, kwh, message in (("sale", bought_kwh, sale), ("correction", corrected_kwh, correction)):
            if abs(kwh) >= _TOLD_KWH:
                site, detail = self._setup.site.id, {"energy_kwh": kwh}
                self._events.append(
                    Event(site=site, time=time, kind=kind, message=message, home=home_id, detail=detail)
                )

    def _share_out(self, plan: Plan | None, moment: Moment) -> dict[str, Member]:
        site, homes, transformer = self._setup.site, self._homes, self._transformer
        pooled = site.billing == "community"
        # The pool charges from the grid only while the transformer's flow is really known.
        seen = self._feeder.known
        members = {}
        for name, home in homes.items():
            home_plan = plan.homes.get(name) if plan else None
            if home_plan and site.scheme == "dynamic":
                self._set_fraction(home, home_plan.fraction)
            if home.battery.members:
                members[name] = home.bid(home_plan, moment, pooled, seen, planned=plan is not None)
        pool_kw = self._pool_request(plan, moment, members, seen) if pooled else None
        band = self._feeder.band(self._setup, self._frame)
        for_cars_kw = plan.for_cars_kw[moment.step] if plan and plan.for_cars_kw else None
        orders = Orders(band, pool_kw, for_cars_kw, site.defer_retained, self._now, moment.tick_s)
        transformer.guard_kw = self._levers.pull(homes, members, orders)
        return members

    def _pool_request(
        self, plan: Plan | None, moment: Moment, members: dict[str, Member], grid_charging: bool
    ) -> float:
        track = plan.pool if plan else None
        net_kw = sum(home.net.power_kw for home in self._homes.values()) + sum(
            m.retained_kw for m in members.values()
        )
        most_kw = np.inf if grid_charging else max(-net_kw, 0.0)
        if track and any(member.flash_backed for member in members.values()):
            shares = split(min(track.power_kw[moment.step], most_kw), [m.offer for m in members.values()])
            for member, share_kw in zip(members.values(), shares, strict=True):
                member.own_kw = share_kw if member.flash_backed else 0.0
        energy_kwh = sum(self._homes[name].battery.shared_kwh for name in members)
        return min(moment.follow(track, net_kw, energy_kwh), most_kw)

    def _alarms(self, plan: Plan | None) -> Iterator[Alarm]:
        seconds, tick_s = self._seconds, self._frame.tick_s
        patience_s, rating_kw = max(10.0, 4 * tick_s), self._setup.site.transformer.rating_kw
        if self._overload.update(self._transformer.overload_kw > 0, seconds, patience_s):
            yield Alarm(
                "overload", "The transformer is over its limit, and nothing that cobatt controls can hold it."
            )
        if self._no_plan.update(plan is None, seconds, 0.0 if plan else 6 * patience_s):
            yield Alarm(
                "no_plan", "There is no valid plan, so the site runs on self-consumption and the guard."
            )
        for home in self._homes.values():
            if home.deferred_kw or home.deferral.active:
                home.deferral.update(home.deferred_kw > 0, seconds, 0.0 if home.deferred_kw else patience_s)
            if home.blackout or home.deferral.active:
                yield from alarms.home_alarms(home.home.id, home.blackout, home.deferral.active)
            if home.car and home.slowing.update(
                slowed := home.car.held_kw > 0, seconds, 0.0 if slowed else 6 * patience_s
            ):
                yield alarms.car_slowed(home.home.id, self._transformer.limit_kw < rating_kw)
            if (home.solar.active or home.curtailing.active) and home.curtailing.update(
                capped := home.solar.throttle.held, seconds, 0.0 if capped else 6 * patience_s
            ):
                yield alarms.solar_curtailed(home.home.id, self._transformer.export_limit_kw < rating_kw)
