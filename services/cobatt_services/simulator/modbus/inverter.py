"""A battery inverter with SunSpec models 701, 702, 704 and 713, where discharge is positive."""

import math
from collections.abc import Mapping

from pymodbus.constants import ExcCodes

from cobatt.units import clamp
from cobatt_services.simulator.faults import Fault, FaultKind
from cobatt_services.simulator.modbus.device import NOMINAL_HZ, NOMINAL_V, SunSpecDevice
from cobatt_services.simulator.modbus.registers import BASE, scale_factor_for
from cobatt_services.simulator.physics.battery import Battery
from cobatt_services.simulator.physics.home import Home

_SWITCHES = ("704.WSetEna", "704.WSetMod", "704.WSetEnaRvrt")
_CONTROLS = (*_SWITCHES, "704.WSet", "704.WSetRvrt", "704.WSetPct", "704.WSetPctRvrt", "704.WSetRvrtTms")
_INSTALLER_LIMITS = ("702.WMax", "702.WChaRteMax", "702.WDisChaRteMax")
_TIMER_RESTARTS = ("704.WSetEna", "704.WSet", "704.WSetPct", "704.WSetRvrtTms")
_FIXED_W = 1 << 1
_GRID_FOLLOWING, _GRID_FORMING = 1 << 0, 1 << 1
_GRID_DISCONNECT = 1 << 4
_RUNNING = 3


class Inverter(SunSpecDevice):
    models = (1, 701, 702, 704, 713)
    product = "Simulated battery"
    fault_kinds = SunSpecDevice.fault_kinds | {"ignored_writes", "taper"}

    def __init__(self, home: Home, battery: Battery, name: str, noise: float, seed: int) -> None:
        super().__init__(home.spec.id, name, noise, seed)
        self._home, self._battery = home, battery
        self._expiry = math.inf
        points = self.registers.points
        self._writable = {
            points[name].offset + word: name
            for name in (*_CONTROLS, *_INSTALLER_LIMITS)
            for word in range(points[name].size)
        }
        self._describe()
        self.set_faults({})

    def settings(self) -> dict[int, int]:
        """Every word that a client can write, as the device holds it."""
        return {BASE + offset: self.registers.words[offset] for offset in self._writable}

    def advance(self, now: float) -> None:
        self._home.advance(now)
        if now >= self._expiry:
            self._expiry = math.inf
            for name in ("704.WSetEna", "704.WSet", "704.WSetPct"):
                self.registers.set_raw(name, self.registers.raw(f"{name}Rvrt"))

    def reset(self) -> None:
        self.registers.update(dict.fromkeys(_CONTROLS, 0))
        self._expiry = math.inf
        self.obey()

    def set_faults(self, faults: Mapping[FaultKind, Fault]) -> None:
        super().set_faults(faults)
        off_grid = "blackout" in faults
        self._battery.taper_soc = faults["taper"].above_soc if "taper" in faults else None
        self.registers.update(
            {
                "701.ConnSt": not off_grid,
                "701.DERMode": _GRID_FORMING if off_grid else _GRID_FOLLOWING,
                "701.Alrm": _GRID_DISCONNECT if off_grid else 0,
            }
        )
        self.obey()

    def measure(self, start: int, end: int) -> None:
        registers, battery = self.registers, self._battery
        points, spec, flow = registers.points, battery.spec, battery.flow
        if start < points["702.ID"].offset:
            registers["701.W"] = self._watts_per_kw * self._noisy(flow.power_kw, spec.rating_kw)
            registers["701.TotWhInj"] = 1000 * flow.export_kwh
            registers["701.TotWhAbs"] = 1000 * flow.import_kwh
        if start <= points["704.WSetRvrtRem"].offset + 1 <= end:
            registers["704.WSetRvrtRem"] = (
                0 if math.isinf(self._expiry) else math.ceil(self._expiry - flow.time)
            )
        if end > points["713.ID"].offset:
            soc = round(clamp(self._noisy(battery.soc, 1.0), 0.0, 1.0) / spec.soc_step) * spec.soc_step
            registers["713.SoC"] = 100 * soc
            registers["713.WHAvail"] = 1000 * soc * spec.capacity_kwh

    def write(self, address: int, values: list[int]) -> ExcCodes | None:
        start, end = address - BASE, address - BASE + len(values)
        names = {self._writable.get(offset) for offset in range(start, end)}
        if None in names or sum(self.registers.points[name].size for name in names if name) != len(values):
            return ExcCodes.ILLEGAL_ADDRESS
        if (ignored := self.faults.get("ignored_writes")) and ignored.writes != "stored":
            return ExcCodes.DEVICE_FAILURE if ignored.writes == "refused" else None
        registers = self.registers
        before, registers.words[start:end] = registers.words[start:end], values
        if any(registers.raw(name) > 1 for name in names if name in _SWITCHES):
            registers.words[start:end] = before
            return ExcCodes.ILLEGAL_VALUE
        if not names.isdisjoint(_TIMER_RESTARTS):
            timer_s = registers.raw("704.WSetEna") * registers.raw("704.WSetRvrtTms")
            self._expiry = self._battery.flow.time + timer_s if timer_s else math.inf
        self.obey()
        return None

    def obey(self) -> None:
        """Pass the control registers on to the battery."""
        registers, battery = self.registers, self._battery
        most_kw = registers["702.WMax"] / 1000
        battery.charge_limit_kw = min(battery.spec.max_charge_kw, most_kw, registers["702.WChaRteMax"] / 1000)
        battery.discharge_limit_kw = min(
            battery.spec.max_discharge_kw, most_kw, registers["702.WDisChaRteMax"] / 1000
        )
        if not ((ignored := self.faults.get("ignored_writes")) and ignored.writes == "stored"):
            fallback = None if math.isinf(self._expiry) else (self._expiry, self._setpoint_kw("Rvrt"))
            battery.command(self._setpoint_kw(""), fallback)
        self._home.settle()

    @property
    def _watts_per_kw(self) -> float:
        """With the sign, which is opposite to the project's unless a fault has flipped it."""
        return 1000.0 if "flipped_sign" in self.faults else -1000.0

    def _setpoint_kw(self, suffix: str) -> float | None:
        registers = self.registers
        if not registers.raw(f"704.WSetEna{suffix}"):
            return None
        if registers.raw("704.WSetMod"):
            return registers[f"704.WSet{suffix}"] / self._watts_per_kw
        return registers[f"704.WSetPct{suffix}"] / 100 * registers["702.WMax"] / self._watts_per_kw

    def _describe(self) -> None:
        spec = self._battery.spec
        rating_w, charge_w, discharge_w = (
            1000 * kw for kw in (spec.rating_kw, spec.max_charge_kw, spec.max_discharge_kw)
        )
        watts = scale_factor_for(2 * rating_w)
        self.registers.update(
            {
                **dict.fromkeys(("701.W_SF", "701.TotWh_SF", "702.W_SF", "704.WSet_SF"), watts),
                **dict.fromkeys(("701.V_SF", "701.Hz_SF", "704.WSetPct_SF", "713.Pct_SF"), -2),
                **dict.fromkeys(_CONTROLS, 0),
                **dict.fromkeys(("702.WMaxRtg", "702.WMax"), rating_w),
                **dict.fromkeys(("702.WChaRteMaxRtg", "702.WChaRteMax"), charge_w),
                **dict.fromkeys(("702.WDisChaRteMaxRtg", "702.WDisChaRteMax"), discharge_w),
                "701.ACType": 0,
                "701.St": 1,
                "701.InvSt": _RUNNING,
                "701.LNV": NOMINAL_V,
                "701.Hz": NOMINAL_HZ,
                "702.CtrlModes": _FIXED_W,
                "713.WH_SF": scale_factor_for(1000 * spec.capacity_kwh),
                "713.WHRtg": 1000 * spec.capacity_kwh,
                "713.SoH": 100,
                "713.Sta": 0,
            }
        )
