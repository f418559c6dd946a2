"""Judging a charger by its meter, since some say `Accepted` and change nothing.

A value is over if it exceeds, by a tenth and 0.15 kW, every limit of the 15 s before it. The tenth is
for mains above the site file's `volts`. After one such value the limit is sent again. If the charger is
still over 15 s later it is ignoring limits, and it stays so until a value is within the limit.

A charger whose clock is wrong may also take a limit for one that has ended, or is yet to begin. Then its car
keeps to `fallback_kw` under a higher limit, and after a minute of that the limit is sent in another form.
"""

import math
from collections import deque
from enum import Enum, auto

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
        self.lag_s = CAR_LAG_S
        """How long the car took over the last cut, where its meter showed that to be longer than allowed."""
        self._timing = timing
        self._limit_kw = math.inf
        self._earlier: deque[tuple[float, float]] = deque()
        """When each recent limit ended, and what it was."""
        self._judged_at = self._next_remedy_at = -math.inf
        self._repeated = self._slow = False
        self._cut_at: float | None = None
        self._stuck_since = math.inf

    def judge(self, limit_kw: float | None, fallback_kw: float, car: Connector) -> Remedy | None:
        self._note_limit(math.inf if limit_kw is None else limit_kw, car)
        if car.power_kw is None or car.read_at == self._judged_at:
            return None
        self._judged_at = car.read_at
        at_fallback = not _is_over(car.power_kw, fallback_kw) and not _is_over(fallback_kw, car.power_kw)
        stuck = car.clock.error_s and at_fallback and _is_over(limit_kw or 0.0, fallback_kw)
        self._stuck_since = min(self._stuck_since, car.read_at) if stuck else math.inf
        if car.read_at - self._stuck_since > 4 * self._settle_s:
            self._stuck_since = math.inf
            return Remedy.OTHER_METHOD
        if not _is_over(car.power_kw, self._limit_kw):
            if self._cut_at is not None and not self._repeated:
                self.lag_s = car.read_at - self._cut_at if self._slow else CAR_LAG_S
            self.ignoring = self._repeated = self._slow = False
            self._cut_at = None
            return None
        if self._cut_at is not None and car.measured_from > self._cut_at + CAR_LAG_S + self._timing.tick_s:
            self._slow = True
        recent = (kw for ended, kw in self._earlier if ended > car.measured_from - self._settle_s)
        if car.measured_from < self._next_remedy_at or not all(_is_over(car.power_kw, kw) for kw in recent):
            return None
        self._next_remedy_at = self._timing.uptime() + self._settle_s
        self.ignoring, self._repeated = self._repeated, True
        return Remedy.OTHER_METHOD if self.ignoring else Remedy.REPEAT

    @property
    def _settle_s(self) -> float:
        return self._timing.at_least(15, 8)

    def _note_limit(self, limit_kw: float, car: Connector) -> None:
        if limit_kw == self._limit_kw:
            return
        now = self._timing.uptime()
        self._earlier.append((now, self._limit_kw))
        while self._earlier[0][0] < now - 60 * self._settle_s:
            self._earlier.popleft()
        self._limit_kw, self._slow = limit_kw, False
        self._cut_at = now if _is_over(car.power_kw or 0.0, limit_kw) else None


def _is_over(power_kw: float, limit_kw: float) -> bool:
    return power_kw > 1.1 * limit_kw + 0.15
