"""Walking a device's chain of SunSpec models, and finding points in it by name."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from cobatt.devices.registers import Register, Text
from cobatt_services.gateway.modbus.errors import NOT_THERE, Refused, Unsuitable
from cobatt_services.gateway.modbus.link import Unit

BASES = (40000, 0, 50000)
_MARKER = (0x5375, 0x6E53)
_END = 0xFFFF
_HEADER = 2
_MOST_MODELS = 200
_PLAIN_TYPES = {
    "enum16": "uint16",
    "bitfield16": "uint16",
    "count": "uint16",
    "enum32": "uint32",
    "bitfield32": "uint32",
}


class _Point(NamedTuple):
    offset: int
    size: int
    type: str
    scale_factor: str | None


@cache
def _definition(model: int) -> dict[str, _Point]:
    """The points of a model by name, from the SunSpec Alliance's files, then those of its first group."""
    group = json.loads((files("sunspec2") / "models" / "json" / f"model_{model}.json").read_bytes())["group"]
    inner = group.get("groups", [])[:1]
    named = [(point["name"], point) for point in group["points"]]
    named += [(f"{g['name']}.{point['name']}", point) for g in inner for point in g["points"]]
    points, offset = {}, 0
    for name, point in named:
        points[name] = _Point(offset, point["size"], point["type"], point.get("sf"))
        offset += point["size"]
    return points


@dataclass(frozen=True, slots=True)
class Model:
    id: int
    address: int
    """Of its ID register."""
    length: int

    def point(self, name: str, repeat: int = 0) -> dict[str, Any]:
        """The fields of a `Register` for a point, in the `repeat`th copy of its group if it has one."""
        points = _definition(self.id)
        point = points[name]
        return {
            "address": self._address(name, repeat),
            "type": _PLAIN_TYPES.get(point.type, point.type),
            "scale_factor": self._address(point.scale_factor) if point.scale_factor else None,
        }

    def register(self, name: str, repeat: int = 0) -> Register:
        return Register(**self.point(name, repeat))

    def text(self, name: str, repeat: int = 0) -> Text:
        return Text(address=self._address(name, repeat), length=_definition(self.id)[name].size)

    @property
    def repeats(self) -> int:
        fixed = sum(point.size for name, point in _definition(self.id).items() if "." not in name)
        return (self.length + _HEADER - fixed) // self._group_size

    def holds(self, name: str) -> bool:
        """Whether the device's length, which may be short of the standard's, takes in the point."""
        points = _definition(self.id)
        if name not in points:
            return False
        needed = [points[each] for each in (name, points[name].scale_factor) if each]
        return all(point.offset + point.size <= self.length + _HEADER for point in needed)

    @property
    def _group_size(self) -> int:
        return sum(point.size for name, point in _definition(self.id).items() if "." in name)

    def _address(self, name: str, repeat: int = 0) -> int:
        return self.address + _definition(self.id)[name].offset + repeat * self._group_size


async def has_marker(unit: Unit, base: int) -> bool:
    return await _read_if_there(unit, base, len(_MARKER)) == _MARKER


async def find_base(unit: Unit) -> int:
    for base in BASES:
        if await has_marker(unit, base):
            return base
    raise Unsuitable(
        f"unit {unit.number} answers, but has no SunSpec marker at register 40000, 0 or 50000; "
        "try another unit, or the vendor's profile"
    )


async def walk(unit: Unit, base: int) -> list[Model]:
    models: list[Model] = []
    address = base + len(_MARKER)
    while len(models) < _MOST_MODELS and address + _HEADER <= 0x10000:
        # A device need not have a length after the end marker, and then it refuses this read.
        header = await _read_if_there(unit, address, _HEADER)
        if header is None or header[0] in (0, _END) or address + _HEADER + header[1] > 0xFF00:
            break
        models.append(Model(header[0], address, header[1]))
        address += _HEADER + header[1]
    return models


async def _read_if_there(unit: Unit, address: int, count: int) -> tuple[int, ...] | None:
    try:
        return await unit.read("holding", address, count)
    except Refused as refusal:
        if refusal.code in (*NOT_THERE, 4):  # Some devices call an unmapped address a failure.
            return None
        raise
