"""Reading a battery: its charge and power, whether the grid is there, and its ratings."""

import math
import time
from dataclasses import dataclass

from cobatt.devices.registermap import BatteryMap, Pack
from cobatt.devices.registers import Image, Register
from cobatt.site.model import Battery
from cobatt_services.gateway.drivers.driver import Clock, Driver
from cobatt_services.gateway.modbus.scan import Scan

_NOMINAL_HZ = (50.0, 60.0)
_ISLAND_HZ = 1.0
"""No public grid strays this far for long. An inverter on its own does, to hold back other generators."""
_ASLEEP_HZ = 1.0
_ABSURD_FILL_H = 40.0
"""No home battery takes this long to fill at its rated power."""


@dataclass(frozen=True, slots=True)
class BatterySample:
    time: float
    soc: float | None
    power_kw: float | None
    off_grid: bool
    on_grid: bool = False
    """Both are false for a device that cannot tell."""
    solar_kw: float = 0.0
    """The solar that its setpoint includes."""


@dataclass(frozen=True, slots=True)
class Ratings:
    """None where the device does not say. The powers take in the installer's limits."""

    capacity_kwh: float | None = None
    max_charge_kw: float | None = None
    max_discharge_kw: float | None = None
    reserve_soc: float | None = None
    rated_charge_kw: float | None = None
    """The battery's own, before any limit."""
    rated_discharge_kw: float | None = None
    absurd_kw: tuple[float, ...] = ()
    """Ratings that it gives, and that are not believed."""


class BatteryReader:
    def __init__(self, driver: Driver) -> None:
        if driver.layout.battery is None:
            raise driver.lacks("battery")
        self.driver = driver
        self.map: BatteryMap = driver.layout.battery
        self._solar_w = self.map.control.includes_solar_w if self.map.control else None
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

    @property
    def most_port_kw(self) -> float:
        """The AC rating of a SunSpec device, for its solar and its battery together."""
        points = self.driver.points
        watts = points and (points.value("702.WMax") or points.value("702.WMaxRtg"))
        return watts / 1000 if watts else math.inf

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
        off_grid = self._is_off_grid()
        return BatterySample(
            read_at,
            None if charge is None else charge / sum(weights) / 100,
            None if power_kw is None else driver.sign * power_kw,
            off_grid,
            not off_grid and self._is_on_grid(),
            driver.kilo(self._solar_w) or 0.0,
        )

    def ratings(self, as_found: Image, nameplate: Battery | None = None) -> Ratings:
        """`as_found` is the image without cobatt's own writes, which some devices keep in their limits.

        A rating is absurd if it is far too small for the capacity, unless the site file's is near it.
        """
        capacity_kwh = _total([self._size(pack) for pack in self.packs])
        rated_kw = [
            self._rated_kw([pack.max_charge_w for pack in self.packs]),
            self._rated_kw([pack.max_discharge_w for pack in self.packs]),
        ]
        least_kw = (capacity_kwh or (nameplate.capacity_kwh if nameplate else 0.0)) / _ABSURD_FILL_H
        if nameplate:
            least_kw = min(least_kw, nameplate.max_charge_kw / 2, nameplate.max_discharge_kw / 2)
        absurd_kw = tuple(kw for kw in rated_kw if kw and kw < least_kw)
        charge_kw, discharge_kw = (None if kw in absurd_kw else kw for kw in rated_kw)

        def most_kw(own_kw: float | None, limits: tuple[Register, ...]) -> float | None:
            limits_w = [limit.read(as_found) for limit in limits]
            bounds = [own_kw, *(max(limit_w, 0.0) / 1000 for limit_w in limits_w if limit_w is not None)]
            # A limit that nobody has lowered repeats the rating.
            return min((kw for kw in bounds if kw is not None and kw not in absurd_kw), default=None)

        return Ratings(
            capacity_kwh,
            most_kw(charge_kw, self.map.charge_limits_w),
            most_kw(discharge_kw, self.map.discharge_limits_w),
            self.driver.fraction(self.map.reserve_pct),
            charge_kw,
            discharge_kw,
            absurd_kw,
        )

    def _rated_kw(self, ratings: list[Register | None]) -> float | None:
        """A pack that gives none is taken to be like the others, for its size."""
        sizes = [self._size(pack) or 1.0 for pack in self.packs]
        known = [(kw, size) for kw, size in zip(map(self._rating, ratings), sizes, strict=True) if kw]
        return sum(kw for kw, _ in known) * (sum(sizes) / sum(size for _, size in known)) if known else None

    def _is_off_grid(self) -> bool:
        image, frequency = self.driver.image, self.map.frequency_hz
        hertz = (frequency.read(image) if frequency else None) or 0.0
        islanded = hertz > _ASLEEP_HZ and min(abs(hertz - nominal) for nominal in _NOMINAL_HZ) > _ISLAND_HZ
        return islanded or any(flag.is_set(image) for flag in self.map.off_grid)

    def _is_on_grid(self) -> bool:
        """The usual frequency proves nothing: many inverters keep to it on their own."""
        image = self.driver.image
        if self.map.on_grid is None:
            return any(flag.raw(image) is not None for flag in self.map.off_grid)
        return any(flag.is_set(image) for flag in self.map.on_grid)

    def _size(self, pack: Pack) -> float | None:
        return self._rating(pack.capacity_wh)

    def _rating(self, register: Register | None) -> float | None:
        value = self.driver.kilo(register)
        return value if value and value > 0 else None

    def _live_scan(self) -> Scan:
        readings = (source for pack in self.packs for source in (pack.soc_pct, pack.power_w))
        grid = (*self.map.off_grid, *(self.map.on_grid or ()), self.map.frequency_hz)
        return self.driver.scan(*readings, *grid, self._solar_w)


def _total(values: list[float | None]) -> float | None:
    return None if None in values else sum(value for value in values if value is not None)
