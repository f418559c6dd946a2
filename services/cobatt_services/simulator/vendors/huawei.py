"""A Huawei SUN2000 with a LUNA battery, behind a dongle that takes 1.1 s a request.

Registers and states: wlcrs/huawei-solar-lib (`registers.py`, `register_values.py`). The dongle's pace:
wlcrs/huawei_solar 1371. Its meter is on the grid's side, and is assumed to go offline in a blackout.
"""

from cobatt_services.simulator.vendors.numbered import NumberedStorage

_CHARGE_LIMIT, _DISCHARGE_LIMIT, _MINUTES, _FROM_GRID, _COMMAND = 47075, 47077, 47083, 47087, 47100
_ENDS_BY, _CHARGE_W, _DISCHARGE_W = 47246, 47247, 47249
_STOP, _CHARGE, _DISCHARGE = 0, 1, 2
_ON_GRID, _OFF_GRID = 0x0200, 0x0203
_INVALID = 2**31 - 1


class Huawei(NumberedStorage):
    maker, product = "Huawei", "SUN2000-5KTL-L1"
    lag_s = 3.0
    latency_s = 1.1

    def measure(self, start: int, end: int) -> None:
        holding = self.holding
        import_w = None if self._off_grid else self._import_w
        holding[32089] = _OFF_GRID if self._off_grid else _ON_GRID
        holding[37100] = int(import_w is not None)
        holding.put(37101, "i", _INVALID if import_w is None else 2400)
        holding.put(37113, "i", _INVALID if import_w is None else -import_w)
        holding.put(37760, "H", 1000 * self.battery.soc)
        holding.put(37765, "i", self._charge_w)

    def _describe(self) -> None:
        holding = self.holding
        for block in ((30000, 30034), (32064, 32095), (37000, 37069), (37100, 37138), (37738, 37787)):
            holding.block(*block)
        holding.block(47075, 47108)
        holding.block(47242, 47250)
        holding.text(30000, 15, self.product)
        holding.put(37758, "I", 1000 * self.battery.spec.capacity_kwh)
        addresses = zip((37046, 37048), (_CHARGE_LIMIT, _DISCHARGE_LIMIT), self._rated_w, strict=True)
        for rating, limit, watts in addresses:
            holding.put(rating, "I", watts)
            holding.put(limit, "I", watts)
        self.writable.update((*range(47075, 47079), _MINUTES, _FROM_GRID, _COMMAND, *range(47246, 47251)))

    def _restart(self) -> None:
        self._expire()

    def _expire(self) -> None:
        self.holding[_COMMAND] = _STOP

    def _accepts(self, places: range) -> bool:
        holding, (charge_w, discharge_w) = self.holding, self._rated_w
        within = (
            holding.number(_CHARGE_W, "I") <= charge_w and holding.number(_DISCHARGE_W, "I") <= discharge_w
        )
        return within and holding[_MINUTES] <= 1440 and holding[_COMMAND] <= _DISCHARGE

    def _written(self, places: range) -> None:
        holding = self.holding
        if _COMMAND in places:
            by_time = holding[_COMMAND] != _STOP and holding[_ENDS_BY] == 0
            self._start_timer(60 * holding[_MINUTES] if by_time else 0)
        self._obey()

    def _setpoint_kw(self) -> float | None:
        holding = self.holding
        if holding[_COMMAND] == _CHARGE:
            watts = holding.number(_CHARGE_W, "I")
            return (watts if holding[_FROM_GRID] else min(watts, self._solar_w)) / 1000
        return -holding.number(_DISCHARGE_W, "I") / 1000 if holding[_COMMAND] == _DISCHARGE else None

    def _limits_w(self) -> tuple[float, float]:
        return self.holding.number(_CHARGE_LIMIT, "I"), self.holding.number(_DISCHARGE_LIMIT, "I")
