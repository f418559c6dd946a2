"""What a charger has said of itself on one connection, in terms that both versions share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from cobatt.devices.charger import Charger
from cobatt.units import DAY_S
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.ocpp.metering import Sample

FLOWING_KW = 0.3
"""More than a charger and a sleeping car use themselves."""
INTERRUPTIONS = ("powerloss", "reboot", "hardreset", "softreset", "immediatereset")
"""The reasons for a transaction's end after which the car is started again."""
_MOST_CONNECTORS = 8
_IMPLAUSIBLE = 3.0
"""Times `max_kw`. A value beyond it is in the wrong unit, or a counter's jump."""


class Status(Enum):
    UNKNOWN = auto()
    EMPTY = auto()
    WAITING = auto()
    """A car is plugged in, and nothing has authorised it."""
    CHARGING = auto()
    PAUSED = auto()
    """By the charger."""
    RESTING = auto()
    """The car takes nothing."""
    FINISHED = auto()
    FAULTED = auto()


UNDER_WAY = (Status.CHARGING, Status.PAUSED, Status.RESTING)


@dataclass(eq=False, slots=True)
class Transaction:
    id: int | str | None = None
    started: float | None = None
    """Site time. One that began before this connection may have neither."""
    claimed: float | None = None
    """A start in the past by the charger's clock, which is believed once that clock has proved right."""


class ClockCheck:
    """Compares the timestamps of meter values with site time.

    Those of a backlog are old too, but by less with each one, so only a steady difference counts.
    """

    def __init__(self, timing: Timing) -> None:
        self.error_s = 0.0
        """How far the charger's clock is ahead, or 0 if too little to matter to a profile."""
        self.is_right = self.in_backlog = False
        self._timing = timing
        self._skew_s, self._since = 0.0, timing.uptime()
        self._last = math.inf, timing.uptime()

    def note(self, stamped: float) -> None:
        timing = self._timing
        skew_s = stamped - timing.time()
        (stamped_before, came_before), self._last = self._last, (stamped, timing.uptime())
        gaining = stamped - stamped_before > 2 * (timing.uptime() - came_before)
        self.in_backlog = gaining and skew_s < -timing.at_least(15, 15)
        if abs(skew_s - self._skew_s) > timing.at_least(10, 5):
            self._skew_s, self._since, self.is_right = skew_s, timing.uptime(), False
        elif timing.uptime() - self._since > timing.at_least(30, 30):
            self.error_s = skew_s if abs(skew_s) > timing.at_least(45, 30) else 0.0
            self.is_right = not self.error_s


class Connector:
    def __init__(self, number: int, timing: Timing, settings: Callable[[], Charger]) -> None:
        self.number = number
        self.status = Status.UNKNOWN
        self.transaction: Transaction | None = None
        self.power_kw: float | None = 0.0
        self.changed_at = self.read_at = self.measured_from = timing.uptime()
        """When the status changed, when the power came, and when the time that it averages began."""
        self.clock = ClockCheck(timing)
        self.paused_at = -math.inf
        """When cobatt began the pause that it is in."""
        self.ended_by_pause = self.interrupted = False
        """Whether a pause ended this car's last transaction, and whether that or a restart did."""
        self.has_meter = False
        self._timing, self._settings = timing, settings
        self._clock_offset_s = timing.time() - timing.uptime()
        self._ended: int | str | None = None
        self._register: tuple[float, float, float] | None = None
        self._gives_power = False

    @property
    def plugged_in(self) -> bool:
        return self.transaction is not None or self.status in (Status.WAITING, Status.FINISHED, *UNDER_WAY)

    @property
    def is_flowing(self) -> bool:
        return (self.power_kw or 0.0) > FLOWING_KW

    def set_status(self, status: Status) -> None:
        if status in UNDER_WAY:
            self.transaction = self.transaction or Transaction()
        elif status is Status.EMPTY:
            self.transaction, self.ended_by_pause, self.interrupted = None, False, False
        if status is not self.status:
            self.status, self._register = status, None
            self.changed_at = self._timing.uptime()
            self._set_power(None if status is Status.CHARGING else 0.0)

    def begin(self, transaction_id: int | str) -> None:
        """Note a transaction that is starting, or that turns out to be running."""
        if transaction_id == self._ended:
            return
        if self.transaction is None or self.transaction.id not in (None, transaction_id):
            self.transaction = Transaction()
            if self.status is Status.FINISHED and self.interrupted:
                self.set_status(Status.UNKNOWN)
        self.transaction.id = transaction_id

    def follow_clock(self) -> None:
        """Move the transaction's start with any step of site time, so that its age stays true."""
        step_s = self._timing.time() - self._timing.uptime() - self._clock_offset_s
        if abs(step_s) > self._timing.at_least(2, 2):
            self._clock_offset_s += step_s
            if transaction := self.transaction:
                transaction.started = transaction.started and transaction.started + step_s
                transaction.claimed = None  # Either clock may have been the wrong one.

    def note_start(self, claimed: float | None) -> None:
        """A start in the past was either made offline or stamped by a clock that is behind.

        Taking the second for the first would make a `Relative` pause hours too long.
        """
        self.follow_clock()
        now, transaction = self._timing.time(), self.transaction
        if transaction is None or transaction.started:
            return
        if claimed is None or not now - 7 * DAY_S < claimed < now:
            transaction.started = now
        elif now - claimed < self._timing.at_least(5, 5):
            transaction.started = claimed
        else:
            transaction.claimed = claimed

    def end(self, transaction_id: int | str | None, reason: str = "") -> None:
        """The end of an earlier one, kept while the charger was offline, changes nothing."""
        if self.transaction and (transaction_id is None or self.transaction.id in (None, transaction_id)):
            self.transaction, self._ended = None, transaction_id
            self._set_power(0.0)
            just_paused = self._timing.uptime() < self.paused_at + self._timing.at_least(30, 10)
            self.ended_by_pause = self.interrupted = just_paused
            self.paused_at = -math.inf
        if self.transaction is None and reason in (*INTERRUPTIONS, "evdisconnected"):
            self.ended_by_pause, self.interrupted = False, reason in INTERRUPTIONS

    def measure(self, samples: Sequence[Sample]) -> None:
        if samples and samples[-1].time is not None:
            self.clock.note(samples[-1].time)
            if self.transaction and self.clock.error_s:
                self.transaction.claimed = None  # Putting the clock right later would not make it true.
            elif self.transaction and self.clock.is_right:
                self.transaction.started = self.transaction.started or self.transaction.claimed
            if self.clock.in_backlog:  # These say nothing of what flows now.
                self._set_power(None if self.status is Status.CHARGING else 0.0)
                return
        for sample in samples:
            power_kw, since = self._power_of(sample)
            if power_kw is None or not -FLOWING_KW < power_kw < _IMPLAUSIBLE * self._settings().max_kw:
                continue
            if self.status in (Status.UNKNOWN, Status.WAITING) and power_kw > FLOWING_KW:
                self.set_status(Status.CHARGING)
            # The meter is believed over the status, but for a value that was on its way as that changed.
            settled = since > self.changed_at + self._timing.at_least(5, 3)
            unsaid = self.status is Status.EMPTY  # It began a transaction, and sent no status with it.
            if self.transaction and (self.status is Status.CHARGING or settled or unsaid):
                self._set_power(max(power_kw, 0.0), since)

    def _power_of(self, sample: Sample) -> tuple[float | None, float]:
        now, settings = self._timing.uptime(), self._settings()
        if sample.power_kw is not None:
            self._gives_power = True
            return sample.power_kw, now
        if sample.amps is not None:
            self._gives_power = True
            # An American 240 V circuit is one phase, whose current shows on both of its wires.
            share = min(settings.phases / sample.wires, 1) if sample.wires else settings.phases
            return sample.amps * share * settings.volts / 1000, now
        if sample.energy_kwh is None or self._gives_power:
            return None, now
        time = now if sample.time is None else sample.time
        before = self._register
        # Over a shorter time, whole watt-hours and whole seconds make the power too coarse.
        if before and 0 <= time - before[0] < 10:
            return None, now
        self._register = time, sample.energy_kwh, now
        if before is None or time < before[0]:
            return None, now
        return (sample.energy_kwh - before[1]) * 3600 / (time - before[0]), before[2]

    def _set_power(self, power_kw: float | None, since: float | None = None) -> None:
        self.power_kw, self.read_at = power_kw, self._timing.uptime()
        self.measured_from = self.read_at if since is None else since


class Station:
    def __init__(self, timing: Timing, settings: Callable[[], Charger]) -> None:
        self.timing, self._settings = timing, settings
        self.boots = 0
        self.faults: dict[int, str] = {}
        """By connector, where 0 is the charger itself."""
        self.connectors = {1: Connector(1, timing, settings)}

    @property
    def car(self) -> Connector:
        """The connector that cobatt limits: the first that is in use."""
        return min(self.connectors.values(), key=lambda c: (not c.transaction, not c.plugged_in, c.number))

    def connector(self, number: int | None) -> Connector:
        """With no number, or the 0 of the charger's main meter, it is the one in use."""
        if not number or number > _MOST_CONNECTORS:
            return self.car
        if number not in self.connectors:
            self.connectors[number] = Connector(number, self.timing, self._settings)
        return self.connectors[number]

    def measure(self, number: int | None, samples: Sequence[Sample]) -> None:
        """The main meter may see more than the car, so it serves only where the connector has none."""
        connector = self.connector(number)
        connector.has_meter |= number != 0 and bool(samples)
        if number != 0 or not connector.has_meter:
            connector.measure(samples)

    def running(self, transaction_id: int | str | None) -> Connector:
        """The connector of a transaction, for messages that name none."""
        mine = (c for c in self.connectors.values() if c.transaction and c.transaction.id == transaction_id)
        return next(mine, self.car)

    def note_fault(self, number: int, fault: str | None) -> None:
        if fault and number <= _MOST_CONNECTORS:
            self.faults[number] = fault
        else:
            self.faults.pop(number, None)
