"""A car that can be slowed: what it is not allowed to draw, it owes and draws later."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from cobatt.site.owner import ChargingSettings
from cobatt.units import HOUR_S

Supply = Callable[[float], tuple[float, float]]
"""From a time to the kW that a charger offers then, and when that next changes."""

_NOTHING_KWH = 1e-5


@dataclass(frozen=True)
class CarSpec:
    response_s: float = 5.0
    """From a change in what is offered to the car's obeying it."""
    leaves_at: str = "07:00"
    timezone: str = "America/Los_Angeles"


class Car:
    """It plugs in when its home's load first wants to charge, and stays until the next `leaves_at`."""

    def __init__(self, spec: CarSpec, time: float, supply: Supply) -> None:
        self.spec, self.time = spec, time
        self.power_kw = self.wanted_kw = self.owed_kwh = 0.0
        self.late_kwh = 0.0
        """All that was still owed on the mornings when it left."""
        self.leaves: float | None = None
        """None while it is away. It also tells one stay from the next."""
        self._supply = supply
        self._allowed_kw = 0.0
        self._offers: deque[tuple[float, float]] = deque()

    @property
    def wants_power(self) -> bool:
        return self.wanted_kw > 0 or self.owed_kwh > _NOTHING_KWH

    def run(self, until: float) -> None:
        self.owed_kwh += (self.wanted_kw - self.power_kw) * (until - self.time) / HOUR_S
        self.time = until

    def draw(self, wanted_kw: float, powered: bool) -> float:
        """Work out the power afresh, and return when it next changes."""
        self.wanted_kw = max(wanted_kw, 0.0)
        if self.leaves is not None and self.time >= self.leaves:
            self.late_kwh += self.owed_kwh
            self.leaves, self.owed_kwh, self.power_kw = None, 0.0, 0.0
            self._allowed_kw = 0.0
            self._offers.clear()
        if self.leaves is None:
            if not self.wants_power:
                return math.inf
            self.leaves = ChargingSettings(ready_by=self.spec.leaves_at).deadline(
                self.time, self.spec.timezone
            )
        next_change = min(self.leaves, self._follow_supply())
        allowed_kw = self._allowed_kw if powered else 0.0
        self.power_kw = allowed_kw if self.owed_kwh > _NOTHING_KWH else min(allowed_kw, self.wanted_kw)
        if self.power_kw > self.wanted_kw:
            caught_up = self.time + HOUR_S * self.owed_kwh / (self.power_kw - self.wanted_kw)
            next_change = min(next_change, caught_up)
        return next_change

    def _follow_supply(self) -> float:
        offered_kw, next_change = self._supply(self.time)
        if offered_kw != (self._offers[-1][1] if self._offers else self._allowed_kw):
            self._offers.append((self.time + self.spec.response_s, offered_kw))
        while self._offers and self._offers[0][0] <= self.time:
            self._allowed_kw = self._offers.popleft()[1]
        return min(next_change, self._offers[0][0]) if self._offers else next_change
