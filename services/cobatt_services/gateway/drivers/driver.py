"""Reading a device through its register map, in cobatt's units and signs."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from cobatt.devices.builtin import built_in_map
from cobatt.devices.device import Device
from cobatt.devices.registermap import SUNSPEC, BatteryMap, Pack, RegisterMap
from cobatt.devices.registers import Image, Register
from cobatt_services.gateway.drivers.sunspec import discover, sunspec_unit
from cobatt_services.gateway.modbus.errors import Unsuitable
from cobatt_services.gateway.modbus.link import Link, Unit
from cobatt_services.gateway.modbus.scan import Scan, Source

Clock = Callable[[], float]


class Driver:
    """A device, its map, and the words last read from it."""

    def __init__(self, device: Device, unit: Unit, layout: RegisterMap) -> None:
        self.unit, self.layout = unit, layout
        self.sign = -1.0 if device.invert else 1.0
        self.image: dict[int, int] = {}

    @classmethod
    async def identify(cls, device: Device, link: Link) -> "Driver":
        """Only SunSpec needs the device for this."""
        if device.profile == SUNSPEC:
            unit = sunspec_unit(link, device.unit)
            return cls(device, unit, await discover(unit))
        layout = built_in_map(device.profile) if isinstance(device.profile, str) else device.profile
        return cls(device, Unit(link, device.unit, layout.timeout_s, layout.connect_wait_s), layout)

    def scan(self, *sources: Source | None) -> Scan:
        return Scan(self.unit, sources, self.layout.max_registers, self.layout.max_gap)

    async def timed(self, scan: Scan, power: Register, clock: Clock) -> float:
        """Read, and return when `power` came, which a scan of several requests would otherwise blur."""
        times = [clock()]
        await scan.read(
            self.image, lambda places: times.append(clock()) if power.places[0] in places else None
        )
        return times[-1]

    def kilo(self, register: Register | None) -> float | None:
        """W as kW, or Wh as kWh."""
        value = register.read(self.image) if register else None
        return None if value is None else value / 1000

    def fraction(self, register: Register | None) -> float | None:
        """A percentage, if it is one."""
        percent = register.read(self.image) if register else None
        return percent / 100 if percent is not None and 0 <= percent <= 100 else None

    def encode(self, register: Register, value: float) -> list[int]:
        try:
            return register.encode(value, self.image)
        except ValueError as error:
            raise Unsuitable(str(error)) from None

    def lacks(self, what: str) -> Unsuitable:
        return Unsuitable(
            f"unit {self.unit.number} has no {what} under the profile {self.layout.name}; "
            "check the unit and the profile with cobatt probe"
        )


class Count(NamedTuple):
    kwh: float
    wraps_at_kwh: float | None


@dataclass(frozen=True, slots=True)
class MeterSample:
    time: float
    power_kw: float | None
    imported: Count | None = None
    exported: Count | None = None


class MeterReader:
    def __init__(self, driver: Driver, solar: bool = False) -> None:
        """An inverter can stand in for a `solar` meter. Like a meter, it then reads below zero."""
        self._driver, layout = driver, driver.layout
        self._counters: tuple[Register | None, Register | None] = (None, None)
        if solar and layout.solar_w:
            self._power, self._sign = layout.solar_w, -driver.sign
        elif layout.meter:
            self._power, self._sign = layout.meter.power_w, driver.sign
            counters = layout.meter.import_wh, layout.meter.export_wh
            self._counters = counters if driver.sign > 0 else counters[::-1]
        else:
            raise driver.lacks("meter")
        self._power_scan = driver.scan(self._power)
        self._full_scan = driver.scan(self._power, *self._counters)

    async def sample(self, counters: bool = True, clock: Clock = time.monotonic) -> MeterSample:
        read_at = await self._driver.timed(
            self._full_scan if counters else self._power_scan, self._power, clock
        )
        power_kw = self._driver.kilo(self._power)
        counts = map(self._count, self._counters) if counters else ()
        return MeterSample(read_at, None if power_kw is None else self._sign * power_kw, *counts)

    def _count(self, counter: Register | None) -> Count | None:
        if counter is None or (kwh := self._driver.kilo(counter)) is None:
            return None
        step_kwh = abs(counter.step(self._driver.image) or 0.0) / 1000
        return Count(kwh, None if counter.type == "float32" else step_kwh * 2 ** (16 * len(counter.places)))


@dataclass(frozen=True, slots=True)
class BatterySample:
    time: float
    soc: float | None
    power_kw: float | None
    off_grid: bool


@dataclass(frozen=True, slots=True)
class Ratings:
    """None where the device does not say. The powers take in the installer's limits."""

    capacity_kwh: float | None = None
    max_charge_kw: float | None = None
    max_discharge_kw: float | None = None
    reserve_soc: float | None = None


class BatteryReader:
    def __init__(self, driver: Driver) -> None:
        if driver.layout.battery is None:
            raise driver.lacks("battery")
        self.driver = driver
        self.map: BatteryMap = driver.layout.battery
        self.packs: list[Pack] = [self.map]
        """Those that are fitted, once the settings have been read."""
        self._live = self._live_scan()
        self._settings = driver.scan(
            *(pack.soc_pct for pack in self.map.more_packs),
            *(pack.capacity_wh for pack in (self.map, *self.map.more_packs)),
            *(pack.max_charge_w for pack in (self.map, *self.map.more_packs)),
            *(pack.max_discharge_w for pack in (self.map, *self.map.more_packs)),
            *self.map.charge_limits_w,
            *self.map.discharge_limits_w,
            self.map.reserve_pct,
        )

    async def read_settings(self) -> None:
        image = self.driver.image
        await self._settings.read(image)
        fitted = [p for p in self.map.more_packs if self._size(p) and p.soc_pct.read(image) is not None]
        if fitted != self.packs[1:]:
            self.packs = [self.map, *fitted]
            self._live = self._live_scan()

    async def sample(self, clock: Clock = time.monotonic) -> BatterySample:
        driver, image = self.driver, self.driver.image
        read_at = await driver.timed(self._live, self.map.power_w, clock)
        power_kw = _total([driver.kilo(pack.power_w) for pack in self.packs])
        weights = [self._size(pack) or 1.0 for pack in self.packs]
        charges = [pack.soc_pct.read(image) for pack in self.packs]
        charge = _total([None if c is None else c * w for c, w in zip(charges, weights, strict=True)])
        return BatterySample(
            read_at,
            None if charge is None else charge / sum(weights) / 100,
            None if power_kw is None else driver.sign * power_kw,
            any(flag.is_set(image) for flag in self.map.off_grid),
        )

    def ratings(self, as_found: Image) -> Ratings:
        """`as_found` is the image without cobatt's own writes, which some devices keep in their limits."""
        return Ratings(
            _total([self._size(pack) for pack in self.packs]),
            self._most_kw([p.max_charge_w for p in self.packs], self.map.charge_limits_w, as_found),
            self._most_kw([p.max_discharge_w for p in self.packs], self.map.discharge_limits_w, as_found),
            self.driver.fraction(self.map.reserve_pct),
        )

    def _most_kw(
        self, ratings: list[Register | None], limits: tuple[Register, ...], as_found: Image
    ) -> float | None:
        rated_kw = _total([self._rating(rating) for rating in ratings])
        limits_w = [limit.read(as_found) for limit in limits]
        bounds = [max(limit_w, 0.0) / 1000 for limit_w in limits_w if limit_w is not None]
        return min([*bounds, rated_kw] if rated_kw else bounds, default=None)

    def _size(self, pack: Pack) -> float | None:
        return self._rating(pack.capacity_wh)

    def _rating(self, register: Register | None) -> float | None:
        value = self.driver.kilo(register)
        return value if value and value > 0 else None

    def _live_scan(self) -> Scan:
        readings = (source for pack in self.packs for source in (pack.soc_pct, pack.power_w))
        return self.driver.scan(*readings, *self.map.off_grid)


def _total(values: list[float | None]) -> float | None:
    return None if None in values else sum(value for value in values if value is not None)
