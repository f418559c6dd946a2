"""Keeping a charger's profiles in step with the setpoints, so that it is safe whenever cobatt stops.

A standing profile holds `fallback_kw`. Over it goes a profile for the transaction, which ends 115 s after
the readings that its setpoint answered, and is renewed each minute while setpoints come. A charger that
takes no such profile has its standing one rewritten instead, and never to less than 6 A.

A cut is sent at once. Since a profile may be written to flash, a raise waits until it is worth 1 A and
10 s have passed since the last one (60 s for the standing profile), or else for the next renewal.
"""

import contextlib
import math
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

from cobatt.devices.charger import LEAST_AMPS, Charger
from cobatt.messages.setpoints import SETPOINT_TICKS
from cobatt.units import DAY_S
from cobatt_services.gateway.ocpp.dialect import Dialect
from cobatt_services.gateway.ocpp.link import Unanswered
from cobatt_services.gateway.ocpp.profiles import EXPIRING_ID, Kind, Profile, Unit, to_amps
from cobatt_services.gateway.ocpp.station import Transaction

_DEADBAND_AMPS = 1.0
_TRIES_OF_WHAT_WORKED = 3


class Method(Enum):
    """The ways to limit a charger, best first."""

    ABSOLUTE = "Absolute"
    RELATIVE = "Relative"
    STANDING = "Standing"


class Order(NamedTuple):
    power_kw: float
    frame_at: float


class _Expiring(NamedTuple):
    amps: float
    until: float
    """An uptime."""


@dataclass(slots=True)
class Abilities:
    """What is known of a charger, which outlasts its connections."""

    forms: list[tuple[Unit, int]] = field(default_factory=lambda: [("A", 0), ("W", 0)])
    """The units and stack levels to try, the last one accepted first."""
    standing_kinds: list[Kind] = field(default_factory=lambda: ["Relative", "Absolute"])
    """`Relative` comes first because it holds whatever the charger's clock says."""
    holds_two: bool = True
    pauses: bool = True
    """False once it has ended a transaction at a limit of 0."""
    proven: set[Method] = field(default_factory=set)
    """Those by which it has accepted a limit, so that a failure is likely to pass."""
    borne_out: set[Method] = field(default_factory=set)
    """Those that its meter has shown to work since they last failed, so that one failure is forgiven."""
    ruled_out: dict[Method, float] = field(default_factory=dict)
    """Each until an uptime."""


class Limiter:
    def __init__(self, dialect: Dialect, abilities: Abilities) -> None:
        self.working: Method | None = None
        """The method by which a limit was last accepted."""
        self.lacks_fallback = self.refusing = False
        self.last_sent: tuple[float, float] | None = None
        """The amps of the last expiring profile that was accepted, and the site time at which it ends."""
        self.inherited: tuple[float, float] | None = None
        """The same from an earlier connection, until this one replaces it."""
        self._dialect, self._abilities, self._timing = dialect, abilities, dialect.station.timing
        self._transaction: Transaction | None = None
        self._transaction_id: int | str | None = None
        self._standing: float | None = None
        self._standing_for: Charger | None = None
        self._expiring: _Expiring | None = None
        self._repeat = self._doubts_standing = False
        self._failures = 0
        self._working_since = math.inf
        self._raised_at = self._retry_at = self._retry_standing_at = self._rest_until = -math.inf
        self._new_until = -math.inf
        """So soon after a transaction's start, the charger itself may not yet know its id."""
        self._named_by = math.inf
        """Until then, a transaction that cannot be limited without its id is waited for."""

    @property
    def amps(self) -> float | None:
        """The limit that the charger has accepted and that has not lapsed."""
        current = self._transaction is self._dialect.station.car.transaction
        if current and self._expiring and self._timing.uptime() < self._expiring.until:
            return self._expiring.amps
        if self.inherited and self._timing.time() < self.inherited[1]:
            return self.inherited[0]
        return self._standing

    @property
    def has_begun(self) -> bool:
        return self._standing is not None or self.lacks_fallback

    async def step(self, settings: Charger, order: Order | None) -> bool:
        """Make the most urgent change, if any is due. Returns whether one was."""
        self._dialect.station.car.follow_clock()
        self._follow_transaction()
        now, method = self._timing.uptime(), self._method()
        amps = to_amps(order.power_kw, settings) if order else 0.0
        amps = amps if self._abilities.pauses else max(amps, LEAST_AMPS)
        age_s = now - order.frame_at if order and self._transaction else math.inf
        valid = age_s < SETPOINT_TICKS * self._timing.tick_s
        if order and valid and method in (Method.ABSOLUTE, Method.RELATIVE):
            if self._is_due(method, amps, settings):
                await self._send_expiring(method, amps, settings, order.frame_at + self._lapse_s)
                return True
        elif self._expiring and valid and method is Method.STANDING:
            return await self._drop_expiring()
        if self._expiring and now > self._expiring.until:
            return await self._drop_expiring()  # For a charger that does not end it by itself.
        if method is Method.STANDING and age_s < self._lapse_s:
            return await self._keep_standing(max(amps, LEAST_AMPS), settings, as_limit=True)
        return await self._keep_standing(to_amps(settings.standing_kw, settings), settings)

    def repeat(self) -> None:
        """Send the limit that is in force again."""
        self._repeat = True

    def trust(self) -> None:
        """The meter bears out the expiring limit, unless the car may still be following an earlier method."""
        settled = self._timing.uptime() - self._working_since > self._timing.at_least(60, 20)
        if self.working and self._expiring and settled:
            self._abilities.borne_out.add(self.working)
            if self._doubts_standing:
                # The fallback may have been dropped too, which no meter shows while a limit lies over it.
                self._doubts_standing, self._standing_for = False, None

    def distrust(self) -> None:
        """Move on from a method that the meter does not bear out. After trying them all, rest.

        One that used to work is tried again later, or a passing fault would leave a limit that never expires.
        """
        now, ruled_out = self._timing.uptime(), self._abilities.ruled_out
        if now < self._rest_until:
            return
        self._doubts_standing = True
        if self._expiring is None:
            self._abilities.standing_kinds.reverse()
            self._standing_for = None
        if self.working is Method.STANDING:
            ruled_out.clear()
            self._rest_until = now + self._timing.at_least(600, 100)
        elif self.working in self._abilities.borne_out:
            self._abilities.borne_out.remove(self.working)
            ruled_out[self.working] = now + self._timing.at_least(300, 100)
        elif self.working:
            ruled_out[self.working] = math.inf

    @property
    def _lapse_s(self) -> float:
        return self._timing.at_least(115, 19)

    def _follow_transaction(self) -> None:
        transaction, abilities = self._dialect.station.car.transaction, self._abilities
        if transaction is not self._transaction:
            if self._transaction and (self.refusing or self.working is Method.STANDING):
                abilities.ruled_out.clear()
            self._transaction, self._expiring, self.last_sent = transaction, None, None
            self.refusing, self._failures, self._rest_until = False, 0, -math.inf
            self._named_by = self._timing.uptime() + self._timing.at_least(5, 10) if transaction else math.inf
            if transaction and self._dialect.station.car.ended_by_pause:
                abilities.pauses = False
        if transaction and transaction.id != self._transaction_id:
            # What it refused without the id, it may take with it.
            self._transaction_id = transaction.id
            self._new_until = self._timing.uptime() + self._timing.at_least(2, 2)
            abilities.ruled_out = {m: until for m, until in abilities.ruled_out.items() if until == math.inf}

    def _method(self) -> Method | None:
        now, abilities = self._timing.uptime(), self._abilities
        nameless = now > self._named_by and not self._dialect.can_limit(self._dialect.station.car)
        possible = {
            Method.ABSOLUTE: abilities.holds_two and not nameless,
            # Its duration counts from the transaction's start.
            Method.RELATIVE: abilities.holds_two and bool(self._transaction and self._transaction.started),
            Method.STANDING: True,
        }
        usable = [m for m in Method if possible[m] and now >= abilities.ruled_out.get(m, -math.inf)]
        if self.working is Method.RELATIVE and self.working in usable:
            return self.working
        return usable[0] if usable else None

    def _is_due(self, method: Method, amps: float, settings: Charger) -> bool:
        now, held = self._timing.uptime(), self.amps
        if now < self._retry_at or not self._dialect.can_limit(self._dialect.station.car):
            return False
        # Sending one before it is needed finds out what the charger takes while there is time.
        if method is not self.working or held is None or self._repeat or self.refusing:
            return True
        if amps != held and self._is_worth_sending(amps, held, settings, self._timing.at_least(10, 2)):
            return True
        if self._expiring is None:
            return amps != held and now > self._raised_at + 60
        return amps != self._standing and self._expiring.until - now < self._timing.at_least(55, 14)

    def _is_worth_sending(self, amps: float, held: float, settings: Charger, spacing_s: float) -> bool:
        if amps < held or held == 0:
            return True
        large = amps - held >= _DEADBAND_AMPS - 1e-9 or amps == to_amps(settings.max_kw, settings)
        return large and self._timing.uptime() >= self._raised_at + spacing_s

    async def _send_expiring(self, method: Method, amps: float, settings: Charger, until: float) -> None:
        car, timing, held = self._dialect.station.car, self._timing, self.amps
        transaction, time = car.transaction, timing.time()
        # A schedule that starts now has not yet started for a charger whose clock is behind.
        kind: Kind = "Absolute"
        start = time - timing.at_least(60, 10)
        if method is Method.RELATIVE and transaction and transaction.started:
            kind, start = "Relative", transaction.started
        end = time + until - timing.uptime()
        if amps or held != 0:
            car.paused_at = -math.inf if amps else timing.uptime()
        taken = answered = False
        early = timing.uptime() < self._new_until
        profile = Profile(amps, settings, kind, start, end, transaction, car.number)
        with contextlib.suppress(Unanswered):
            # A refusal that may soon pass is no reason to give up a unit that the charger has taken.
            taken = await self._offer(profile, other_forms=not early or self._standing is None)
            answered = True
        if transaction is not car.transaction:
            return
        if taken:
            self._expiring, self.last_sent, self.inherited = _Expiring(amps, until), (amps, end), None
            self._note_accepted(method, amps, held)
            # Some chargers ignore the first limit after a pause, and let the full current flow.
            self._repeat = held == 0 and amps > 0
        else:
            self._note_failed(method, answered, early)

    def _note_failed(self, method: Method, answered: bool, early: bool) -> None:
        now, proven = self._timing.uptime(), method in self._abilities.proven
        self._failures += 1
        self.refusing |= proven and not answered
        if (proven and self._failures < _TRIES_OF_WHAT_WORKED) or (answered and early):
            self._retry_at = now + self._timing.tick_s / 2
        elif answered or proven:
            self._abilities.ruled_out[method] = now + self._timing.at_least(60 if proven else 300, 20)
        else:
            self._abilities.ruled_out[method] = math.inf  # Each try would hold a cut up until it timed out.

    async def _drop_expiring(self) -> bool:
        self._expiring = None
        await self._dialect.clear_profile(EXPIRING_ID)
        return True

    async def _keep_standing(self, amps: float, settings: Charger, as_limit: bool = False) -> bool:
        now, held = self._timing.uptime(), self._standing
        if held is None or settings != self._standing_for or (self._repeat and not self._expiring):
            due = True
        elif as_limit:
            spacing_s = self._timing.at_least(60, 2)
            untried = self.refusing or self.working is not Method.STANDING
            due = untried or (amps != held and self._is_worth_sending(amps, held, settings, spacing_s))
        else:
            due = amps != held or self.lacks_fallback
        if not due or (now < self._retry_standing_at and not as_limit):
            return False
        self._repeat = False
        self.lacks_fallback = not await self._send_standing(amps, settings)
        if self.lacks_fallback:
            self._retry_standing_at = self._timing.uptime() + self._timing.at_least(60, 20)
            if as_limit:
                self.refusing = True
                self._abilities.ruled_out = dict.fromkeys(Method, self._retry_standing_at)
        else:
            self._standing, self._standing_for = amps, settings
            if as_limit:
                self._note_accepted(Method.STANDING, amps, held)
        return True

    async def _send_standing(self, amps: float, settings: Charger) -> bool:
        kinds = self._abilities.standing_kinds
        for kind in list(kinds):
            try:
                if await self._offer(Profile(amps, settings, kind, self._timing.time() - DAY_S)):
                    kinds.sort(key=kind.__ne__)
                    return True
            except Unanswered:
                kinds.reverse()  # The other must wait for the next try, or this would hold up a cut.
                return False
        return False

    async def _offer(self, profile: Profile, *, other_forms: bool = True) -> bool:
        forms = self._abilities.forms
        for unit, level in forms[: None if other_forms else 1]:
            if await self._dialect.set_profile(replace(profile, unit=unit, level=level)):
                forms.sort(key=(unit, level).__ne__)
                return True
        return False

    def _note_accepted(self, method: Method, amps: float, held: float | None) -> None:
        if method is not self.working:
            self._working_since = self._timing.uptime()
        self.working, self.refusing, self._failures = method, False, 0
        self._abilities.proven.add(method)
        if held is not None and amps > held:
            self._raised_at = self._timing.uptime()
