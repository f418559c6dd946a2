"""A SunSpec model 203 meter, which reads import as positive."""

from collections.abc import Callable, Mapping

from cobatt_services.simulator.faults import Fault, FaultKind
from cobatt_services.simulator.modbus.device import NOMINAL_HZ, NOMINAL_V, SunSpecDevice
from cobatt_services.simulator.modbus.registers import scale_factor_for
from cobatt_services.simulator.physics.flow import Flow


class Meter(SunSpecDevice):
    models = (1, 203)
    product = "Simulated meter"

    def __init__(
        self,
        home: str | None,
        name: str,
        noise: float,
        seed: int,
        *,
        flow: Flow,
        rating_kw: float,
        advance: Callable[[float], None],
    ) -> None:
        super().__init__(home, name, noise, seed)
        self._flow, self._rating_kw, self._advance = flow, rating_kw, advance
        self._finest = scale_factor_for(1000 * rating_kw)
        self._zero_kwh = (0.0, 0.0)
        self.registers.update({"203.V_SF": -1, "203.Hz_SF": -2, "203.TotWh_SF": self._finest, "203.Evt": 0})
        self.set_faults({})

    def advance(self, now: float) -> None:
        self._advance(now)

    def reset(self) -> None:
        self._zero_kwh = (self._flow.import_kwh, self._flow.export_kwh)

    def measure(self, start: int, end: int) -> None:
        registers, flow = self.registers, self._flow
        power_w = 1000 * self._noisy(flow.shown_kw(), self._rating_kw)
        imported, exported = flow.import_kwh - self._zero_kwh[0], flow.export_kwh - self._zero_kwh[1]
        if "flipped_sign" in self.faults:
            power_w, imported, exported = -power_w, exported, imported
        # Like a SolarEdge meter, it changes range rather than overflow.
        scale_factor = max(self._finest, scale_factor_for(abs(power_w) or 1e-9))
        registers.set_raw("203.W_SF", scale_factor)
        registers.set_raw("203.W", round(power_w / 10.0**scale_factor))
        # A counter of 0 would mean "not implemented".
        per_kwh = 1000 / 10.0**self._finest
        registers.set_raw("203.TotWhImp", 1 + int(imported * per_kwh))
        registers.set_raw("203.TotWhExp", 1 + int(exported * per_kwh))

    def set_faults(self, faults: Mapping[FaultKind, Fault]) -> None:
        super().set_faults(faults)
        live = "blackout" not in faults
        self.registers.update({"203.PhV": NOMINAL_V * live, "203.Hz": NOMINAL_HZ * live})
