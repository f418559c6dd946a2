"""A hybrid inverter by SunSpec's DER models: 701 and 704 are its AC port, and 714 its DC ports."""

import math

from cobatt_services.simulator.modbus.registers import Models, scale_factor_for
from cobatt_services.simulator.vendors.output_limit import OutputLimit
from cobatt_services.simulator.vendors.storage import Storage

ENABLE, MODE, WATTS, TIMER = "704.WSetEna", "704.WSetMod", "704.WSet", "704.WSetRvrtTms"
_CONTROLS = (ENABLE, MODE, WATTS, TIMER, "704.WSetPct", "704.WSetRvrt", "704.WSetPctRvrt", "704.WSetEnaRvrt")
_GRID_FOLLOWING, _GRID_FORMING = 1, 2


class DerStorage(Storage):
    """Models 701, 702, 704 and 713, with a setpoint that is positive when discharging."""

    def measure(self, start: int, end: int) -> None:
        left_s = self._expiry - self._now
        self.registers.update(
            {
                "701.ConnSt": not self._off_grid,
                "701.DERMode": _GRID_FORMING if self._off_grid else _GRID_FOLLOWING,
                "704.WSetRvrtRem": 0 if math.isinf(left_s) else math.ceil(left_s),
                "713.SoC": 100 * self.battery.soc,
            }
        )

    def _describe(self) -> None:
        capacity_wh, (charge_w, discharge_w) = 1000 * self.battery.spec.capacity_kwh, self._rated_w
        self.registers.update(dict.fromkeys(("701.W_SF", "702.W_SF", "704.WSet_SF", "714.DCW_SF"), 0))
        self.registers.update(
            {
                **dict.fromkeys(("704.WSetPct_SF", "704.WMaxLimPct_SF", "713.Pct_SF"), -1),
                "702.WChaRteMaxRtg": charge_w,
                "702.WDisChaRteMaxRtg": discharge_w,
                "713.WH_SF": max(scale_factor_for(capacity_wh), 0),
                "713.WHRtg": capacity_wh,
            }
        )
        self._allow(*_CONTROLS)

    def _restart(self) -> None:
        self.registers.update(dict.fromkeys(_CONTROLS, 0))

    def _target_kw(self, suffix: str = "") -> float:
        """Positive when charging. The suffix `Rvrt` gives the one for after the timer."""
        registers = self.registers
        if registers.raw(MODE):
            return -registers[f"{WATTS}{suffix}"] / self._watts_per_kw
        return -registers[f"704.WSetPct{suffix}"] / 100 * self._rated_w[1] / self._watts_per_kw


class Hybrid(DerStorage):
    models: Models = (1, 701, 702, 704, 713, (714, 2))
    product = "Simulated hybrid"
    lag_s = 1.5
    reads_grid = False
    commands_port = True
    """The setpoint is for solar and battery together, and the battery makes up the difference."""

    def advance(self, now: float) -> None:
        self.limit.advance(now)
        super().advance(now)

    def measure(self, start: int, end: int) -> None:
        super().measure(start, end)
        solar_w, charge_w, left_s = self._solar_w, self._charge_w, self.limit.expiry - self._now
        self.registers.update(
            {
                **dict.fromkeys(("701.W", "714.DCW"), solar_w - charge_w),
                "714.Prt1.DCW": solar_w,
                "714.Prt2.DCW": -charge_w,
                "704.WMaxLimPctRvrtRem": 0 if math.isinf(left_s) else math.ceil(left_s),
            }
        )

    def _describe(self) -> None:
        super()._describe()
        rating_kw = self._wiring.solar_kw + self.battery.spec.max_discharge_kw
        self.limit = OutputLimit(self.registers, 704, self._home, rating_kw, self.battery)
        self.registers.update(
            {"714.NPrt": 2, "714.Prt1.PrtTyp": 0, "714.Prt2.PrtTyp": 1, self.limit.timer: 0}
        )
        self.registers.update(dict.fromkeys(("702.WMaxRtg", "702.WMax"), 1000 * rating_kw))
        self._allow(*self.limit.points)

    def _restart(self) -> None:
        super()._restart()
        self.limit.reset()

    def _expire(self) -> None:
        for name in (ENABLE, WATTS, "704.WSetPct"):
            self.registers.set_raw(name, self.registers.raw(f"{name}Rvrt"))

    def _written(self, places: range) -> None:
        if self._touched(places, *self.limit.points):
            self.limit.apply()
        if self._touched(places, ENABLE, WATTS, "704.WSetPct", TIMER):
            self._start_timer(self.registers.raw(ENABLE) * self.registers.raw(TIMER))
        self._obey()

    def _setpoint_kw(self) -> float | None:
        return self._battery_kw("")

    def _after_expiry_kw(self) -> float | None:
        return self._battery_kw("Rvrt")

    def _battery_kw(self, suffix: str) -> float | None:
        if not self.registers.raw(f"{ENABLE}{suffix}"):
            return None
        return self._target_kw(suffix) + self.commands_port * self._solar_w / 1000
