"""Registers at a maker's own addresses, outside any SunSpec model."""

import struct
from collections.abc import Iterable
from random import Random

from pymodbus.constants import ExcCodes

from cobatt_services.simulator.vendors.device import Wiring
from cobatt_services.simulator.vendors.storage import Storage


class Table(dict[int, int]):
    """Words by address. Values go in and out by `struct`'s codes: `H`, `h`, `I`, `i` and `f`."""

    def __init__(self, low_first: bool = False) -> None:
        self._order = -1 if low_first else 1

    def block(self, first: int, last: int) -> None:
        """Addresses that answer 0 until they are given a value."""
        self.update(dict.fromkeys(range(first, last + 1), 0))

    def put(self, address: int, code: str, value: float) -> None:
        data = struct.pack(f">{code}", value if code == "f" else round(value))
        self.update(enumerate(struct.unpack(f">{len(data) // 2}H", data)[:: self._order], address))

    def number(self, address: int, code: str) -> float:
        words = [self[address + n] for n in range(struct.calcsize(code) // 2)][:: self._order]
        return float(struct.unpack(f">{code}", struct.pack(f">{len(words)}H", *words))[0])

    def text(self, address: int, length: int, text: str) -> None:
        self.update(enumerate(struct.unpack(f">{length}H", text.encode().ljust(2 * length, b"\0")), address))

    def answer(self, address: int, count: int, noise: Random | None) -> list[int] | ExcCodes:
        places = range(address, address + count)
        if any(place not in self for place in places):
            return ExcCodes.ILLEGAL_ADDRESS
        return [noise.getrandbits(16) if noise else self[place] for place in places]


class NumberedStorage(Storage):
    models = (1,)
    low_first = False

    def __init__(self, wiring: Wiring) -> None:
        self.holding, self.inputs = Table(self.low_first), Table(self.low_first)
        super().__init__(wiring)

    def settings(self) -> dict[int, int]:
        return {address: self.holding[address] for address in self.writable}

    def read(self, address: int, count: int) -> list[int] | ExcCodes:
        return self._answer(self.holding, address, count)

    def read_input(self, address: int, count: int) -> list[int] | ExcCodes:
        return self._answer(self.inputs, address, count)

    def _answer(self, table: Table, address: int, count: int) -> list[int] | ExcCodes:
        self.measure(address, address + count)
        return table.answer(address, count, self._random if "garbage" in self.faults else None)

    def _store(self, words: Iterable[tuple[int, int]]) -> None:
        self.holding.update(words)
