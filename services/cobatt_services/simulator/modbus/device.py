"""What every simulated device shares: answering requests, well or badly."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from random import Random

from pymodbus.constants import ExcCodes

from cobatt_services.simulator.faults import Fault, FaultKind
from cobatt_services.simulator.modbus.registers import BASE, Models, Registers, encode

NOMINAL_V = 240.0
NOMINAL_HZ = 60.0


class SunSpecDevice(ABC):
    models: Models
    maker = "cobatt"
    product: str
    version = "1"
    latency_s = 0.0
    """Wall seconds for each request."""
    fault_kinds: frozenset[FaultKind] = frozenset({"silence", "delay", "garbage", "reset", "flipped_sign"})

    def __init__(self, home: str | None, name: str, noise: float, seed: int) -> None:
        """`noise` is the standard deviation of a reading, as a share of the device's rating."""
        self.home, self.name = home, name
        self.registers = Registers(self.models)
        self.faults: Mapping[FaultKind, Fault] = {}
        self._noise = noise
        self._random = Random(f"{seed}/{home}/{name}")
        labels = {"Mn": self.maker, "Md": self.product, "Vr": self.version, "SN": f"{home or 'site'}-{name}"}
        for point, text in labels.items():
            self.registers.set_text(f"1.{point}", text)

    @abstractmethod
    def advance(self, now: float) -> None:
        """Bring whatever the device measures up to date."""

    @abstractmethod
    def measure(self, start: int, end: int) -> None:
        """Fill in the live points, at least those between these offsets."""

    @abstractmethod
    def reset(self) -> None:
        """Lose what a restart would."""

    def set_faults(self, faults: Mapping[FaultKind, Fault]) -> None:
        self.faults = faults

    def write(self, address: int, values: list[int]) -> ExcCodes | None:
        return ExcCodes.ILLEGAL_ADDRESS

    def read_input(self, address: int, count: int) -> list[int] | ExcCodes:
        return ExcCodes.ILLEGAL_FUNCTION

    def read(self, address: int, count: int) -> list[int] | ExcCodes:
        start, end = address - BASE, address - BASE + count
        words = self.registers.words
        if start < 0 or end > len(words):
            return ExcCodes.ILLEGAL_ADDRESS
        self.measure(start, end)
        if garbage := self.faults.get("garbage"):
            if garbage.point is None:
                return [self._random.getrandbits(16) for _ in range(count)]
            point, words = self.registers.points[garbage.point], list(words)
            spoilt = point.not_implemented() if garbage.raw is None else encode(point, garbage.raw)
            words[point.offset : point.offset + point.size] = spoilt
        return words[start:end]

    def _noisy(self, value: float, rating: float) -> float:
        return value + self._random.gauss(0.0, self._noise * rating)
