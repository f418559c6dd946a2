"""Judging a charger by its meter, since some say `Accepted` and change nothing.

A value is over if it exceeds, by a tenth and 0.15 kW, every limit of the 15 s before it. The tenth is
for mains above the site file's `volts`. After one such value the limit is sent again. If the charger is
still over 15 s later it is ignoring limits, and it stays so until a value is within the limit.

A charger whose clock is wrong may also take a limit for one that has ended, or is yet to begin. Then its car
keeps to `fallback_kw` under a higher limit, and after a minute of that the limit is sent in another form.

The same values show how long the car takes to obey, whatever limits were sent meanwhile. One that exceeds
every limit of the last 12 s shows a lag of over 12 s. The car may obey at any time up to its next report,
so with reports 10 s apart the lag is taken as 22 s: too short a guess makes the guard hunt, and too long a
one leaves room unused. It comes down when a cut is seen to be obeyed sooner, and never passes 30 s.
"""

import math
from collections import deque
from enum import Enum, auto

from cobatt.units import clamp
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.ocpp.station import Connector

CAR_LAG_S = 5.0
"""The time that IEC 61851 gives a car to follow a new limit."""


class Remedy(Enum):
    REPEAT = auto()
    OTHER_METHOD = auto()


class Obedience:
    def __init__(self, timing: Timing) -> None:
        self.ignoring = False
        self.heeding = False
        """Whether a new value fits the limit, and could not have come of `fallback_kw` alone."""
        self.lag_s = CAR_LAG_S
        """How long the car may take over a cut. It is `CAR_LAG_S` until the meter shows it to be slower."""
        self._timing = timing
        self._limit_kw = math.inf
        self._earlier: deque[tuple[float, float]] = deque()
        """When each recent limit ended, and what it was."""
        self._judged_at = self._next_remedy_at = -math.inf
        self._judged_kw = 0.0
        self._repeated = False
        self._stuck_since = math.inf

    def judge(self, limit_kw: float | None, fallback_kw: float, car: Connector) -> Remedy | None:
        self._note_limit(math.inf if limit_kw is None else limit_kw)
        self.heeding = False
        if car.power_kw is None or car.read_at == self._judged_at:
            return None
        over_s = car.measured_from - self._over_since(car.power_kw)
        self._learn_lag(car.power_kw, car.read_at, over_s)
        self._judged_at, self._judged_kw = car.read_at, car.power_kw
        at_fallback = not _is_over(car.power_kw, fallback_kw) and not _is_over(fallback_kw, car.power_kw)
        stuck = car.clock.error_s and at_fallback and _is_over(limit_kw or 0.0, fallback_kw)
        self._stuck_since = min(self._stuck_since, car.read_at) if stuck else math.inf
        if car.read_at - self._stuck_since > 4 * self._settle_s:
            self._stuck_since = math.inf
            return Remedy.OTHER_METHOD
        if not _is_over(car.power_kw, self._limit_kw):
            self.ignoring = self._repeated = False
            under_fallback = car.is_flowing and _is_over(fallback_kw, self._limit_kw)
            self.heeding = under_fallback or _is_over(car.power_kw, fallback_kw)
            return None
        if car.measured_from < self._next_remedy_at or over_s < self._settle_s:
            return None
        self._next_remedy_at = self._timing.uptime() + self._settle_s
        self.ignoring, self._repeated = self._repeated, True
        return Remedy.OTHER_METHOD if self.ignoring else Remedy.REPEAT

    @property
    def _settle_s(self) -> float:
        return self._timing.at_least(15, 8)

    def _over_since(self, power_kw: float) -> float:
        """From when this power exceeds every limit. Infinite if the present limit allows it."""
        if not _is_over(power_kw, self._limit_kw):
            return math.inf
        return max((ended for ended, kw in self._earlier if not _is_over(power_kw, kw)), default=-math.inf)

    def _learn_lag(self, power_kw: float, read_at: float, over_s: float) -> None:
        longest_s = self._timing.at_least(30, 10)
        obeyed = _is_over(self._judged_kw, self._limit_kw) and not _is_over(power_kw, self._limit_kw)
        if self.ignoring:
            self.lag_s = CAR_LAG_S
        elif CAR_LAG_S + self._timing.tick_s < over_s <= longest_s:
            self.lag_s = clamp(over_s + read_at - self._judged_at, self.lag_s, longest_s)
        elif obeyed and power_kw:  # A charger may report a pause before the car has stopped.
            # The car may be answering any change that the value before could not yet show.
            changes = (ended for ended, _ in self._earlier if ended > self._judged_at - self.lag_s)
            self.lag_s = clamp(read_at - min(changes, default=-math.inf), CAR_LAG_S, self.lag_s)

    def _note_limit(self, limit_kw: float) -> None:
        if limit_kw == self._limit_kw:
            return
        now = self._timing.uptime()
        self._earlier.append((now, self._limit_kw))
        while self._earlier[0][0] < now - 60 * self._settle_s:
            self._earlier.popleft()
        self._limit_kw = limit_kw


def _is_over(power_kw: float, limit_kw: float) -> bool:
    return power_kw > 1.1 * limit_kw + 0.15
