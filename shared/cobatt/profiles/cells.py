"""Columns of cells, gathered a batch at a time into arrays."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cobatt.profiles.options import Units
from cobatt.profiles.readings import Ints
from cobatt.reading.text import LineError, quote
from cobatt.units import Floats

_BLANKS = {
    *("", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", "na", "n/a", "#n/a", "nan", "null", "none"),
    "no ct",  # an energy monitor's input with no clamp on it
}
_NUMBER = re.compile(
    r"(?P<whole>[-+]?(?:\d*|[1-9]\d{0,2}(?P<group>[ '.,])\d{3}(?:(?P=group)\d{3})*))"
    r"(?:(?!(?P=group))[.,](?P<fraction>\d*))?(?P<exponent>e[-+]?\d+)?\s*(?P<unit>k?wh?)?",
    re.ASCII,
)
_EITHER_WAY = re.compile(r"\s*[-+]?[1-9]\d{0,2}([.,])\d{3}\s*(?:[Ww][Hh]?\s*)?")
"""1,234 and 1.234 could each be about one or about a thousand."""
_LARGEST = 1e15
_MOST_THOUSANDS = 100
"""No home draws 100,000 W, so 230.000 is not in thousands."""


class Labels(dict[str, int]):
    """A column that takes few values, kept as a number for each."""

    def __init__(self) -> None:
        super().__init__()
        self._parts: list[Ints] = []

    def __missing__(self, text: str) -> int:
        self[text] = len(self)
        return self[text]

    def add(self, cells: Iterable[str]) -> None:
        self._parts.append(np.fromiter(map(self.__getitem__, cells), np.int64))

    def codes(self) -> Ints:
        """For each row, the position of its text among the keys."""
        self._parts = [np.concatenate(self._parts)] if len(self._parts) > 1 else self._parts
        return self._parts[0]

    def first_row(self, text: str) -> int:
        return int(np.argmax(self.codes() == self[text]))


class Numbers:
    """A column of readings in one unit. A blank cell is NaN."""

    def __init__(self, heading: str, unit: Units) -> None:
        self.heading, self.unit = heading, unit
        self._parts: list[Floats] = []
        self._either_way: list[NDArray[np.bool_]] = []
        self._doubt: tuple[int, str] | None = None
        self._decimal_marks: set[str] = set()

    def add(self, cells: Sequence[str], lines: Ints) -> None:
        joined = "\0".join(cells)  # no cell holds a NUL, and one replacement is faster than thousands
        pointed = joined.replace(",", ".").split("\0") if "," in joined else cells
        try:
            values = np.fromiter(map(float, pointed), np.float64, len(cells))
        except ValueError:
            parsed = {cell: self._parse(cell) for cell in set(cells)}
            values = np.fromiter(map(parsed.__getitem__, cells), np.float64, len(cells))
        if (unusable := np.abs(values) > _LARGEST).any():
            row = int(unusable.argmax())
            problem = f"{quote(cells[row])} under {quote(self.heading)} is not a usable number of {self.unit}"
            raise LineError(int(lines[row]), f"{problem}; leave the cell empty to mark a gap")
        self._parts.append(values)
        if not self.unit.startswith("k"):
            self._watch_for_thousands(cells, lines)

    def values(self) -> Floats:
        """In kW or kWh."""
        values, self._parts = np.concatenate(self._parts), []
        if self.unit.startswith("k"):
            return values
        either_way = np.concatenate(self._either_way)
        if self._doubt and self._in_thousands(*self._doubt, values[either_way], values[~either_way]):
            return np.where(either_way, values, values / 1000)
        return values / 1000

    def _parse(self, cell: str) -> float:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            return _parse_unusual(cell, self.unit)

    def _watch_for_thousands(self, cells: Sequence[str], lines: Ints) -> None:
        distinct = set(cells)
        doubtful = set(filter(_EITHER_WAY.fullmatch, distinct))
        rows = np.fromiter(map(doubtful.__contains__, cells), np.bool_, len(cells))
        self._either_way.append(rows)
        if doubtful and self._doubt is None:
            self._doubt = int(lines[rows.argmax()]), cells[int(rows.argmax())]
        sure = "\n".join(distinct - doubtful)
        self._decimal_marks |= {m for m in ".," if re.search(rf"[{m}]\d+(?![\d.,])", sure)}

    def _in_thousands(self, line: int, cell: str, doubtful: Floats, others: Floats) -> bool:
        mark = "." if "." in cell else ","
        if mark in self._decimal_marks or np.abs(doubtful).max() >= _MOST_THOUSANDS:
            return False
        if self._decimal_marks or (np.abs(others) >= 100).any():
            return True
        raise LineError(
            line,
            f"{quote(cell)} under {quote(self.heading)} could be {self._parse(cell):g} or "
            f"{1000 * self._parse(cell):g} {self.unit}; drop the thousands separator, or a decimal",
        )


@lru_cache(maxsize=50_000)
def _parse_unusual(cell: str, unit: Units) -> float:
    """A blank, or a number with grouped digits or its unit. Infinity stands for anything else."""
    text = unicodedata.normalize("NFKC", cell[:100]).replace("\N{MINUS SIGN}", "-").strip(" \t'").lower()
    if text in _BLANKS:
        return math.nan
    match = _NUMBER.fullmatch(text)
    if not match or match["unit"] not in (None, unit.lower()) or not re.search(r"\d", text):
        return math.inf
    whole = match["whole"].replace(match["group"] or " ", "")
    try:
        return float(f"{whole}.{match['fraction'] or ''}{match['exponent'] or ''}")
    except ValueError:
        return math.inf
