"""Solar inverters that can be curtailed: one that keeps to SunSpec's model 704, and two makers' model 123."""

import math

from cobatt_services.simulator.modbus.device import NOMINAL_HZ
from cobatt_services.simulator.modbus.registers import Models, scale_factor_for
from cobatt_services.simulator.vendors.device import VendorDevice, Wiring
from cobatt_services.simulator.vendors.output_limit import OutputLimit

_SLEEPING, _TRACKING = 2, 4


class SolarInverter(VendorDevice):
    models: Models = (1, 701, 702, 704)
    product = "Simulated solar inverter"
    _model = 704

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self.limit = OutputLimit(self.registers, self._model, wiring.home, wiring.solar_kw)
        self._allow(*self.limit.points)
        self._describe(1000 * wiring.solar_kw, scale_factor_for(1000 * wiring.solar_kw))
        self.reset()
        self.advance(self._now)

    def advance(self, now: float) -> None:
        self.limit.advance(now)
        super().advance(now)

    def reset(self) -> None:
        self.limit.reset()

    def measure(self, start: int, end: int) -> None:
        left_s = self.limit.expiry - self._now
        self.registers["701.W"] = self._output_w
        self.registers["704.WMaxLimPctRvrtRem"] = 0 if math.isinf(left_s) else math.ceil(left_s)

    @property
    def _output_w(self) -> float:
        return -self._watts_per_kw * self._home.solar.power_kw

    def _describe(self, rating_w: float, exponent: int) -> None:
        self.registers.update({"701.W_SF": exponent, "702.W_SF": exponent, "704.WMaxLimPct_SF": -1})
        self.registers.update({"702.WMaxRtg": rating_w, "702.WMax": rating_w, self.limit.timer: 0})

    def _accepts(self, places: range) -> bool:
        return self.registers[self.limit.percent] <= 100 and self.registers.raw(self.limit.enable) <= 1

    def _written(self, places: range) -> None:
        self.limit.apply()


class Kaco(SolarInverter):
    """As a blueplanet 8.6's registers were captured (the package kaco-modbus). It refuses a timer of 0."""

    models = (1, 103, 120, 121, 123)
    maker, product = "KACO new energy", "blueplanet 8.6 TL3 INT"
    _model = 123

    def measure(self, start: int, end: int) -> None:
        self.registers.update({"103.W": self._output_w, "103.St": _TRACKING if self._output_w else _SLEEPING})

    def _describe(self, rating_w: float, exponent: int) -> None:
        self.registers.update(dict.fromkeys(("103.W_SF", "120.WRtg_SF", "121.WMax_SF"), exponent))
        self.registers.update({"103.Hz_SF": -2, "103.Hz": NOMINAL_HZ, "123.WMaxLimPct_SF": -1})
        self.registers.update({"120.WRtg": rating_w, "121.WMax": rating_w, self.limit.timer: 300})

    def _accepts(self, places: range) -> bool:
        timer = self.limit.timer
        return super()._accepts(places) and not (self._touched(places, timer) and not self.registers[timer])


class SunnyBoy(Kaco):
    """As a Sunny Boy 3.6's registers were captured (nielsbasjes/modbus-schema): it has no timer, its limit is
    switched on, and that reads 0 % at full output. At night it has no readings (evcc-io/evcc 258).
    """

    maker, product = "SMA", "SB3.6-1AV-41"

    def reset(self) -> None:
        self.registers.update({self.limit.percent: 0, self.limit.enable: 1})
        self.limit.apply(100.0)

    def measure(self, start: int, end: int) -> None:
        super().measure(start, end)
        if not self._output_w:
            self.registers.set_raw("103.W", 0x8000)

    def _describe(self, rating_w: float, exponent: int) -> None:
        super()._describe(rating_w, exponent)
        self.registers.update({"123.WMaxLimPct_SF": -2, self.limit.timer: 0xFFFF})
        self.writable -= set(self._places(self.limit.timer))

    def _written(self, places: range) -> None:
        self.limit.apply(None if self._touched(places, self.limit.percent) else self.limit.applied_pct)
        self.registers[self.limit.percent] = 0
