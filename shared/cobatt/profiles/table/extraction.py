"""From a table and its layout, which says what each column holds, to readings."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cobatt.errors import InputError
from cobatt.profiles.cells import Labels, Numbers
from cobatt.profiles.clock.instants import Instants, TimeColumns, Utility, WallTimes, to_instants
from cobatt.profiles.clock.intervals import Rows, Series, place
from cobatt.profiles.clock.zones import on_stated_clock
from cobatt.profiles.limits import MAX_HOMES
from cobatt.profiles.options import Units
from cobatt.profiles.readings import ESTIMATED, Channel, Ints, NoReadings, RawSeries, Source, home_id
from cobatt.profiles.table.columns import ValueColumn
from cobatt.profiles.table.headings import squash, unit_of
from cobatt.profiles.table.rows import Table
from cobatt.profiles.table.timing import Timing
from cobatt.reading.text import LineError, quote
from cobatt.units import DAY_S, HOUR_S

_MAX_KINDS = 100


class Kind(NamedTuple):
    """What a row holds, in a table whose rows hold different things."""

    channel: Channel
    unit: Units
    register: str = ""


class Kinds(NamedTuple):
    columns: tuple[int, ...]
    read: Callable[..., Kind | None]
    """Takes those columns' cells. None leaves the row out, and an `InputError` refuses the file."""


class Mark(NamedTuple):
    """The rows whose cell in a column, once squashed, holds a pattern."""

    column: int | None
    pattern: str


@dataclass(frozen=True)
class Layout:
    timing: Timing
    values: Sequence[ValueColumn]
    home: int | None = None
    meter: int | None = None
    """In place of `home`: a utility's number for the connection, which may be blanked or mangled."""
    utility: Utility | None = None
    kinds: Kinds | None = None
    """With these there is one column of values, in kW or kWh until a row's kind says otherwise."""
    estimated: Sequence[Mark] = ()
    unused: Mark | None = None
    """Rows in which an empty cell means zero."""


def extract(table: Table, source: Source, layout: Layout) -> Iterator[RawSeries]:
    timing, utility = layout.timing, layout.utility
    numbers = {c.column: Numbers(table.headings[c.column].text, c.unit) for c in layout.values}
    units = [c for c in table.columns("unit")[:1] if not (layout.kinds and c in layout.kinds.columns)]
    marked = [mark.column for mark in (*layout.estimated, layout.unused) if mark]
    texts = (layout.home, layout.meter, *units, *marked, *(layout.kinds.columns if layout.kinds else ()))
    labels = {column: Labels() for column in texts if column is not None}
    lines = gather(table, source, timing.stamp, numbers, labels, timing.end)
    for column in units:
        _check_one_unit(labels[column], lines)
    for mark in layout.estimated:
        source.note(ESTIMATED, lines[_marked(mark, labels, lines)])
    series = [
        Series(c.home, c.channel, c.unit, numbers[c.column].values(), c.register, c.running_total)
        for c in layout.values
    ]
    if layout.unused:
        series[0].values[np.isnan(series[0].values) & _marked(layout.unused, labels, lines)] = 0
    instants, stated_s = _times(layout, lines, source)
    rows = Rows(source, lines, instants, series, stated_s, timing.ends, bool(utility and utility.fixed_day))
    kinds = _kinds(layout.kinds, labels, lines, source) if layout.kinds else None
    for home, chosen in _homes(layout, labels, lines):
        part = rows if len(chosen) == len(lines) else rows.take(chosen)
        part = replace(part, series=[each._replace(home=home or each.home) for each in part.series])
        yield from place(part) if kinds is None else _place_by_kind(part, kinds[0], kinds[1][chosen])


def _place_by_kind(rows: Rows, kinds: Sequence[Kind], codes: Ints) -> Iterator[RawSeries]:
    if (net := _as_net(rows, kinds, codes)) is not None:
        yield from place(net)
        return
    for code in np.flatnonzero(np.bincount(codes[codes >= 0])).tolist():
        (channel, unit, register), part = kinds[code], rows.take(np.flatnonzero(codes == code))
        values = part.series[0].values / (1 if unit.startswith("k") else 1000)
        yield from place(replace(part, series=[Series(part.series[0].home, channel, unit, values, register)]))


def _as_net(rows: Rows, kinds: Sequence[Kind], codes: Ints) -> Rows | None:
    """A file may write only the direction that flowed. Then its rows take turns, and are one net load."""
    channels, units = {kind.channel for kind in kinds}, {kind.unit for kind in kinds}
    if channels not in ({"import", "export"}, {"load", "export"}) or len(kinds) != 2 or len(units) > 1:
        return None
    sold = codes == [kind.channel for kind in kinds].index("export")
    bought, (times, after) = (codes >= 0) & ~sold, rows.instants
    # Rows of export that are often zero are a series of their own, beside which import is missing.
    if not (sold.any() and bought.any()) or np.mean(rows.series[0].values[sold] == 0) > 0.1:
        return None
    if np.isin(times[sold & (times == after)], times[bought]).any():
        return None
    (series,), unit = rows.series, units.pop()
    values = np.where(sold, -np.abs(series.values), series.values) / (1 if unit.startswith("k") else 1000)
    return replace(rows, series=[Series(series.home, "net", unit, values)]).take(np.flatnonzero(codes >= 0))


def _kinds(kinds: Kinds, labels: dict[int, Labels], lines: Ints, source: Source) -> tuple[list[Kind], Ints]:
    """The kinds that occur, and each row's position among them; -1 for a row that is left out."""
    columns = [labels[column] for column in kinds.columns]
    keys = np.zeros(len(lines), dtype=np.int64)
    for column in columns:
        keys = keys * len(column) + column.codes()
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    texts = [list(column) for column in columns]
    found: dict[Kind, int] = {}
    codes = np.full(len(firsts), -1)
    for count, index in enumerate(np.argsort(firsts).tolist()):
        row = firsts[index]
        cells = [text[column.codes()[row]].strip() for text, column in zip(texts, columns, strict=True)]
        try:
            if count == _MAX_KINDS:
                raise InputError(f"the file has more than the limit of {_MAX_KINDS} kinds of reading")
            kind = kinds.read(*cells)
        except InputError as error:
            raise LineError(int(lines[row]), str(error)) from None
        if kind is None:
            problem = f"{quote(' '.join(cells))} is not electricity by the interval, so is left out"
            source.note(problem, lines[inverse == index])
        else:
            codes[index] = found.setdefault(kind, len(found))
    if not found:
        raise NoReadings(f"has no readings of electricity by the interval, but {quote(' '.join(cells))}")
    return list(found), codes[inverse]


def _marked(mark: Mark, labels: dict[int, Labels], lines: Ints) -> NDArray[np.bool_]:
    if mark.column is None:
        return np.zeros(len(lines), dtype=np.bool_)
    texts = labels[mark.column]
    return np.array([bool(re.search(mark.pattern, squash(text))) for text in texts])[texts.codes()]


def _homes(layout: Layout, labels: dict[int, Labels], lines: Ints) -> Sequence[tuple[str | None, Ints]]:
    if layout.home is not None:
        return rows_by_home(labels[layout.home], lines)
    if layout.meter is None:
        return [(None, np.arange(len(lines)))]
    meters = labels[layout.meter]
    if len(meters) == 1:
        return [(meter_id(next(iter(meters))), np.arange(len(lines)))]
    return [(meter_id(name) or name, rows) for name, rows in rows_by_home(meters, lines)]


def meter_id(text: str) -> str | None:
    """Without what guards it from a spreadsheet. None if it has been blanked, or rounded to 5.4E+17."""
    text = text.strip(" ='\"")
    return home_id(text) if text.isalnum() and re.search("[1-9]", text) else None


def _times(layout: Layout, lines: Ints, source: Source) -> tuple[Instants, Ints | None]:
    """Each row's time, and its length where the file states one."""
    timing = layout.timing
    wall = timing.stamp.wall_times(lines, source, layout.utility)
    if timing.utc:
        wall = WallTimes(wall.seconds, np.nan_to_num(wall.offset_s))
    wall, utility = on_stated_clock(timing.zone, wall, source, layout.utility)
    instants = to_instants(wall, source, utility)
    if timing.end is None:
        return instants, None
    minutes = np.rint((timing.end.clock_times(lines).seconds - wall.seconds) % DAY_S / 60).astype(np.int64)
    minutes += minutes % 5 == 4  # an end written as the last minute, such as 00:59
    # "02:00 to 01:15" starts on the summer clock, at the instant that the winter clock calls 01:00.
    back = np.flatnonzero((minutes > 23 * 60) & (instants.before == instants.after))
    earlier = to_instants(WallTimes(wall.seconds[back] - HOUR_S, wall.offset_s[back]), source, utility)
    repeated = earlier.after > earlier.before
    instants.before[back[repeated]] = instants.after[back[repeated]] = earlier.after[repeated]
    minutes[back[repeated]] -= 23 * 60
    # What is left is a row that straddles a clock change, or one too long to use.
    return instants, np.where(minutes <= 60, minutes * 60, 0)


def gather(
    table: Table,
    source: Source,
    stamp: TimeColumns,
    numbers: dict[int, Numbers],
    labels: dict[int, Labels],
    end: TimeColumns | None = None,
) -> Ints:
    """Feed every row to the columns, and return each row's line."""
    lines = []
    for batch in table.batches(source, stamp.date_column):
        lines.append(batch.lines)
        stamp.add(batch.columns)
        if end:
            end.add_clocks(batch.columns)
        for column, values in numbers.items():
            values.add(batch.columns[column], batch.lines)
        for column, texts in labels.items():
            texts.add(batch.columns[column])
    if not lines:
        raise NoReadings(f"has no readings below its header on line {table.header_line}")
    return np.concatenate(lines)


def rows_by_home(labels: Labels, lines: Ints) -> list[tuple[str, Ints]]:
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
