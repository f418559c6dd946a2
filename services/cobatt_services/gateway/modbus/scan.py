"""Reading a set of values in as few requests as the device allows."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

from cobatt.devices.registermap import MAX_READ
from cobatt.devices.registers import INPUT_TABLE, Spans
from cobatt_services.gateway.modbus.errors import NOT_THERE, Refused
from cobatt_services.gateway.modbus.link import Unit

_RETRY_WALL_S = 600.0
"""A refusal may have been a passing one, so what was split up or left out is tried whole again."""


class Source(Protocol):
    def spans(self) -> Iterator[Spans]: ...


@dataclass(frozen=True, slots=True)
class _Block:
    places: range
    parts: tuple["_Block", ...] = ()
    """What to read instead if the device refuses the whole."""


class Scan:
    """Many devices refuse a read that spans an unused register, so a refused read is split up."""

    def __init__(
        self, unit: Unit, sources: Iterable[Source | None], most: int = MAX_READ, max_gap: int = MAX_READ
    ) -> None:
        self._unit = unit
        groups: list[_Block] = []
        for spans in {spans for source in sources if source for spans in source.spans()}:
            singles = [_Block(places) for places in spans]
            together = _cover(singles)
            groups += [together] if len(together.places) <= most else singles
        self._whole = _merge(groups, most, max_gap)
        self._blocks: list[_Block] = []
        self._retry_at = 0.0

    async def read(self, image: dict[int, int], arrived: Callable[[range], None] | None = None) -> None:
        """Bring `image` up to date, telling `arrived` of each reply. Words that are refused are left out."""
        if (now := time.monotonic()) >= self._retry_at:
            self._blocks, self._retry_at = list(self._whole), now + _RETRY_WALL_S
        index = 0
        while index < len(self._blocks):
            block = self._blocks[index]
            is_input, address = divmod(block.places.start, INPUT_TABLE)
            try:
                words = await self._unit.read("input" if is_input else "holding", address, len(block.places))
            except Refused as refusal:
                if refusal.code not in NOT_THERE:
                    raise
                self._blocks[index : index + 1] = block.parts
                if not block.parts:
                    for place in block.places:
                        image.pop(place, None)
            else:
                image.update(zip(block.places, words, strict=True))
                index += 1
                if arrived:
                    arrived(block.places)


def _cover(blocks: list[_Block]) -> _Block:
    if len(blocks) == 1:
        return blocks[0]
    places = range(min(b.places.start for b in blocks), max(b.places.stop for b in blocks))
    return _Block(places, tuple(blocks))


def _merge(blocks: list[_Block], most: int, max_gap: int) -> list[_Block]:
    runs: list[list[_Block]] = []
    for block in sorted(blocks, key=lambda block: (block.places.start, block.places.stop)):
        if runs and _joins(_cover(runs[-1]).places, block.places, most, max_gap):
            runs[-1].append(block)
        else:
            runs.append([block])
    return [_cover(run) for run in runs]


def _joins(run: range, places: range, most: int, max_gap: int) -> bool:
    return places.start - run.stop <= max_gap and places.stop - run.start <= most
