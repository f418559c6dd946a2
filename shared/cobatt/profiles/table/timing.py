"""Which of a table's columns hold the time, and on what clock."""

import re
from typing import NamedTuple

from cobatt.profiles.clock.instants import TimeColumns
from cobatt.profiles.clock.spellings import are_ranges, is_count, is_dated, read_clock, read_day
from cobatt.profiles.table.rows import Table

_TITLE_ZONE = re.compile(r"(?i:\W*time ?zone)\W+(UTC|[A-Z]\w+/[\w/+-]+)\s*")


class Timing(NamedTuple):
    stamp: TimeColumns
    end: TimeColumns | None
    """Given beside a start, it states each row's length."""
    ends: bool
    """Whether `stamp` ends its interval."""
    utc: bool
    zone: str = ""
    """Another clock that the file names, as written."""


def find_timing(table: Table) -> Timing:
    starts, ends = table.columns("start"), table.columns("end")
    if ranged := _find_range(table, starts):
        return ranged
    dated = [c for c in starts + ends if is_dated(table.example(c)) or is_count(table.example(c))]
    clocks = [c for c in starts + ends if c not in dated and read_clock(table.example(c))]
    # A column that has the time as well as the date needs no other; one in UTC is safest of all.
    dated.sort(key=lambda c: (c in ends, not _has_clock(table, c), not table.headings[c].is_utc))
    date = dated[0] if dated else (starts + ends)[0]
    clock = None
    if clocks and not _has_clock(table, date):
        clock = clocks[0]
    is_end = (date if clock is None else clock) in ends
    end = next((c for c in ends if c in clocks or ":" in table.example(c)), None)
    utc = any(table.headings[c].is_utc for c in (date, clock) if c is not None)
    until = None if is_end or end is None else TimeColumns(end)
    return Timing(TimeColumns(date, clock), until, is_end, utc, _zone(table, clock, date))


def states_clock(table: Table) -> bool:
    """Whether the times may be on a clock of their own, and so be read whatever zone the user gives."""
    timing = find_timing(table)
    stamp = table.example(timing.stamp.date_column)
    if timing.stamp.clock_column is not None:
        clock = read_clock(table.example(timing.stamp.clock_column))
    else:
        clock = day.clock if (day := read_day(stamp)) else None
    return bool(timing.utc or timing.zone or is_count(stamp) or (clock and clock.offset_s is not None))


def _find_range(table: Table, starts: list[int]) -> Timing | None:
    """A start and an end in one cell, with the date there too or in a column of its own."""
    # Beside a time of day, another column's range is the likes of a tariff's period.
    timed = any(_has_clock(table, column) for column in table.columns("start", "end"))
    for column in [*starts, *([] if timed else table.columns("other")[:5])]:
        if are_ranges([row[column] for row in table.sample]):
            dates = [c for c in (column, *starts) if is_dated(table.example(c))]
            if dates:
                stamp = TimeColumns(dates[0], None if dates[0] == column else column, side=0)
                utc, zone = table.headings[column].is_utc, _zone(table, column, dates[0])
                return Timing(stamp, TimeColumns(column, side=1), False, utc, zone)
    return None


def _has_clock(table: Table, column: int) -> bool:
    """Not if it is always midnight, which is how a spreadsheet stores a plain date."""
    cells = (row[column] for row in table.sample)
    return any(":" in cell and not re.search(r"[T ]0?0:00(:00)?$|12:00(:00)? ?AM$", cell) for cell in cells)


def _zone(table: Table, *columns: int | None) -> str:
    """From the time's heading, or else from a title such as `Time zone: Europe/Paris`."""
    headed = [table.headings[column].zone for column in columns if column is not None]
    titled = [said[1] for row in table.titles if (said := _TITLE_ZONE.fullmatch(" ".join(row)[:200]))]
    return next(filter(None, headed + titled), "")
