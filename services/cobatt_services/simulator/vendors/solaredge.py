"""A SolarEdge hybrid, with a production meter wired before its grid meter.

Registers: WillCodeForCats/solaredge-modbus-multi (`components.py`, `const.py`, `hub.py`). The limits start at
the inverter's rating and return to it (its issue 219; binsentsu/home-assistant-solaredge-modbus 132), as they
do when given 0 (springfall2008/batpred 181). Off the grid, 40113 reads 1 (solaredge-modbus-multi 620) and the
meters read "not implemented" (nmakel/solaredge_modbus 92).
"""

import math

from cobatt_services.simulator.vendors.numbered import NumberedStorage

_CONTROL_MODE, _AC_POLICY, _DEFAULT_MODE, _TIMEOUT, _COMMAND = 0xE004, 0xE005, 0xE00A, 0xE00B, 0xE00D
_CHARGE_LIMIT, _DISCHARGE_LIMIT = 0xE00E, 0xE010
_SELF_USE, _REMOTE = 1, 4
_OFF, _CHARGE, _EXPORT, _UNSET = 0, 3, 4, 0xFFFF
_PACKS = (0xE100, 0xE200, 0xE400)
_INVERTER_W = 11_400.0
_NO_FLOAT = -3.4028234e38
_NO_INT16 = 0x8000


class SolarEdge(NumberedStorage):
    maker, product = "SolarEdge", "SE11400H"
    lag_s = 3.0
    low_first = True
    packs = 1
    meters_at = 40121
    leaves_remote_after_s = math.inf
    _leaves_at = math.inf

    def advance(self, now: float) -> None:
        if self._leaves_at <= now:
            super().advance(self._leaves_at)
            self._leaves_at, self.holding[_CONTROL_MODE] = math.inf, _SELF_USE
            self._obey()
        super().advance(now)

    def measure(self, start: int, end: int) -> None:
        holding = self.holding
        holding[40113] = int(self._off_grid)
        for base in _PACKS[: self.packs]:
            holding.put(base + 0x74, "f", self._charge_w / self.packs)
            holding.put(base + 0x84, "f", 100 * self.battery.soc)
        import_w, home = None if self._off_grid else self._import_w, self._home
        self._show_meter(0, None if self._off_grid else self._solar_w, home.solar.export_kwh, 0.0)
        export_w = None if import_w is None else -import_w
        self._show_meter(1, export_w, home.meter.export_kwh, home.meter.import_kwh)

    def _show_meter(self, number: int, export_w: float | None, export_kwh: float, import_kwh: float) -> None:
        """The SunSpec part of the device holds the high word first."""
        holding, model = self.holding, self.meters_at + 174 * number + 67
        exponent = 0 if abs(export_w or 0.0) < 32_000 else 1
        holding[model + 7] = _NO_INT16 if export_w is None else 240
        holding[model + 18] = _NO_INT16 if export_w is None else round(export_w / 10**exponent) & 0xFFFF
        holding[model + 22] = exponent
        for offset, kwh in ((38, export_kwh), (46, import_kwh)):
            holding[model + offset], holding[model + offset + 1] = divmod(1 + int(1000 * kwh), 0x10000)

    def _describe(self) -> None:
        holding, spec = self.holding, self.battery.spec
        holding.block(40000, self.meters_at + 2 * 174 + 1)
        holding.text(40000, 2, "SunS")
        holding.update({40002: 1, 40003: 65, 40069: 101, 40070: 50, self.meters_at + 2 * 174: 0xFFFF})
        holding.text(40004, 16, self.maker)
        holding.text(40020, 16, self.product)
        if self.meters_at > 40121:
            holding.update({40121: 160, 40122: self.meters_at - 40123, 40129: (self.meters_at - 40131) // 20})
        for number, option in enumerate(("Production", "Export+Import")):
            common = self.meters_at + 174 * number
            holding.update({common: 1, common + 1: 65, common + 67: 203, common + 68: 105})
            holding.text(common + 2, 16, "WattNode")
            holding.text(common + 34, 8, option)
        for number, base in enumerate(_PACKS):
            holding.block(base, base + 0x99)
            sizes = zip((0x42, 0x44, 0x46), (1000 * spec.capacity_kwh, *self._rated_w), strict=True)
            for offset, size in (*sizes, (0x74, 0.0), (0x84, 0.0)):
                holding.put(base + offset, "f", size / self.packs if number < self.packs else _NO_FLOAT)
        holding.block(0xE000, 0xE011)
        holding[_CONTROL_MODE] = _SELF_USE
        self.writable.update(range(_CONTROL_MODE, 0xE012))

    def _restart(self) -> None:
        self._leaves_at = math.inf
        self.holding.put(_TIMEOUT, "I", 3600)
        self._expire()
        self.holding[_COMMAND] = _UNSET

    def _expire(self) -> None:
        self.holding[_COMMAND] = self.holding[_DEFAULT_MODE]
        for limit in (_CHARGE_LIMIT, _DISCHARGE_LIMIT):
            self.holding.put(limit, "f", _INVERTER_W)

    def _accepts(self, places: range) -> bool:
        holding = self.holding
        return holding[_CONTROL_MODE] <= _REMOTE and (_COMMAND not in places or holding[_COMMAND] <= 7)

    def _written(self, places: range) -> None:
        holding = self.holding
        for limit in (_CHARGE_LIMIT, _DISCHARGE_LIMIT):
            if not holding.number(limit, "f") > 0:
                holding.put(limit, "f", _INVERTER_W)
        if _CONTROL_MODE in places:
            remote = holding[_CONTROL_MODE] == _REMOTE
            self._leaves_at = self._now + self.leaves_remote_after_s if remote else math.inf
        if holding[_CONTROL_MODE] != _REMOTE:
            self._start_timer(0)
        elif _COMMAND in places:
            self._start_timer(holding.number(_TIMEOUT, "I"))
        self._obey()

    def _setpoint_kw(self) -> float | None:
        command = self.holding[_COMMAND]
        return self._mode_kw(self.holding[_DEFAULT_MODE] if command == _UNSET else command)

    def _after_expiry_kw(self) -> float | None:
        return self._mode_kw(self.holding[_DEFAULT_MODE])

    def _mode_kw(self, mode: int) -> float | None:
        holding = self.holding
        if holding[_CONTROL_MODE] != _REMOTE:
            return None
        charge_w = holding.number(_CHARGE_LIMIT, "f")
        powers_w = {
            _OFF: 0.0,
            _CHARGE: charge_w if holding[_AC_POLICY] else min(charge_w, self._solar_w),
            _EXPORT: -holding.number(_DISCHARGE_LIMIT, "f"),
        }
        return powers_w[mode] / 1000 if mode in powers_w else None


class SolarEdgeSynergy(SolarEdge):
    """Model 160 comes before the meters and moves them. It is given three packs."""

    meters_at = 40121 + 70
    packs = 3


class SolarEdgeEnrolled(SolarEdge):
    """A profile in the maker's portal takes it back (home-assistant-solaredge-modbus 130, 157, 315)."""

    leaves_remote_after_s = 10.0
