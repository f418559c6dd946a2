"""The two ways a table is laid out: a row for each interval, or a row for each day."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from cobatt.errors import InputError
from cobatt.profiles.cells import Labels, Numbers
from cobatt.profiles.clock.instants import TimeColumns, Utility, WallTimes, to_instants
from cobatt.profiles.clock.intervals import Rows, Series, place
from cobatt.profiles.clock.spellings import clock_seconds
from cobatt.profiles.limits import MAX_HOMES
from cobatt.profiles.readings import Channel, Ints, NoReadings, RawSeries, Source, home_id
from cobatt.profiles.table.columns import Timing, find_home_column, find_timing, find_unit, find_values
from cobatt.profiles.table.headings import unit_of
from cobatt.profiles.table.rows import Table, find_table
from cobatt.reading.text import LineError, quote
from cobatt.units import DAY_S, HOUR_S

# PG&E writes its dates year first, so any other order is a spreadsheet's doing and could be either.
_PGE = Utility("PG&E", "America/Los_Angeles", None)
_PGE_HEADINGS = [{"type"}, {"date"}, {"start", "time"}, {"end", "time"}]
_AUSGRID = Utility("Ausgrid", "Australia/Sydney", "dmy")
_AUSGRID_CHANNELS: dict[str, Channel] = {"GC": "load", "CL": "controlled load", "GG": "solar"}


def read_table(utf8: bytes, source: Source) -> list[RawSeries]:
    table = find_table(utf8)
    if not table.sample:
        raise NoReadings(f"has no readings below its header on line {table.header_line}")
    read = _read_days if len(table.columns("slot")) >= DAY_S // HOUR_S else _read_intervals
    return list(read(table, source))


def _read_intervals(table: Table, source: Source) -> Iterator[RawSeries]:
    """Our own columns, a column for each home, and PG&E's downloads."""
    timing, columns, home_column = find_timing(table), find_values(table, source), find_home_column(table)
    words = [heading.words for heading in table.headings]
    utility = _PGE if all(heading in words for heading in _PGE_HEADINGS) else None
    numbers = {c.column: Numbers(table.headings[c.column].text, c.unit) for c in columns}
    notes = [c for c, heading in enumerate(words) if heading == {"notes"}]
    labels = {c: Labels() for c in (home_column, *table.columns("unit"), *notes) if c is not None}
    lines = _gather(table, source, [timing.stamp, *filter(None, [timing.end])], numbers, labels)
    for column in table.columns("unit")[:1]:
        _check_one_unit(labels[column], lines)
    for column in notes:
        estimated = np.array(["estimated" in text.casefold() for text in labels[column]])
        source.note("the reading is marked as estimated", lines[estimated[labels[column].codes()]])
    wall = timing.stamp.wall_times(lines, source, utility)
    if timing.utc:
        wall = WallTimes(wall.seconds, np.nan_to_num(wall.offset_s))
    rows = Rows(
        source,
        lines,
        to_instants(wall, source, utility),
        [Series(c.home, c.channel, c.unit, numbers[c.column].values()) for c in columns],
        _stated_lengths(timing, wall, lines),
        timing.ends,
        utility is not None,
    )
    if home_column is None:
        yield from place(rows)
        return
    for home, chosen in _rows_by_home(labels[home_column], lines):
        part = rows.take(chosen)
        part.series[:] = [series._replace(home=home) for series in part.series]
        yield from place(part)


def _read_days(table: Table, source: Source) -> Iterator[RawSeries]:
    """Ausgrid's layout, in which the headings are times of day."""
    slots, home_column = table.columns("slot"), find_home_column(table)
    category = next(iter(table.columns("category")), None)
    utility = None if category is None else _AUSGRID
    unit = "kWh" if utility else find_unit(table, slots[0], source)
    step_s, starts = _slot_starts(table, slots)
    dates = TimeColumns(find_timing(table).stamp.date_column)
    numbers = {column: Numbers(table.headings[column].text, unit) for column in slots}
    labels = {column: Labels() for column in (home_column, category) if column is not None}
    lines = _gather(table, source, [dates], numbers, labels)
    seconds = (dates.wall_times(lines, source, utility).seconds[:, None] + starts).ravel()
    rows = Rows(
        source,
        lines.repeat(len(slots)),
        to_instants(WallTimes(seconds, np.full(len(seconds), np.nan)), source, utility),
        [Series(None, "load", unit, np.column_stack([numbers[c].values() for c in slots]).ravel())],
        np.full(len(seconds), step_s),
        from_utility=True,
    )
    channels = np.full(len(lines), "load") if category is None else _channels(labels[category], lines)
    homes = (
        [(None, np.arange(len(lines)))] if home_column is None else _rows_by_home(labels[home_column], lines)
    )
    for home, chosen in homes:
        for channel in _AUSGRID_CHANNELS.values():
            if len(days := chosen[channels[chosen] == channel]):
                part = rows.take((days[:, None] * len(slots) + np.arange(len(slots))).ravel())
                part.series[0] = part.series[0]._replace(home=home, channel=channel)
                yield from place(part)


def _gather(
    table: Table,
    source: Source,
    times: Sequence[TimeColumns],
    numbers: dict[int, Numbers],
    labels: dict[int, Labels],
) -> Ints:
    """Feed every row to the columns, and return each row's line."""
    lines = []
    for batch in table.batches(source, times[0].date_column):
        lines.append(np.array(batch.lines, dtype=np.int64))
        for time in times:
            time.add(batch.columns)
        for column, values in numbers.items():
            values.add(batch.columns[column], batch.lines)
        for column, texts in labels.items():
            texts.add(batch.columns[column])
    if not lines:
        raise NoReadings(f"has no readings below its header on line {table.header_line}")
    return np.concatenate(lines)


def _rows_by_home(labels: Labels, lines: Ints) -> list[tuple[str, Ints]]:
    """Spellings that differ only in case or spacing are one home, known by the commonest."""
    if len(labels) > MAX_HOMES:
        raise InputError(f"names more than the limit of {MAX_HOMES:,} homes")
    texts, codes = list(labels), labels.codes()
    homes: dict[str, tuple[int, str]] = {}
    merged = np.zeros(len(texts), dtype=np.int16)
    for code in np.argsort(-np.bincount(codes), kind="stable").tolist():
        name = home_id(texts[code])
        if not name:
            raise LineError(int(lines[labels.first_row(texts[code])]), "names no home")
        merged[code] = homes.setdefault(name.casefold(), (len(homes), name))[0]
    home = merged[codes]
    groups = np.split(np.argsort(home, kind="stable"), np.cumsum(np.bincount(home))[:-1])
    return [(name, rows) for (_, name), rows in zip(homes.values(), groups, strict=True)]


def _check_one_unit(labels: Labels, lines: Ints) -> None:
    written = [text for text in labels if text.strip()]
    for text in written:
        if unit_of(text) != unit_of(written[0]):
            problem = f"is in {quote(text)}, but earlier rows are in {quote(written[0])}; keep to one unit"
            raise LineError(int(lines[labels.first_row(text)]), problem)


def _stated_lengths(timing: Timing, wall: WallTimes, lines: Ints) -> Ints | None:
    if timing.end is None:
        return None
    minutes = np.rint((timing.end.clock_times(lines).seconds - wall.seconds) % DAY_S / 60).astype(np.int64)
    minutes += minutes % 5 == 4  # an end written as the last minute, such as 00:59
    # What is left is a row that straddles a clock change, or one too long to use.
    return np.where(minutes <= 60, minutes * 60, 0)


def _slot_starts(table: Table, slots: list[int]) -> tuple[int, Ints]:
    """Headings that open with 0:00 are starts; ones that close with it are ends."""
    labels = np.array([round(clock_seconds(table.headings[c].text) or 0) % DAY_S for c in slots])
    step_s = DAY_S // len(slots)
    if step_s % 60 or not np.array_equal(np.sort(labels), np.arange(0, DAY_S, step_s)):
        raise LineError(table.header_line, "the times in the header do not divide a whole day evenly")
    earliest = labels[0] if labels[1] < labels[2] else labels[-1]
    return step_s, labels if earliest == 0 else (labels - step_s) % DAY_S


def _channels(labels: Labels, lines: Ints) -> NDArray[np.str_]:
    for text in labels:
        if text.strip().upper() not in _AUSGRID_CHANNELS:
            problem = f"{quote(text)} is not a consumption category ({', '.join(_AUSGRID_CHANNELS)})"
            raise LineError(int(lines[labels.first_row(text)]), problem)
    return np.array([_AUSGRID_CHANNELS[text.strip().upper()] for text in labels])[labels.codes()]
