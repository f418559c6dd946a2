"""All that one connection of a charger needs, most urgent first, and what it shows of the charger."""

import asyncio
import contextlib
import math
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from cobatt.bus.connection import BusUnavailable
from cobatt.devices.charger import Charger
from cobatt.messages.telemetry import ChargerReading
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.ocpp.dialect import Dialect
from cobatt_services.gateway.ocpp.limiter import Limiter, Method, Order
from cobatt_services.gateway.ocpp.link import Payload, Unanswered
from cobatt_services.gateway.ocpp.obedience import Obedience, Remedy
from cobatt_services.gateway.ocpp.preparation import Findings, prepare, read_abilities
from cobatt_services.gateway.ocpp.profiles import EXPIRING_ID, STANDING_ID, to_amps, to_kw
from cobatt_services.gateway.ocpp.roll import Entry, Roll
from cobatt_services.gateway.ocpp.station import UNDER_WAY, Status

BOOT_WALL_S = 1.0
"""A charger takes no call before its `BootNotification`, but one that only redials sends none."""
_INTRODUCTION_WALL_S = 5.0
_STARTS_BEFORE_ALARM = 3


@dataclass(eq=False, slots=True)
class Berth:
    """A charger's place in a site, whether or not it is connected."""

    site: str
    home: str
    settings: Charger
    timing: Timing
    findings: Findings = field(default_factory=Findings)
    order: Order | None = None
    session: "Session | None" = None
    away_since: float = 0.0
    """On the monotonic clock."""
    turned_away: str = ""
    """Why, if its last try to connect was refused."""
    removed: asyncio.Event = field(default_factory=asyncio.Event)


class Session:
    def __init__(self, berth: Berth, dialect: Dialect, roll: Roll, digest: str, entry: Entry | None) -> None:
        self.entry = entry
        """What the roll holds of this charger."""
        self.wake = asyncio.Event()
        self._berth, self._dialect, self._roll, self._digest = berth, dialect, roll, digest
        self._station, self._timing = dialect.station, berth.timing
        self._boots = -1
        self._known_by = time.monotonic() + _INTRODUCTION_WALL_S
        self._reset()

    @property
    def is_known(self) -> bool:
        """Until it has said whether it has a car, a reading would be taken for the car's having left."""
        car = self._station.car
        has_limit = self._limiter.has_begun or not self._berth.settings.control
        has_spoken = car.status is not Status.UNKNOWN or car.transaction is not None
        if has_limit and has_spoken:
            self._known_by = -math.inf
        return time.monotonic() > self._known_by

    @property
    def controllable(self) -> bool:
        return self._berth.settings.control and not (self._limiter.refusing or self._obedience.ignoring)

    def answer(self, action: str, payload: Payload) -> Payload | None:
        self.wake.set()
        return self._dialect.answer(action, payload)

    def note_order(self, power_kw: float) -> None:
        self.wake.set()
        held = self._limiter.amps
        is_cut = held is None or to_amps(power_kw, self._berth.settings) < held
        if is_cut and self._station.car.transaction and self._berth.settings.control:
            self._dialect.link.hurry()

    async def run(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(BOOT_WALL_S):
                while not self._station.boots:
                    self.wake.clear()
                    await self.wake.wait()
        while True:
            self.wake.clear()
            with contextlib.suppress(Unanswered):
                if not await self._step():
                    await self.wake.wait()

    async def hand_back(self) -> None:
        """Before the gateway stops: a limit that would not lapse goes back to the fallback."""
        if self._berth.settings.control and self._limiter.working is Method.STANDING:
            await self._limiter.step(self._berth.settings, None)

    def reading(self, speed: float, meter_age_s: float) -> ChargerReading:
        car, limit_kw, tick_s = self._station.car, self._limit_kw(), self._timing.tick_s
        powers = [connector.power_kw for connector in self._station.connectors.values()]
        # Some chargers blame the car for a pause of cobatt's.
        held = car.status is not Status.RESTING or limit_kw == 0
        # One that is plugged in though it says `Available` has a transaction, and sent no status with it.
        wanting = car.status in (Status.EMPTY, Status.WAITING, Status.UNKNOWN, *UNDER_WAY) and held
        round_trip_s = self._dialect.link.round_trip_s * speed
        flowing = car.power_kw != 0
        return ChargerReading(
            plugged_in=car.plugged_in,
            power_kw=None if None in powers or self._is_unmetered() else sum(filter(None, powers), 0.0),
            age_s=self._timing.uptime() - car.read_at if flowing else 0.0,
            wants_power=car.plugged_in and (wanting or car.is_flowing or self._dialect.needs_start(car)),
            controllable=self.controllable,
            limit_kw=limit_kw,
            # The charger, the car, the wait for the home's meter to be polled, and the next frame.
            response_s=round_trip_s + self._obedience.lag_s + meter_age_s + 2 * tick_s,
            can_pause=self._berth.findings.abilities.pauses and self._limiter.working is not Method.STANDING,
        )

    def troubles(self) -> Iterator[tuple[str, str]]:
        """Each alarm's code, and the end of a sentence that begins with the charger."""
        if self._berth.settings.control:
            yield from self._limit_troubles()
        if self._berth.settings.control and (skew_s := self._station.car.clock.error_s):
            way = "ahead" if skew_s > 0 else "behind"
            yield (
                "charger_clock",
                f"has a clock that is {way}, so limits may not hold, or end at the wrong time.",
            )
        if self._berth.findings.starts_offline is False:
            yield (
                "charger_no_offline_start",
                "would not be set to start offline, so a car plugged in while cobatt is down may not charge.",
            )
        if self._starts > _STARTS_BEFORE_ALARM:
            yield "charger_not_starting", "has a car, but does not start charging it. Plug the car in again."
        elif self._timing.uptime() - self._withheld_since > self._timing.at_least(180, 40):
            yield "charger_not_starting", "keeps its car waiting, though cobatt does not. Is a schedule set?"
        if self._is_unmetered():
            yield "charger_no_readings", "is charging, but sends no meter values that can be read."
        for fault in list(self._station.faults.values())[:1]:
            yield "charger_fault", f"reports a fault: {re.sub(r'[^A-Za-z0-9]', '', fault[:40])}."
        if sum(bool(connector.transaction) for connector in self._station.connectors.values()) > 1:
            yield "charger_second_car", "is charging more than one car, and cobatt limits only the first."

    def _limit_troubles(self) -> Iterator[tuple[str, str]]:
        limiter = self._limiter
        if self._obedience.ignoring:
            yield "charger_ignores_limits", "accepts limits, but its meter shows that it draws more."
        elif limiter.refusing:
            yield "charger_refuses_limits", "refuses limits, or does not answer. Is smart charging on?"
        elif limiter.working is Method.STANDING or not self._berth.findings.abilities.holds_two:
            yield (
                "charger_no_expiry",
                "takes no limit that expires. It is never paused, and keeps its last limit if cobatt fails.",
            )
        if not self._berth.findings.abilities.pauses:
            yield "charger_no_pause", "ended a charge when it was paused, so it is now only slowed to 6 A."
        if limiter.lacks_fallback and not limiter.refusing:
            yield "charger_no_fallback", "did not take fallback_kw, so it may draw more while cobatt is down."

    def _reset(self) -> None:
        findings = self._berth.findings
        self._limiter = Limiter(self._dialect, findings.abilities)
        if self.entry and not self._station.boots:
            self._limiter.inherited = self.entry.limit
        self._obedience = Obedience(self._timing)
        self._preparation = prepare(self._dialect, findings)
        self._starts = 0
        self._start_at = self._clear_at = self._poll_at = -math.inf
        self._withheld_since = math.inf

    async def _step(self) -> bool:
        """Returns whether there was anything to do."""
        if self._boots != self._station.boots:
            self._boots = self._station.boots
            self._reset()
            await read_abilities(self._dialect, self._berth.findings)
            return True
        self._watch_for_withholding()
        return (
            await (self._limit() if self._berth.settings.control else self._release())
            or await self._start()
            or await anext(self._preparation, False)
            or await self._prepare_again()
            or await self._poll()
        )

    def _watch_for_withholding(self) -> None:
        car = self._station.car
        withheld = car.status is Status.PAUSED and not car.is_flowing and self._limiter.amps != 0
        self._withheld_since = min(self._withheld_since, self._timing.uptime()) if withheld else math.inf

    async def _prepare_again(self) -> bool:
        """A step that had to make way for a cut may only have been slow."""
        if not self._dialect.link.cut_short:
            return False
        self._dialect.link.cut_short, self._poll_at = False, -math.inf
        self._preparation = prepare(self._dialect, self._berth.findings)
        await read_abilities(self._dialect, self._berth.findings)
        return True

    async def _limit(self) -> bool:
        remedy = self._obedience.judge(self._limit_kw(), self._berth.settings.standing_kw, self._station.car)
        if remedy is Remedy.REPEAT:
            self._limiter.repeat()
        elif remedy is Remedy.OTHER_METHOD:
            self._limiter.distrust()
        elif self._obedience.heeding:
            self._limiter.trust()
        # It is on the roll before it has a profile, so no crash can leave one behind unrecorded.
        if self.entry is None and not await self._enrol():
            return False
        self._recall()
        if await self._limiter.step(self._berth.settings, self._berth.order):
            return True
        await self._enrol()
        return False

    def _recall(self) -> None:
        """What the roll says of a transaction holds only while that one runs."""
        car, entry = self._station.car, self.entry
        running = car.transaction and car.transaction.id
        if car.transaction and running and entry and running == entry.transaction:
            car.transaction.started = car.transaction.started or entry.started
        elif running or car.status is Status.EMPTY:
            self._limiter.inherited = None

    async def _enrol(self) -> bool:
        known = self.entry.model_dump(include={"transaction", "started"}) if self.entry else {}
        transaction = self._station.car.transaction
        if transaction and transaction.id:
            known = {"transaction": transaction.id, "started": transaction.started}
        known["limit"] = self._limiter.last_sent or self._limiter.inherited
        entry = Entry(site=self._berth.site, home=self._berth.home, digest=self._digest, **known)
        if entry != self.entry:
            try:
                await self._roll.put(self._berth.settings.id, entry)
            except BusUnavailable:
                return False
            self.entry = entry
        return True

    async def _release(self) -> bool:
        """Clear a charger that cobatt controlled before."""
        if self.entry is None or self._timing.uptime() < self._clear_at:
            return False
        self._clear_at = self._timing.uptime() + self._timing.at_least(60, 20)
        with contextlib.suppress(BusUnavailable):
            if await clear_profiles(self._dialect):
                self._limiter = Limiter(self._dialect, self._berth.findings.abilities)
                await self._roll.drop(self._berth.settings.id)
                self.entry, self._clear_at = None, -math.inf
        return True

    async def _start(self) -> bool:
        """cobatt has displaced the app that would have started the charge."""
        waiting = [c for c in self._station.connectors.values() if self._dialect.needs_start(c)]
        if not waiting:
            self._starts, self._start_at = 0, -math.inf
        if not waiting or self._timing.uptime() < self._start_at:
            return False
        self._starts += 1
        self._start_at = self._timing.uptime() + self._timing.at_least(15, 10) * min(self._starts, 8)
        await self._dialect.start(waiting[0].number)
        return True

    async def _poll(self) -> bool:
        """Ask for meter values, where the charger would not be set to send them often."""
        car, now, every_s = self._station.car, self._timing.uptime(), self._timing.at_least(12, 12)
        if car.status is not Status.CHARGING or now < max(car.read_at + every_s, self._poll_at):
            return False
        self._poll_at = math.inf  # One that refuses, or never answers, is not asked again.
        if await self._dialect.trigger(self._dialect.REPORTS[-1]):
            self._poll_at = now + every_s
        return True

    def _limit_kw(self) -> float | None:
        amps = self._limiter.amps
        return None if amps is None else to_kw(amps, self._berth.settings)

    def _is_unmetered(self) -> bool:
        car = self._station.car
        silent = self._timing.uptime() - car.read_at > self._timing.at_least(180, 40)
        return silent and car.transaction is not None and car.status is Status.CHARGING


async def clear_profiles(dialect: Dialect) -> bool:
    return all([await dialect.clear_profile(profile_id) for profile_id in (STANDING_ID, EXPIRING_ID)])
