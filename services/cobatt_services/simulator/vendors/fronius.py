"""Fronius hybrids, which limit their battery by model 124 and their output by model 123.

Inputs and limits: farmio/fronius-modbus (`mppt.py`, `storage.py`). In a blackout the limits stay in force,
and the inverter raises its frequency by 3 Hz (MaStr/batcontrol 286, 350). Only a write restarts a timer, and
a new output limit needs its switch toggled (callifo/fronius_modbus 58). The Symo Hybrid: evcc-io/evcc 19078.
"""

import math

from cobatt.units import clamp
from cobatt_services.simulator.modbus.device import NOMINAL_HZ
from cobatt_services.simulator.modbus.registers import Models, scale_factor_for
from cobatt_services.simulator.vendors.output_limit import OutputLimit
from cobatt_services.simulator.vendors.storage import Storage

_MODE, _OUT, _IN, _TIMER = _WINDOW = ("124.StorCtl_Mod", "124.OutWRte", "124.InWRte", "124.InOutWRte_RvrtTms")
_DISCHARGING, _CHARGING, _HOLDING = 3, 4, 6


class Gen24(Storage):
    models: Models = (1, 103, 120, 121, 123, (160, 4), 124)
    maker, product = "Fronius", "Primo GEN24 6.0"
    lag_s = 2.0
    reads_grid = False
    _inputs: tuple[str, ...] = ("MPPT 1", "MPPT 2", "StCha 3", "StDisCha 4")

    def advance(self, now: float) -> None:
        self.limit.advance(now)
        super().advance(now)

    def measure(self, start: int, end: int) -> None:
        registers, charge_w = self.registers, self._charge_w
        registers["103.W"] = self._solar_w - charge_w
        registers["103.Hz"] = NOMINAL_HZ + 3 * self._off_grid
        registers["124.ChaState"] = 100 * self.battery.soc
        registers["124.ChaSt"] = _CHARGING if charge_w > 0 else _DISCHARGING if charge_w < 0 else _HOLDING
        for number, watts in enumerate(self._inputs_w(), 1):
            registers[f"160.module{number}.DCW"] = watts

    def _inputs_w(self) -> tuple[float, ...]:
        return self._solar_w / 2, self._solar_w / 2, max(self._charge_w, 0.0), max(-self._charge_w, 0.0)

    def _describe(self) -> None:
        registers, battery, rating_kw = self.registers, self.battery, self._wiring.solar_kw
        battery.capped_off_grid = True
        self.limit = OutputLimit(registers, 123, self._home, rating_kw, battery)
        watts = scale_factor_for(1000 * rating_kw + max(self._rated_w))
        factors = ("103.W_SF", "120.WRtg_SF", "121.WMax_SF", "124.WChaMax_SF", "160.DCW_SF")
        hundredths = (
            "103.Hz_SF",
            "123.WMaxLimPct_SF",
            "124.ChaState_SF",
            "124.MinRsvPct_SF",
            "124.InOutWRte_SF",
        )
        registers.update(dict.fromkeys(factors, watts) | dict.fromkeys(hundredths, -2))
        registers.update(
            {
                "120.WHRtg_SF": scale_factor_for(1000 * battery.spec.capacity_kwh),
                "120.WHRtg": 1000 * battery.spec.capacity_kwh,
                "120.WRtg": 1000 * rating_kw,
                "121.WMax": 1000 * rating_kw,
                "124.WChaMax": max(self._rated_w),
                "124.MinRsvPct": 5,
                "124.ChaGriSet": 0,
                "160.N": len(self._inputs),
                _TIMER: 0,
                self.limit.timer: 0,
            }
        )
        for number, name in enumerate(self._inputs, 1):
            registers.set_text(f"160.module{number}.IDStr", name)
        self._allow(*_WINDOW, "124.MinRsvPct", "124.ChaGriSet", *self.limit.points)

    def _restart(self) -> None:
        self.registers.update({_MODE: 0, _OUT: 100, _IN: 100})
        self.limit.reset()
        self._switched_on = False

    def _expire(self) -> None:
        self.registers[_MODE] = 0

    def _accepts(self, places: range) -> bool:
        least_w, most_w = self._window_w()
        return least_w <= most_w and all(abs(self.registers[rate]) <= 100 for rate in (_OUT, _IN))

    def _written(self, places: range) -> None:
        registers, limit = self.registers, self.limit
        if self._touched(places, *limit.points):
            stale = self._switched_on and limit.applied_pct < 100
            self._switched_on = registers.raw(limit.enable) == 1
            limit.apply(limit.applied_pct if stale else None)
        if self._touched(places, *_WINDOW):
            timed = registers.raw(_MODE) and registers.raw(_TIMER) != 0xFFFF
            self._start_timer(registers.raw(_TIMER) if timed else 0)
        self._obey()

    def _window_w(self) -> tuple[float, float]:
        """The least and the most power, positive when charging."""
        registers = self.registers
        mode, one_pct_w = registers.raw(_MODE), registers["124.WChaMax"] / 100
        least_w = -one_pct_w * registers[_OUT] if mode & 2 else -math.inf
        return least_w, one_pct_w * registers[_IN] if mode & 1 else math.inf

    def _setpoint_kw(self) -> float | None:
        """A window that leaves out 0, or has no width, is run at its edge nearest to 0."""
        least_w, most_w = self._window_w()
        if least_w <= 0 <= most_w and least_w != most_w:
            return None
        watts = clamp(0.0, least_w, most_w)
        return (watts if self.registers.raw("124.ChaGriSet") else min(watts, self._solar_w)) / 1000

    def _limits_w(self) -> tuple[float, float]:
        least_w, most_w = self._window_w()
        return (math.inf, math.inf) if self.is_commanded else (most_w, -least_w)


class SymoHybrid(Gen24):
    """Its battery is the second input, with no sign, and model 124 has no timer."""

    models = (1, 103, 120, 121, 123, (160, 2), 124)
    product = "Symo Hybrid 5.0-3-S"
    _inputs = ("String 1", "String 2")

    def _inputs_w(self) -> tuple[float, ...]:
        return self._solar_w, abs(self._charge_w)

    def _describe(self) -> None:
        super()._describe()
        self.registers.set_raw(_TIMER, 0xFFFF)
        self.writable -= set(self._places(_TIMER))
