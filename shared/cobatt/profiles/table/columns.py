"""Which of a table's columns hold the time, the home and the readings, and in what unit."""

import re
from typing import NamedTuple

from cobatt.profiles.clock.instants import TimeColumns
from cobatt.profiles.clock.spellings import are_ranges, is_count, is_dated, read_clock
from cobatt.profiles.options import Units
from cobatt.profiles.readings import LOAD_CHANNELS, Channel, NoReadings, Source, home_id
from cobatt.profiles.table.headings import Heading, squash, unit_of
from cobatt.profiles.table.names import not_homes, sum_of_the_rest
from cobatt.profiles.table.rows import Table
from cobatt.reading.text import LineError, quote

_HOW_TO_SAY = (
    "Say what each holds by renaming it to load, solar, ev, import or export, with its unit, as in "
    "import_kwh. If each column is a home, number them, as in h01_kwh"
)
_MOST_SUMMED = 200
_NUMBERED = re.compile(r"(?:(?P<ev>car|ev|charger)|solar|pv)\d(?:k?wh?)?")
_STATED_UNIT = re.compile(
    r"(?:(?:all)?(?:values|readings|data)(?:are)?in|uom|units?(?:ofmeasure(?:ment)?)?)(k?wh?)"
)


class ValueColumn(NamedTuple):
    column: int
    home: str | None
    """Set where each home has columns of its own."""
    channel: Channel
    unit: Units
    register: str = ""
    running_total: bool = False


class Timing(NamedTuple):
    stamp: TimeColumns
    end: TimeColumns | None
    """Given beside a start, it states each row's length."""
    ends: bool
    """Whether `stamp` ends its interval."""
    utc: bool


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
    return Timing(TimeColumns(date, clock), None if is_end or end is None else TimeColumns(end), is_end, utc)


def _find_range(table: Table, starts: list[int]) -> Timing | None:
    """A start and an end in one cell, with the date there too or in a column of its own."""
    # Beside a time of day, another column's range is the likes of a tariff's period.
    timed = any(_has_clock(table, column) for column in table.columns("start", "end"))
    for column in [*starts, *([] if timed else table.columns("other")[:5])]:
        if are_ranges([row[column] for row in table.sample]):
            dates = [c for c in (column, *starts) if is_dated(table.example(c))]
            if dates:
                stamp = TimeColumns(dates[0], None if dates[0] == column else column, side=0)
                return Timing(stamp, TimeColumns(column, side=1), False, table.headings[column].is_utc)
    return None


def _has_clock(table: Table, column: int) -> bool:
    """Not if it is always midnight, which is how a spreadsheet stores a plain date."""
    cells = (row[column] for row in table.sample)
    return any(":" in cell and not re.search(r"[T ]0?0:00(:00)?$|12:00(:00)? ?AM$", cell) for cell in cells)


def find_home_column(table: Table) -> int | None:
    """`home` itself wins over the likes of `meter` and `id`."""
    found = sorted(table.columns("home"), key=lambda column: "home" not in table.headings[column].words)
    return found[0] if found else None


def find_values(table: Table, source: Source) -> list[ValueColumn]:
    headings = table.headings
    chosen, wide = _choose_values(table)
    _check_choice(table, chosen, wide)
    numbered = {} if wide else _numbered_parts(table, chosen)
    # Among homes, a heading such as Price may be a family's name, so no column goes unmentioned.
    unread = table.columns("value", "other") + (table.columns("aside") if wide else [])
    if left := [headings[c] for c in sorted(set(unread) - {*chosen, *numbered}) if headings[c].text]:
        source.note(f"these columns are not read: {_listed(left)}")
    # Plain words might instead be load and solar in another language, or misspelt.
    if wide and not any(headings[c].channel or re.search(r"\d", headings[c].name) for c in chosen):
        source.note(
            f"each of these columns is read as one home's load: {_listed([headings[c] for c in chosen])}"
        )
    return [
        ValueColumn(
            c,
            home_id(headings[c].name) or f"column {c + 1}" if wide else None,
            numbered.get(c) or headings[c].channel or "load",
            find_unit(table, c, source),
            headings[c].text if c in numbered else "",
            headings[c].is_running_total,
        )
        for c in (*chosen, *numbered)
    ]


def _numbered_parts(table: Table, chosen: list[int]) -> dict[int, Channel]:
    """`car1` and `car2` add up to a home's EV, unless another column has the whole of it."""
    whole = {table.headings[c].channel for c in chosen}
    found: dict[int, Channel] = {}
    for column in table.columns("other"):
        if part := _NUMBERED.fullmatch(squash(table.headings[column].text)):
            channel: Channel = "ev" if part["ev"] else "solar"
            found |= {} if channel in whole else {column: channel}
    return found


def _choose_values(table: Table) -> tuple[list[int], bool]:
    """The columns of readings, and whether each is a home of its own."""
    headings = table.headings
    others = [
        c
        for c in table.columns("other")
        if not headings[c].has_foreign_unit
        and headings[c].name.casefold() not in ("total", "sum")
        and not (headings[c].words & {"period", "time"} and ":" in table.example(c))
    ]
    with_unit = [c for c in others if headings[c].unit]
    one_per_row = find_home_column(table) is not None
    sums_homes = len(with_unit) > 1 and not one_per_row
    values = [c for c in table.columns("value") if not (sums_homes and "total" in headings[c].words)]
    named = [c for c in values if headings[c].channel]
    unnamed = [c for c in values if not headings[c].channel]
    if not named and any(heading.is_gas for heading in headings):
        raise NoReadings("holds gas use, not electricity")
    if named or (unnamed and (one_per_row or len(others) < 2)):
        has_load = any(headings[c].channel in LOAD_CHANNELS for c in named)
        return named + ([] if has_load else unnamed), False
    if one_per_row:
        return with_unit if len(with_unit) == 1 else [], False
    return [c for c in others if headings[c].unit or not _holds_words(table, c)], True


def _holds_words(table: Table, column: int) -> bool:
    cells = [row[column].strip() for row in table.sample]
    return any(cells) and not any(re.match(r"[-+.,]*\d", cell) for cell in cells)


def _check_choice(table: Table, chosen: list[int], wide: bool) -> None:
    unknown = [c for c in chosen if table.headings[c].role == "other"]
    odd = not_homes([table.headings[c].name for c in unknown])
    if (
        not odd
        and 2 < len(unknown) <= _MOST_SUMMED
        and len({table.headings[c].channel for c in unknown}) == 1
    ):
        total = sum_of_the_rest([[row[c] for c in unknown] for row in table.sample])
        odd = [] if total is None else [total]
    if strangers := [table.headings[unknown[position]] for position in odd]:
        raise LineError(
            table.header_line,
            f"this layout is not known: {_listed(strangers)} cannot be taken for a home's whole load, and "
            f"the columns are {_listed(table.headings)}. {_HOW_TO_SAY}",
        )
    seen: dict[tuple[str, Channel], Heading] = {}
    for heading in (table.headings[column] for column in chosen):
        key = (heading.name.casefold() if wide else "", heading.channel or "load")
        if key in seen:
            both = f"{quote(seen[key].text)} and {quote(heading.text)}"
            raise LineError(table.header_line, f"the columns {both} both hold {key[1]}; keep one")
        seen[key] = heading
    if not any(channel in LOAD_CHANNELS for _, channel in seen):
        raise LineError(
            table.header_line,
            f"has no column of load, such as load_kw; its columns are {_listed(table.headings)}. "
            f"{_HOW_TO_SAY}",
        )


def find_unit(table: Table, column: int, source: Source) -> Units:
    """From the heading, a column of units, the cells or a title, and failing those from the user."""
    heading, options = table.headings[column], source.options
    beside = [table.example(c) for c in table.columns("unit")[:1]]
    if beside and beside[0].casefold() in ("therms", "ccf"):
        raise NoReadings("holds gas use, not electricity")
    written = [*beside, table.example(column).lstrip("-+0123456789., ")]
    written += [said[1] for row in table.titles if (said := _STATED_UNIT.fullmatch(squash("".join(row))))]
    unit = heading.unit or next(filter(None, map(unit_of, written)), None)
    if unit and options.units not in (None, unit):
        source.note(
            f"gives its own unit, {unit}, so {options.advice('units', str(options.units))} is not used"
        )
    if found := unit or options.units:
        return found
    doubt = (
        f". Its name is not understood, so it would be a home. {_HOW_TO_SAY}"
        if heading.role == "other"
        else ""
    )
    raise LineError(
        table.header_line,
        f"the column {quote(heading.text)} has no unit, so could be power or energy; "
        f"use {options.advice('units', 'kWh')} if each number is the energy of its interval, as a utility's "
        f"usually are, or {options.advice('units', 'kW')} if it is mean power (Wh and W work too), "
        f"or put the unit in the heading{doubt}",
    )


def _listed(headings: list[Heading]) -> str:
    names = [quote(heading.text) for heading in headings if heading.text]
    return ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
