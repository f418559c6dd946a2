"""A FranklinWH aGate, whose models start at address 0 and whose model 701 is the grid.

david2069/franklinwh-modbus: `firmware_quirks.json`, `SUNSPEC_M704_V12_CONFORMANCE_RESULTS.md` and
`FRANKLINWH_SUNSPEC_QUIRKS.md`. Those disagree about V10's signs, so it is given V12's, which were measured.
Whether V12 takes a charge once it is enabled was never tried; it is assumed to. The absurd ratings:
hilman2/ha-sunspec2, `docs/franklinwh.md`.
"""

import math

from pymodbus.constants import ExcCodes

from cobatt_services.simulator.modbus.registers import BASE, Models
from cobatt_services.simulator.vendors.hybrid import ENABLE, TIMER, WATTS, DerStorage

_STEP_W = 100


class AGateV10(DerStorage):
    """The timer counts down and reverts nothing. This one gives ratings of 160 W and 192 W."""

    models: Models = (1, 701, 702, 703, 704, 713, (714, 1), 502)
    maker, product, version = "FranklinWH", "aGate X", "V10R11B40D00"
    lag_s = 6.0
    mirrored = False
    """Whether its models are at 40000 too."""

    def read(self, address: int, count: int) -> list[int] | ExcCodes:
        return super().read(address if self.mirrored and address >= BASE else address + BASE, count)

    def write(self, address: int, values: list[int]) -> ExcCodes | None:
        """This mirror refuses a write. The real one takes it, but answers under another address."""
        return super().write(address + BASE, values)

    def measure(self, start: int, end: int) -> None:
        super().measure(start, end)
        import_w = self._import_w
        self.registers.update(
            {
                "701.W": -0x8000 if import_w is None else import_w,
                "714.DCW": -_STEP_W * round(self._charge_w / _STEP_W),
                "502.OutPw": self._solar_w,
            }
        )

    def _describe(self) -> None:
        super()._describe()
        # Its one DC port is a placeholder, typed as solar.
        self.registers.update({"714.NPrt": 1, "714.Prt1.PrtTyp": 0, "714.Prt1.DCW": 0, "502.W_SF": 0})
        self.registers.update({"704.WMaxLimPctEna": 0, "704.WMaxLimPct": 100, "702.WMaxRtg": 0})
        if self.version.startswith("V10"):
            self.registers.update(
                {"702.WChaRteMaxRtg": 160, "702.WDisChaRteMaxRtg": 192, "702.WMaxRtg": 19_200}
            )

    def _expire(self) -> None:
        """It stays enabled."""

    def _written(self, places: range) -> None:
        if self._touched(places, TIMER):
            self._start_timer(self.registers.raw(TIMER))
        self._obey()

    def _setpoint_kw(self) -> float | None:
        return self._after_expiry_kw()

    def _after_expiry_kw(self) -> float | None:
        return self._target_kw() if self.registers.raw(ENABLE) else None


class AGateV12(AGateV10):
    """The timer is inside out: the reversion value applies while it runs, and the setpoint afterwards."""

    version = "V12R02B60D00"
    mirrored = True

    def _accepts(self, places: range) -> bool:
        registers = self.registers
        charges_while_disabled = (
            self._touched(places, WATTS) and registers[WATTS] < 0 and not registers[ENABLE]
        )
        return 0 <= registers.raw("704.WSetPct") <= 100 and not charges_while_disabled

    def _setpoint_kw(self) -> float | None:
        counting = self.registers.raw(ENABLE) and not math.isinf(self._expiry)
        return self._target_kw("Rvrt") if counting else super()._setpoint_kw()
