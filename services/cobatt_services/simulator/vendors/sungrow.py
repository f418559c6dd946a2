"""A Sungrow SH hybrid. Readings are input registers, and the low word comes first.

Registers: mkaiser/Sungrow-SHx-Inverter-Modbus-Home-Assistant (`modbus_sungrow.yaml`). External mode lasts as
long as its heartbeat, which counts down (its issue 377), and forced mode has no timeout.
"""

import math

from cobatt_services.simulator.vendors.numbered import NumberedStorage

_MODE, _COMMAND, _POWER, _HEARTBEAT = 13049, 13050, 13051, 13079
_SELF_USE, _FORCED, _EXTERNAL = 0, 2, 3
_DIRECTIONS = {0xAA: 1, 0xBB: -1, 0xCC: 0}
_STATES = {_SELF_USE: 0x0040, _FORCED: 0x0800, _EXTERNAL: 0x4000}
_OFF_GRID = 0x1000
_NO_METER = 0x7FFFFFFF


class Sungrow(NumberedStorage):
    maker, product = "Sungrow", "SH10RT"
    lag_s = 3.0
    low_first = True

    def measure(self, start: int, end: int) -> None:
        inputs, import_w = self.inputs, None if self._off_grid else self._import_w
        if self.holding[_MODE] == _EXTERNAL and math.isfinite(self._expiry):
            self.holding[_HEARTBEAT] = math.ceil(self._expiry - self._now)
        inputs.put(5213, "i", -self._charge_w)
        inputs[12999] = _OFF_GRID if self._off_grid else _STATES[self.holding[_MODE]]
        inputs.put(13009, "i", _NO_METER if import_w is None else -import_w)
        inputs.put(13021, "H", abs(self._charge_w))
        inputs.put(13022, "H", 1000 * self.battery.soc)

    def _describe(self) -> None:
        self.inputs.block(5213, 5214)
        self.inputs.block(12999, 13046)
        self.holding.block(13049, 13099)
        self.holding[_COMMAND] = 0xCC
        self.writable.update((_MODE, _COMMAND, _POWER, _HEARTBEAT))

    def _restart(self) -> None:
        self._expire()

    def _expire(self) -> None:
        if self.holding[_MODE] == _EXTERNAL:
            self.holding[_MODE], self.holding[_HEARTBEAT] = _SELF_USE, 0

    def _accepts(self, places: range) -> bool:
        return self.holding[_MODE] in _STATES and self.holding[_COMMAND] in _DIRECTIONS

    def _written(self, places: range) -> None:
        if _HEARTBEAT in places or _MODE in places:
            self._start_timer(self.holding[_HEARTBEAT])
        self._obey()

    def _setpoint_kw(self) -> float | None:
        holding = self.holding
        return (
            None if holding[_MODE] == _SELF_USE else _DIRECTIONS[holding[_COMMAND]] * holding[_POWER] / 1000
        )

    def _after_expiry_kw(self) -> float | None:
        return self._setpoint_kw() if self.holding[_MODE] == _FORCED else None
