"""Tables that are read by their headings alone: with a row for each interval, or a row for each day."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cobatt.profiles.cells import Labels, Numbers
from cobatt.profiles.clock.instants import TimeColumns, Utility, WallTimes, to_instants
from cobatt.profiles.clock.intervals import Rows, Series, place
from cobatt.profiles.clock.spellings import clock_seconds
from cobatt.profiles.clock.totals import looks_like_totals
from cobatt.profiles.readings import Channel, Ints, RawSeries, Source
from cobatt.profiles.table.behaviour import unlike_homes
from cobatt.profiles.table.columns import (
    ValueColumn,
    find_home_column,
    find_unit,
    find_values,
    is_plain,
    unknown_layout,
)
from cobatt.profiles.table.directions import directions, find_direction
from cobatt.profiles.table.extraction import Layout, Mark, extract, gather, rows_by_home
from cobatt.profiles.table.headings import read_heading
from cobatt.profiles.table.monitors import usable_flows
from cobatt.profiles.table.names import not_homes
from cobatt.profiles.table.rows import Table
from cobatt.profiles.table.timing import find_timing
from cobatt.reading.text import LineError, quote
from cobatt.units import DAY_S, HOUR_S


def has_a_row_a_day(table: Table) -> bool:
    return len(table.columns("slot")) >= DAY_S // HOUR_S


def read_intervals(table: Table, source: Source, utility: Utility | None = None) -> list[RawSeries]:
    """Our own columns, a column for each home, and any others whose headings say what they hold."""
    timing, direction = find_timing(table), find_direction(table)
    if direction is not None:
        headings = [
            replace(h, role="category") if c == direction else h for c, h in enumerate(table.headings)
        ]
        table = replace(table, headings=headings)
    values = find_values(table, source)
    remarks = [c for c, heading in enumerate(table.headings) if heading.words in ({"notes"}, {"quality"})]
    layout = Layout(
        timing,
        values,
        find_home_column(table),
        utility=utility,
        estimated=[Mark(column, "estimated") for column in remarks],
    )
    if direction is not None and len(values) == 1 and not values[0].running_total:
        layout = replace(layout, kinds=directions(table, direction, values[0]))
    for value in values:
        if value.running_total and "h" not in value.unit:
            name = quote(table.headings[value.column].text)
            raise LineError(table.header_line, f"{name} is a running total, so must be in kWh or Wh")
    raw_series = list(extract(table, source, layout))
    if layout.home is not None and table.headings[layout.home].words <= {"name", "id", "meter"}:
        _refuse_devices(sorted({raw.home or "" for raw in raw_series}), table.header_line)
    doubtful = {
        value.channel if layout.kinds is None else None: table.headings[value.column]
        for value in values
        if not value.running_total
    }
    for raw in raw_series:
        heading = doubtful.get(None) or doubtful.get(raw.channel)
        if heading and "interval" not in heading.words:
            _refuse_totals(raw, table.header_line)
    _check_homes(table, values, raw_series)
    return usable_flows(table, source, values, raw_series) if _is_one_plain_home(layout) else raw_series


def _is_one_plain_home(layout: Layout) -> bool:
    """Whether each column is one flow of the same home, with a reading in each row."""
    if layout.home is not None or layout.kinds:
        return False
    return not any(value.home or value.running_total for value in layout.values)


def _check_homes(table: Table, values: list[ValueColumn], raw_series: list[RawSeries]) -> None:
    """Columns that only a name marks as homes must behave like homes."""
    headings = {value.home: table.headings[value.column] for value in values if value.home}
    named = {home: heading for home, heading in headings.items() if not heading.channel}
    columns = [raw for raw in raw_series if raw.home in named and raw.channel == "load"]
    if problem := unlike_homes(columns, {home for home, heading in named.items() if is_plain(heading)}):
        raise unknown_layout(table, problem)


def _refuse_devices(names: list[str], line: int) -> None:
    """A monitor may give a row to each appliance, under a heading that could as well be over homes."""
    flows = [at for at, name in enumerate(names) if read_heading(name).channel in ("solar", "export", "ev")]
    if odd := not_homes(names) or [at for at in flows if read_heading(names[at]).role == "value"]:
        raise LineError(
            line,
            f"its rows are for the likes of {quote(names[odd[0]])}, which is not a home. Keep only the rows "
            "for the whole home or, if they are homes, rename that column to home",
        )


def _refuse_totals(raw: RawSeries, line: int) -> None:
    if looks_like_totals(raw):
        whose = f" of {quote(raw.home)}" if raw.home else ""
        raise LineError(
            line,
            f"the {raw.channel}{whose} keeps rising, like a meter's running total. If it is one, add the "
            f"word cumulative to its heading, as in 'cumulative {raw.channel} (kWh)'; if each number is the "
            "energy of one interval, add the word interval",
        )


def read_days(
    table: Table,
    source: Source,
    utility: Utility | None = None,
    categories: Mapping[str, Channel] | None = None,
) -> Iterator[RawSeries]:
    """The headings are times of day. A utility's `categories` say what each row holds, in kWh."""
    slots, home_column = table.columns("slot"), find_home_column(table)
    category = table.columns("category")[0] if categories else None
    categories = categories or {"": "load"}
    unit = "kWh" if utility else find_unit(table, slots[0], source)
    step_s, starts = _slot_starts(table, slots)
    dates = TimeColumns(find_timing(table).stamp.date_column)
    numbers = {column: Numbers(table.headings[column].text, unit) for column in slots}
    labels = {column: Labels() for column in (home_column, category) if column is not None}
    lines = gather(table, source, dates, numbers, labels)
    seconds = (dates.wall_times(lines, source, utility).seconds[:, None] + starts).ravel()
    rows = Rows(
        source,
        lines.repeat(len(slots)),
        to_instants(WallTimes(seconds, np.full(len(seconds), np.nan)), source, utility),
        [Series(None, "load", unit, np.column_stack([numbers[c].values() for c in slots]).ravel())],
        np.full(len(seconds), step_s),
        fixed_day=True,
    )
    channels = (
        np.full(len(lines), "load") if category is None else _channels(labels[category], lines, categories)
    )
    homes = (
        [(None, np.arange(len(lines)))] if home_column is None else rows_by_home(labels[home_column], lines)
    )
    for home, chosen in homes:
        for channel in categories.values():
            if len(days := chosen[channels[chosen] == channel]):
                part = rows.take((days[:, None] * len(slots) + np.arange(len(slots))).ravel())
                part.series[0] = part.series[0]._replace(home=home, channel=channel)
                for raw in place(part):
                    if looks_like_totals(raw):
                        problem = f"the {channel} keeps rising, like a meter's running total"
                        raise LineError(table.header_line, f"{problem}; give the energy of each interval")
                    yield raw


def _slot_starts(table: Table, slots: list[int]) -> tuple[int, Ints]:
    """Headings that open with 0:00 are starts; ones that close with it are ends."""
    labels = np.array([round(clock_seconds(table.headings[c].text) or 0) % DAY_S for c in slots])
    step_s = DAY_S // len(slots)
    if step_s % 60 or not np.array_equal(np.sort(labels), np.arange(0, DAY_S, step_s)):
        raise LineError(table.header_line, "the times in the header do not divide a whole day evenly")
    earliest = labels[0] if labels[1] < labels[2] else labels[-1]
    return step_s, labels if earliest == 0 else (labels - step_s) % DAY_S


def _channels(labels: Labels, lines: Ints, categories: Mapping[str, Channel]) -> NDArray[np.str_]:
    for text in labels:
        if text.strip().upper() not in categories:
            problem = f"{quote(text)} is not a consumption category ({', '.join(categories)})"
            raise LineError(int(lines[labels.first_row(text)]), problem)
    return np.array([categories[text.strip().upper()] for text in labels])[labels.codes()]
