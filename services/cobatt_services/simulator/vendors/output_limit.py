"""An inverter's limit on its AC output, by SunSpec model 123 or 704, acting on a home's solar."""

import math
from dataclasses import replace

from cobatt_services.simulator.modbus.registers import Registers
from cobatt_services.simulator.physics.battery import Battery
from cobatt_services.simulator.physics.home import Home
from cobatt_services.simulator.physics.loads import Demand

_LAG_S = 1.5
_POINTS = {
    123: ("123.WMaxLimPct", "123.WMaxLim_Ena", "123.WMaxLimPct_RvrtTms"),
    704: ("704.WMaxLimPct", "704.WMaxLimPctEna", "704.WMaxLimPctRvrtTms"),
}
_ON_EXPIRY = ("704.WMaxLimPctRvrt", "704.WMaxLimPctEnaRvrt")


class OutputLimit:
    """It puts itself between the home and its load, from which it takes the solar that is held back."""

    def __init__(
        self, registers: Registers, model: int, home: Home, rating_kw: float, battery: Battery | None = None
    ) -> None:
        """A `battery` shares the AC port, so solar that it stores does not count."""
        self._registers, self._home, self._rating_kw, self._battery = registers, home, rating_kw, battery
        self.percent, self.enable, self.timer = _POINTS[model]
        self._on_expiry = _ON_EXPIRY if model == 704 else ()
        self.points = (*_POINTS[model], *self._on_expiry)
        self._load = home.load
        self.expiry = math.inf
        self.applied_pct = 100.0
        self._schedule = [(-math.inf, 100.0)]
        """From when each percentage holds."""

    def at(self, time: float) -> tuple[Demand, float]:
        demand, until = self._load.at(time)
        while len(self._schedule) > 1 and self._schedule[1][0] <= time:
            del self._schedule[0]
        most_kw = self._schedule[0][1] / 100 * self._rating_kw
        if battery := self._battery:
            battery.take_due_commands()
            asked_kw = battery.setpoint_kw
            most_kw += battery.power_kw if asked_kw is None or battery.soc >= 0.999 else asked_kw
        solar_kw = min(demand.solar_kw, max(most_kw, 0.0))
        return replace(demand, solar_kw=solar_kw), min([until, *(at for at, _ in self._schedule[1:])])

    def advance(self, now: float) -> None:
        """Before the home is advanced."""
        if self._home.load is not self:
            self._load, self._home.load = self._home.load, self
            self._home.settle()
        if now >= self.expiry:
            self.expiry, self.applied_pct = math.inf, self._after_expiry_pct()
            if self._on_expiry:
                self._registers[self.percent] = self._registers[_ON_EXPIRY[0]]
            self._registers[self.enable] = self._registers[_ON_EXPIRY[1]] if self._on_expiry else 0

    def reset(self) -> None:
        self._registers.update({self.percent: 100, self.enable: 0, **dict.fromkeys(self._on_expiry, 0)})
        self.apply()

    def apply(self, percent: float | None = None) -> None:
        """Put `percent` in force, or else what the registers hold, and restart the timer."""
        registers, now = self._registers, self._home.meter.time
        enabled, timer_s = registers.raw(self.enable) == 1, registers.raw(self.timer)
        self.applied_pct = (registers[self.percent] if percent is None else percent) if enabled else 100.0
        self.expiry = now + timer_s if enabled and timer_s not in (0, 0xFFFF) else math.inf
        self._schedule = [entry for entry in self._schedule if entry[0] < now + _LAG_S]
        self._schedule += [(now + _LAG_S, self.applied_pct), (self.expiry + _LAG_S, self._after_expiry_pct())]
        self._home.settle()

    def _after_expiry_pct(self) -> float:
        limited = self._on_expiry and self._registers.raw(_ON_EXPIRY[1])
        return self._registers[_ON_EXPIRY[0]] if limited else 100.0
