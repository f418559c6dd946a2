"""The physics of one battery: lag, limits, losses and taper."""

import math
from collections import deque
from dataclasses import dataclass

from cobatt.units import HOUR_S, clamp
from cobatt_services.simulator.physics.flow import Flow

_TAPER_STEP = 0.0025
"""A tapering battery's power is reconsidered each time its charge rises by this much."""
_TRICKLE = 0.05
"""The share of its rating that a tapering battery still takes when nearly full."""
_SLACK = 1e-6


@dataclass(frozen=True)
class BatterySpec:
    capacity_kwh: float = 13.5
    max_charge_kw: float = 5.0
    max_discharge_kw: float = 5.0
    efficiency: float = 0.9487
    """One way."""
    soc: float = 0.5
    """At the start."""
    response_s: float = 1.5
    """From a write to the new power."""
    standby_kw: float = 0.0
    """Drawn from the cells at all times, unseen by any meter."""
    soc_step: float = 0.0001
    """The resolution of the reported charge; many real devices have 0.01."""

    @property
    def rating_kw(self) -> float:
        return max(self.max_charge_kw, self.max_discharge_kw)


class Battery:
    def __init__(self, spec: BatterySpec, time: float) -> None:
        self.spec = spec
        self.energy_kwh = spec.soc * spec.capacity_kwh
        self.flow = Flow(time)
        self.charge_limit_kw = spec.max_charge_kw
        self.discharge_limit_kw = spec.max_discharge_kw
        self.taper_soc: float | None = None
        self.capped_off_grid = False
        """Whether a setpoint limits discharge even in a blackout."""
        self.setpoint_kw: float | None = None
        """The one being obeyed. None is the factory's own control: self-consumption."""
        self._coming: deque[tuple[float, float | None]] = deque()
        self._fallback: tuple[float, float | None] | None = None
        self._rate_kw = 0.0

    @property
    def power_kw(self) -> float:
        return self.flow.power_kw

    @property
    def soc(self) -> float:
        return self.energy_kwh / self.spec.capacity_kwh

    def command(self, setpoint_kw: float | None, fallback: tuple[float, float | None] | None) -> None:
        """Obey a setpoint once the lag has passed, and the fallback's from the fallback's time."""
        now, lag_s = self.flow.time, self.spec.response_s
        if self._fallback and self._fallback[0] <= now + lag_s:
            self._coming.append(self._fallback)  # The timer had already run out.
        if setpoint_kw != (self._coming[-1][1] if self._coming else self.setpoint_kw):
            self._coming.append((now + lag_s, setpoint_kw))
        self._fallback = (fallback[0] + lag_s, fallback[1]) if fallback else None

    def take_due_commands(self) -> None:
        while self._coming and self._coming[0][0] <= self.flow.time:
            self.setpoint_kw = self._coming.popleft()[1]
        if self._fallback and self._fallback[0] <= self.flow.time:
            self.setpoint_kw, self._fallback = self._fallback[1], None

    def run(self, until: float) -> None:
        energy_kwh = self.energy_kwh + self._rate_kw * (until - self.flow.time) / HOUR_S
        self.energy_kwh = clamp(energy_kwh, 0.0, self.spec.capacity_kwh)
        self.flow.run(until)

    def deliver(self, wanted_kw: float) -> float:
        """Move to the nearest power that is possible now. Returns how long that stays right, as a time."""
        spec, soc = self.spec, self.soc
        if self.capped_off_grid and self.setpoint_kw is not None:
            wanted_kw = max(wanted_kw, min(self.setpoint_kw, 0.0))
        discharge_kw = self.discharge_limit_kw if soc > _SLACK else 0.0
        power_kw = clamp(wanted_kw, -discharge_kw, self._most_charge_kw(soc))
        self.flow.change(self.flow.time, power_kw)
        stored_kw = power_kw * spec.efficiency if power_kw > 0 else power_kw / spec.efficiency
        self._rate_kw = stored_kw - spec.standby_kw
        return min(
            self.flow.time + self._seconds_to_a_bound(soc),
            self._coming[0][0] if self._coming else math.inf,
            self._fallback[0] if self._fallback else math.inf,
        )

    def _most_charge_kw(self, soc: float) -> float:
        if soc >= 1 - _SLACK:
            return 0.0
        if self.taper_soc is None or soc <= self.taper_soc:
            return self.charge_limit_kw
        share = max(_TRICKLE, (1 - soc) / (1 - self.taper_soc))
        return min(self.charge_limit_kw, share * self.spec.max_charge_kw)

    def _seconds_to_a_bound(self, soc: float) -> float:
        if self._rate_kw > 0:
            bound = 1.0 if self.taper_soc is None else min(1.0, max(self.taper_soc, soc) + _TAPER_STEP)
        elif self._rate_kw < 0 and soc > _SLACK:
            bound = 0.0
        else:
            return math.inf
        # Never so short that adding it to a Unix time changes nothing.
        return max(1e-6, (bound - soc) * self.spec.capacity_kwh / self._rate_kw * HOUR_S)
