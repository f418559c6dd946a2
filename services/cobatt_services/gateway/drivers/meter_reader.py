"""Reading a meter, or an inverter that stands in for a solar meter."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from cobatt.devices.registermap import MeterChoice, MeterMap
from cobatt.devices.registers import Quantity, Register, Text
from cobatt_services.gateway.drivers.driver import Clock, Driver
from cobatt_services.gateway.modbus.errors import Unsuitable
from cobatt_services.gateway.modbus.scan import Scan

_EXPORTING_KW = 0.1


class Count(NamedTuple):
    kwh: float
    wraps_at_kwh: float | None


@dataclass(frozen=True, slots=True)
class MeterSample:
    time: float
    power_kw: float | None
    voltage_v: float | None = None
    imported: Count | None = None
    exported: Count | None = None


class MeterReader:
    def __init__(self, driver: Driver, solar: bool = False, has_exported: bool = False) -> None:
        """An inverter can stand in for a `solar` meter. Like a meter, it then reads below zero."""
        self._driver, self._solar, self._sign = driver, solar, driver.sign
        layout = driver.layout
        if solar and layout.solar_w:
            # An inverter sleeps at night, and many then say that they have no reading.
            output = Quantity.model_validate(layout.solar_w.model_dump() | {"missing_is_zero": True})
            self._map, self._sign = MeterMap(power_w=output), -driver.sign
        elif layout.meter:
            self._map = layout.meter
        else:
            raise driver.lacks("meter")
        self._scans: dict[tuple[bool, bool], Scan] = {}
        self._first = self._map
        self._chosen: tuple[Text, str | None] | None = None
        """Where the block in use has its label, and what that said."""
        self.has_exported = has_exported

    async def sample(
        self, counters: bool = True, clock: Clock = time.monotonic, voltage: bool = False
    ) -> MeterSample:
        driver = self._driver
        if self._first.choose and (counters or self._chosen is None):
            await self._choose(self._first.choose)
        meter = self._map
        totals = (meter.import_wh, meter.export_wh)[:: int(driver.sign)] if counters else ()
        volts = meter.voltage_v if voltage else None
        if (counters, voltage) not in self._scans:
            self._scans[counters, voltage] = driver.scan(meter.power_w, volts, *totals)
        read_at = await driver.timed(self._scans[counters, voltage], meter.power_w, clock)
        if (power_kw := driver.kilo(meter.power_w)) is not None:
            power_kw *= self._sign
            self.has_exported |= power_kw < -_EXPORTING_KW
        voltage_v = volts.read(driver.image) if volts else None
        return MeterSample(read_at, power_kw, voltage_v, *(self._counts(*totals) if totals else ()))

    async def _choose(self, choice: MeterChoice) -> None:
        """A choice stands only while its label does. It may have been made before the meters had started."""
        if self._chosen and await self._label(self._chosen[0]) == self._chosen[1]:
            return
        self._chosen = None
        shift = await self._find_block(choice)
        text = _label_at(choice, shift)
        self._map, self._scans = self._first.shifted(shift), {}
        self._chosen = text, text.read(self._driver.image)

    async def _label(self, text: Text) -> str | None:
        await self._driver.scan(text).read(self._driver.image)
        return text.read(self._driver.image)

    async def _find_block(self, choice: MeterChoice) -> int:
        driver = self._driver
        wanted = choice.solar if self._solar else choice.grid
        others = []
        for shift in choice.shifts:
            label = await self._label(_label_at(choice, shift)) or ""
            if _is_among(label, wanted):
                return shift
            if _is_among(label, (*choice.grid, *choice.solar, *choice.other)):
                others.append(label)
        if others:
            raise Unsuitable(
                f"unit {driver.unit.number} has no meter of {'solar' if self._solar else 'the whole home'}, "
                f"only {' and '.join(others)}; name another meter"
            )
        return choice.shifts[0]

    def _counts(self, imports: Register | None, exports: Register | None) -> tuple[Count | None, ...]:
        """SunSpec's 0 means "no reading", but is also the true count of a home that has never exported."""
        imported, exported = self._count(imports), self._count(exports)
        self.has_exported |= exported is not None
        at_zero = exports and exports.type in ("acc32", "acc64") and exports.is_blank(self._driver.image)
        return imported, Count(0.0, None) if imported and at_zero and not self.has_exported else exported

    def _count(self, counter: Register | None) -> Count | None:
        if counter is None or (kwh := self._driver.kilo(counter)) is None:
            return None
        step_kwh = abs(counter.step(self._driver.image) or 0.0) / 1000
        return Count(kwh, None if counter.type == "float32" else step_kwh * 2 ** (16 * len(counter.places)))


def _label_at(choice: MeterChoice, shift: int) -> Text:
    first = choice.label
    return Text(address=first.address + shift, table=first.table, length=first.length)


def _is_among(label: str, labels: Iterable[str]) -> bool:
    return any(label.replace(" ", "").casefold() == other.replace(" ", "").casefold() for other in labels)
