"""A device's SunSpec holding registers, laid out from the published model definitions."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

BASE = 40_000
_MARKER = [0x5375, 0x6E53]
_END = [0xFFFF, 0]

Models = tuple[int | tuple[int, int], ...]
"""Each is a model, or a model with the number of copies of its repeating group."""


@dataclass(frozen=True, slots=True)
class Point:
    offset: int
    """From BASE."""
    size: int
    kind: str
    scale_factor: str | None
    writable: bool

    @property
    def signed(self) -> bool:
        return self.kind.startswith("int") or self.kind == "sunssf"

    def not_implemented(self) -> list[int]:
        if self.signed or self.kind == "pad":
            return [0x8000] + [0] * (self.size - 1)
        return [0 if self.kind.startswith(("acc", "string")) else 0xFFFF] * self.size


def _flatten(
    group: Mapping[str, Any], copies: int = 0, prefix: str = ""
) -> Iterator[tuple[str, Mapping[str, Any]]]:
    for point in group["points"]:
        yield prefix + point["name"], point
    for inner in group.get("groups", ()):
        for number in range(1, copies + 1) or [""]:
            yield from _flatten(inner, prefix=f"{inner['name']}{number}.")


@cache
def layout(models: Models) -> tuple[Mapping[str, Point], tuple[int, ...]]:
    """Each point by a name such as `713.SoC`, or `160.module2.DCW`, and the blank registers."""
    points: dict[str, Point] = {}
    words = list(_MARKER)
    for listed in models:
        model, copies = listed if isinstance(listed, tuple) else (listed, 0)
        definition = json.loads((files("sunspec2") / f"models/json/model_{model}.json").read_bytes())
        start = len(words)
        for name, entry in _flatten(definition["group"], copies):
            scale_factor = f"{model}.{entry['sf']}" if "sf" in entry else None
            point = Point(len(words), entry["size"], entry["type"], scale_factor, entry.get("access") == "RW")
            points[f"{model}.{name}"] = point
            words += point.not_implemented()
        words[start : start + 2] = [model, len(words) - start - 2]
    return points, tuple(words + _END)


def scale_factor_for(largest: float) -> int:
    """The finest power of ten at which `largest` fits a signed register."""
    return math.ceil(math.log10(largest / 32_000))


def encode(point: Point, raw: int) -> list[int]:
    """High word first. Too large a number wraps, as a counter does."""
    return [(raw >> shift) & 0xFFFF for shift in range(16 * point.size - 16, -16, -16)]


class Registers:
    """`raw` and `set_raw` deal in register contents; indexing applies the point's scale factor."""

    def __init__(self, models: Models) -> None:
        self.points, blank = layout(models)
        self.words = list(blank)

    def raw(self, name: str) -> int:
        point = self.points[name]
        value = 0
        for word in self.words[point.offset : point.offset + point.size]:
            value = value << 16 | word
        bits = 16 * point.size
        return value - (1 << bits) if point.signed and value >> (bits - 1) else value

    def set_raw(self, name: str, raw: int) -> None:
        point = self.points[name]
        if point.size == 1:
            self.words[point.offset] = raw & 0xFFFF
        else:
            self.words[point.offset : point.offset + point.size] = encode(point, raw)

    def set_text(self, name: str, text: str) -> None:
        point = self.points[name]
        data = text.encode("ascii", "replace")[: 2 * point.size].ljust(2 * point.size, b"\0")
        self.words[point.offset : point.offset + point.size] = [
            int.from_bytes(data[i : i + 2]) for i in range(0, len(data), 2)
        ]

    def __getitem__(self, name: str) -> float:
        return self.raw(name) * self._scale(name)

    def __setitem__(self, name: str, value: float) -> None:
        self.set_raw(name, round(value / self._scale(name)))

    def update(self, values: Mapping[str, float]) -> None:
        """Set several points in order, so a scale factor goes before the points that use it."""
        for name, value in values.items():
            self[name] = value

    def _scale(self, name: str) -> float:
        scale_factor = self.points[name].scale_factor
        return 1.0 if scale_factor is None else 10.0 ** self.raw(scale_factor)
