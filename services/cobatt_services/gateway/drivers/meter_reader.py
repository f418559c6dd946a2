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
    def __init__(self, driver: Driver, solar: bool = False) -> None:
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

    async def sample(
        self, counters: bool = True, clock: Clock = time.monotonic, voltage: bool = False
    ) -> MeterSample:
        driver = self._driver
        if self._map.choose:
            self._map = self._map.shifted(await self._find_block(self._map.choose))
        meter = self._map
        totals = (meter.import_wh, meter.export_wh)[:: int(driver.sign)] if counters else ()
        volts = meter.voltage_v if voltage else None
        if (counters, voltage) not in self._scans:
            self._scans[counters, voltage] = driver.scan(meter.power_w, volts, *totals)
        read_at = await driver.timed(self._scans[counters, voltage], meter.power_w, clock)
        power_kw = driver.kilo(meter.power_w)
        return MeterSample(
            read_at,
            None if power_kw is None else self._sign * power_kw,
            volts.read(driver.image) if volts else None,
            *map(self._count, totals),
        )

    async def _find_block(self, choice: MeterChoice) -> int:
        driver, first = self._driver, choice.label
        wanted = choice.solar if self._solar else choice.grid
        others = []
        for shift in choice.shifts:
            text = Text(address=first.address + shift, table=first.table, length=first.length)
            await driver.scan(text).read(driver.image)
            label = text.read(driver.image) or ""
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

    def _count(self, counter: Register | None) -> Count | None:
        if counter is None or (kwh := self._driver.kilo(counter)) is None:
            return None
        step_kwh = abs(counter.step(self._driver.image) or 0.0) / 1000
        return Count(kwh, None if counter.type == "float32" else step_kwh * 2 ** (16 * len(counter.places)))


def _is_among(label: str, labels: Iterable[str]) -> bool:
    return any(label.replace(" ", "").casefold() == other.replace(" ", "").casefold() for other in labels)
