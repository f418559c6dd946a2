"""An SMA Sunny Boy Storage, which reacts in 5 to 10 s.

Registers: evcc-io/evcc (`sma-sbs-modbus.yaml` and the battery modes that it includes). The six values of the
battery group cannot be read, count only when all come within a minute, and then stay: its limits bind
self-consumption too (evcc 17115). No timeout is documented for the group, so it is given none.
"""

import math

from pymodbus.constants import ExcCodes

from cobatt.units import clamp
from cobatt_services.simulator.vendors.numbered import NumberedStorage

_MODE, _LEAST_CHARGE, _MOST_CHARGE, _LEAST_DISCHARGE, _MOST_DISCHARGE, _GRID_TARGET = _GROUP = (
    40236, 40793, 40795, 40797, 40799, 40801,
)  # fmt: skip
_DEFAULT, _CHARGE, _DISCHARGE = 2424, 2289, 2290
_GROUP_WINDOW_S = 60.0
_NO_SIGNED, _NO_UNSIGNED = -(2**31), 2**32 - 1


class SunnyBoyStorage(NumberedStorage):
    maker, product = "SMA", "Sunny Boy Storage 5.0"
    lag_s = 7.0

    def measure(self, start: int, end: int) -> None:
        holding, import_w = self.holding, None if self._off_grid else self._import_w
        holding.put(30775, "i", -self._charge_w or _NO_SIGNED)  # At rest it has no reading.
        holding.put(30845, "I", 100 * self.battery.soc)
        holding.put(30865, "i", _NO_SIGNED if import_w is None else max(import_w, 0.0))
        holding.put(30867, "i", _NO_SIGNED if import_w is None else max(-import_w, 0.0))
        holding.put(31253, "I", _NO_UNSIGNED if import_w is None else 24_000)

    def read(self, address: int, count: int) -> list[int] | ExcCodes:
        return [0xFFFF] * count if address in self.writable else super().read(address, count)

    read_input = read

    def _describe(self) -> None:
        self.holding.put(40189, "I", self._rated_w[0])
        self.holding.put(40191, "I", self._rated_w[1])
        self.writable.update(address + word for address in _GROUP for word in (0, 1))

    def _restart(self) -> None:
        charge_w, discharge_w = self._rated_w
        self._in_force = dict(zip(_GROUP, (_DEFAULT, 0.0, charge_w, 0.0, discharge_w, 0.0), strict=True))
        self._written_at: dict[int, float] = {}
        for address, value in self._in_force.items():
            self.holding.put(address, "I", value)

    def _expire(self) -> None:
        """Nothing starts a timer."""

    def _written(self, places: range) -> None:
        self._written_at |= {address: self._now for address in _GROUP if address in places}
        if all(self._now - self._written_at.get(address, -math.inf) <= _GROUP_WINDOW_S for address in _GROUP):
            self._in_force = {address: self.holding.number(address, "I") for address in _GROUP}
            self._written_at = {}
            self._obey()

    def _setpoint_kw(self) -> float | None:
        group = self._in_force
        if group[_MODE] == _CHARGE:
            return clamp(group[_LEAST_CHARGE], 0.0, group[_MOST_CHARGE]) / 1000
        if group[_MODE] == _DISCHARGE:
            return -clamp(group[_LEAST_DISCHARGE], 0.0, group[_MOST_DISCHARGE]) / 1000
        return None

    def _limits_w(self) -> tuple[float, float]:
        if self._off_grid or self.is_commanded:
            return math.inf, math.inf
        return self._in_force[_MOST_CHARGE], self._in_force[_MOST_DISCHARGE]
