"""Eastron's SDM630 and SDM120, as seen through a converter to Modbus TCP (volkszaehler/mbmd, `sdm.go`)."""

from collections.abc import Callable

from pymodbus.constants import ExcCodes

from cobatt_services.simulator.modbus.device import NOMINAL_V, SunSpecDevice
from cobatt_services.simulator.physics.flow import Flow
from cobatt_services.simulator.vendors.numbered import Table


class Eastron(SunSpecDevice):
    models = (1,)
    maker, product = "Eastron", "SDM"

    def __init__(
        self, home: str | None, name: str, phases: int, flow: Flow, advance: Callable[[float], None]
    ) -> None:
        super().__init__(home, name, noise=0.0, seed=0)
        self._phases, self._flow, self._advance = phases, flow, advance
        self._inputs = Table()
        self._inputs.block(0, 79)

    def advance(self, now: float) -> None:
        self._advance(now)

    def reset(self) -> None:
        """It keeps its counters."""

    def measure(self, start: int, end: int) -> None:
        flow, way = self._flow, -1 if "flipped_sign" in self.faults else 1
        watts = way * 1000 * flow.shown_kw()
        imported, exported = (flow.import_kwh, flow.export_kwh)[::way]
        values = {0: NOMINAL_V * ("blackout" not in self.faults), 12: watts / self._phases, 72: imported}
        for address, value in (values | {52: watts * (self._phases > 1), 74: exported}).items():
            self._inputs.put(address, "f", value)

    def read(self, address: int, count: int) -> list[int] | ExcCodes:
        return ExcCodes.ILLEGAL_ADDRESS

    def read_input(self, address: int, count: int) -> list[int] | ExcCodes:
        if address % 2 or count % 2 or count > 60:
            return ExcCodes.ILLEGAL_ADDRESS
        self.measure(address, address + count)
        return self._inputs.answer(address, count, self._random if "garbage" in self.faults else None)
