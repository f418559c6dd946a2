"""A table's date and time columns, as instants."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import compress
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from cobatt.errors import InputError
from cobatt.profiles.cells import Labels
from cobatt.profiles.clock.spellings import (
    FIRST_YEAR,
    LAST_YEAR,
    Clock,
    Day,
    range_sides,
    read_clock,
    read_counts,
    read_day,
    split_stamps,
)
from cobatt.profiles.options import DateOrder
from cobatt.profiles.readings import Ints, Source
from cobatt.reading.text import LineError, quote
from cobatt.units import DAY_S, Floats

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 - a reading of the wall clock, not an instant


@dataclass(frozen=True)
class Utility:
    """What a utility's layout implies but does not say."""

    name: str
    timezone: str | None
    date_order: DateOrder | None
    states_zone: bool = False
    """The file or its format fixes the zone, so no option changes it."""
    fixed_day: bool = False
    """A day has the same rows whatever the clocks do."""


class WallTimes(NamedTuple):
    seconds: Floats
    """Since 1970, on the clock that the file was written by."""
    offset_s: Floats
    """From UTC; NaN where the file gives none."""


class Instants(NamedTuple):
    """Unix seconds by the offsets before and after a clock change.

    They differ only in the hour that it repeats (`after` is later) or skips (`after` is earlier).
    """

    before: Ints
    after: Ints


class TimeColumns:
    """One column of timestamps, or one of dates beside one of times."""

    def __init__(self, date_column: int, clock_column: int | None = None, side: int | None = None) -> None:
        """Where the times are ranges, `side` is 0 for their starts and 1 for their ends."""
        self.date_column, self.clock_column, self._side = date_column, clock_column, side
        self._dates, self._clocks = Labels(), Labels()

    def add(self, columns: Sequence[Sequence[str]]) -> None:
        clocks: Iterable[str]
        if self.clock_column is None:
            dates, clocks = split_stamps(columns[self.date_column], self._side)
        else:
            (dates, _), timed = split_stamps(columns[self.date_column]), columns[self.clock_column]
            clocks = timed if self._side is None else range_sides(timed, self._side)
        self._dates.add(dates)
        self._clocks.add(clocks)

    def add_clocks(self, columns: Sequence[Sequence[str]]) -> None:
        """In place of `add`, for a single column of which only `clock_times` will be asked."""
        _, clocks = split_stamps(columns[self.date_column], self._side)
        self._clocks.add(clocks)

    def clock_times(self, lines: Ints) -> WallTimes:
        """The time of day alone."""
        clocks = []
        for text in self._clocks:
            clock = read_clock(text) if text.strip() or self.clock_column is not None else Clock()
            if clock is None:
                line = lines[self._clocks.first_row(text)]
                raise LineError(int(line), f"{quote(text.strip())} is not a time of day such as 16:30")
            clocks.append(clock)
        seconds, offset_s = np.array(clocks, dtype=np.float64).T
        return WallTimes(seconds[self._clocks.codes()], offset_s[self._clocks.codes()])

    def wall_times(self, lines: Ints, source: Source, utility: Utility | None) -> WallTimes:
        seconds, offsets = read_counts(self._dates)
        days = {text: self._day(text, lines) for text in compress(self._dates, np.isnan(seconds))}
        order = source.options.date_order or self._order(days, lines, source, utility)
        for text, day in days.items():
            if (number := day.number(order)) is None:
                first = "day" if order == "dmy" else "month"
                line = int(lines[self._dates.first_row(text)])
                raise LineError(line, f"{quote(text.strip())} is not a date if the {first} comes first")
            code = self._dates[text]
            seconds[code], offsets[code] = number * DAY_S + day.clock.seconds, day.clock.offset_s
        clocks, codes = self.clock_times(lines), self._dates.codes()
        offset_s = np.where(np.isnan(clocks.offset_s), offsets[codes], clocks.offset_s)
        return WallTimes(seconds[codes] + clocks.seconds, offset_s)

    def _day(self, text: str, lines: Ints) -> Day:
        if day := read_day(text):
            return day
        problem = f"{quote(text.strip(' T'))} is not a date" if text.strip() else "has no date"
        line = int(lines[self._dates.first_row(text)])
        raise LineError(line, f"{problem}; write one like 2024-01-31, from {FIRST_YEAR} to {LAST_YEAR}")

    def _order(self, days: dict[str, Day], lines: Ints, source: Source, utility: Utility | None) -> DateOrder:
        open_days = {text: day for text, day in days.items() if day.dmy != day.mdy}
        for day in open_days.values():
            if day.dmy is None or day.mdy is None:
                return "dmy" if day.mdy is None else "mdy"
        if all(day.dotted for day in open_days.values()):
            return "dmy"
        if utility and utility.date_order:
            return utility.date_order
        text = next(iter(open_days))
        raise LineError(
            int(lines[self._dates.first_row(text)]),
            f"{quote(text.strip())} could have the day or the month first, and no other date settles it; "
            f"use {source.options.advice('date_order', 'dmy', 'mdy')}",
        )


def to_instants(wall: WallTimes, source: Source, utility: Utility | None) -> Instants:
    seconds = np.rint(wall.seconds).astype(np.int64)
    local = np.isnan(wall.offset_s)
    before = seconds - np.nan_to_num(wall.offset_s).astype(np.int64)
    if not local.any():
        return Instants(before, before)
    after = before.copy()
    offsets = _offsets(seconds[local], _zone(source, utility))
    before[local] -= offsets[0]
    after[local] -= offsets[1]
    return Instants(before, after)


def _zone(source: Source, utility: Utility | None) -> ZoneInfo:
    options = source.options
    if utility and utility.timezone and utility.states_zone:
        if options.timezone not in (None, utility.timezone):
            source.note(f"gives its own clock, {utility.timezone}, so is not read on {options.timezone}'s")
        return ZoneInfo(utility.timezone)
    if utility:
        source.layout_zone = utility.timezone
    if options.timezone:
        if utility and utility.timezone not in (None, options.timezone):
            advice = options.advice("timezone", str(utility.timezone))
            source.note(
                f"was read on the clock of {options.timezone}; if it is {utility.name}'s, use {advice}"
            )
        return ZoneInfo(options.timezone)
    if utility and utility.timezone:
        source.note(f"has {utility.name}'s layout, so was read on the clock of {utility.timezone}")
        return ZoneInfo(utility.timezone)
    advice = options.advice("timezone", "America/Los_Angeles")
    raise InputError(f"has times with no UTC offset; name their clock, as in {advice}")


def _offsets(seconds: Ints, zone: ZoneInfo) -> tuple[Ints, Ints]:
    """Asks the zone about each day, and about single minutes only on a day that its clock changes."""

    def offsets(walls: Ints, fold: int) -> Ints:
        local = (_EPOCH + timedelta(seconds=wall) for wall in walls.tolist())
        found = [zone.utcoffset(time.replace(fold=fold)) or timedelta() for time in local]
        return np.array([offset.total_seconds() for offset in found], dtype=np.int64)

    day = seconds // DAY_S
    present = np.bincount(day) > 0
    midnights, index = np.flatnonzero(present) * DAY_S, (np.cumsum(present) - 1)[day]
    opening = offsets(midnights, 0)
    changing = (opening != offsets(midnights + DAY_S - 1, 1))[index]
    before, after = opening[index], opening[index]
    minutes, inverse = np.unique((seconds[changing] + 30) // 60 * 60, return_inverse=True)
    before[changing], after[changing] = offsets(minutes, 0)[inverse], offsets(minutes, 1)[inverse]
    return before, after
