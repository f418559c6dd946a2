"""A device with its register map, and its values in cobatt's units."""

from collections.abc import Callable

from cobatt.devices.builtin import built_in_map
from cobatt.devices.device import Device
from cobatt.devices.registermap import SUNSPEC, RegisterMap
from cobatt.devices.registers import Register
from cobatt_services.gateway.drivers.points import Points, sunspec_unit
from cobatt_services.gateway.drivers.sunspec import build_map
from cobatt_services.gateway.modbus.errors import Unsuitable
from cobatt_services.gateway.modbus.link import Link, Unit
from cobatt_services.gateway.modbus.scan import Scan, Source

Clock = Callable[[], float]


class Driver:
    """A device, its map, and the words last read from it."""

    def __init__(self, device: Device, unit: Unit, layout: RegisterMap, points: Points | None = None) -> None:
        self.unit, self.layout = unit, layout
        self.points = points
        """What a SunSpec device said of itself."""
        self.sign = -1.0 if device.invert else 1.0
        self.image: dict[int, int] = {}

    @classmethod
    async def identify(cls, device: Device, link: Link) -> "Driver":
        """Only SunSpec needs the device for this."""
        if device.profile == SUNSPEC:
            unit = sunspec_unit(link, device.unit)
            points = await Points.survey(unit)
            return cls(device, unit, build_map(points, unit.number), points)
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
