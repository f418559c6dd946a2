"""What the stand-ins share: the home that they are wired into, and the taking of writes."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

from pymodbus.constants import ExcCodes

from cobatt_services.simulator.modbus.device import SunSpecDevice
from cobatt_services.simulator.modbus.registers import BASE
from cobatt_services.simulator.physics.home import Home


@dataclass(frozen=True, slots=True)
class Wiring:
    home: Home
    name: str
    """As faults name it: `battery1`, `solar_meter`."""
    meter: SunSpecDevice
    """The home's meter. Its faults show in a device that passes its readings on."""
    solar_kw: float
    """The AC rating for the home's solar."""


class VendorDevice(SunSpecDevice):
    fault_kinds = SunSpecDevice.fault_kinds | {"ignored_writes"}

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring.home.spec.id, wiring.name, noise=0.0, seed=0)
        self._wiring, self._home = wiring, wiring.home
        self.writable: set[int] = set()

    def settings(self) -> dict[int, int]:
        """Every word that a client can write, as the device holds it."""
        return {address: self.registers.words[address - BASE] for address in self.writable}

    def advance(self, now: float) -> None:
        self._home.advance(now)

    def write(self, address: int, values: list[int]) -> ExcCodes | None:
        places = range(address, address + len(values))
        if not self.writable.issuperset(places):
            return ExcCodes.ILLEGAL_ADDRESS
        ignored = self.faults.get("ignored_writes")
        if ignored and ignored.writes != "stored":
            return ExcCodes.DEVICE_FAILURE if ignored.writes == "refused" else None
        before = self.settings()
        self._store(zip(places, values, strict=True))
        if not self._accepts(places):
            self._store(before.items())
            return ExcCodes.ILLEGAL_VALUE
        if not ignored:
            self._written(places)
        return None

    @abstractmethod
    def _written(self, places: range) -> None:
        """Act on a write that has been stored."""

    def _accepts(self, places: range) -> bool:
        """Whether the words just stored there are valid."""
        return True

    def _store(self, words: Iterable[tuple[int, int]]) -> None:
        for address, word in words:
            self.registers.words[address - BASE] = word

    def _allow(self, *names: str) -> None:
        self.writable.update(place for name in names for place in self._places(name))

    def _places(self, name: str) -> range:
        point = self.registers.points[name]
        return range(BASE + point.offset, BASE + point.offset + point.size)

    def _touched(self, places: range, *names: str) -> bool:
        return any(self._places(name).start in places for name in names)

    @property
    def _now(self) -> float:
        return self._home.meter.time

    @property
    def _watts_per_kw(self) -> float:
        return -1000.0 if "flipped_sign" in self.faults else 1000.0

    @property
    def _solar_w(self) -> float:
        return -1000 * self._home.solar.power_kw

    @property
    def _import_w(self) -> float | None:
        """None while the home's meter is not answering this device."""
        faults = self._wiring.meter.faults
        if "silence" in faults:
            return None
        return (-1000 if "flipped_sign" in faults else 1000) * self._home.meter.shown_kw()
