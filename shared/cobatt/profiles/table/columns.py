"""Which of a table's columns hold the home and the readings, and in what unit."""

import re
from typing import NamedTuple

from cobatt.profiles.options import Units
from cobatt.profiles.readings import LOAD_CHANNELS, Channel, NoReadings, Source, home_id
from cobatt.profiles.table.headings import Heading, is_foreign_unit, squash, unit_of
from cobatt.profiles.table.names import exceeds_the_rest, not_homes, sum_of_the_rest
from cobatt.profiles.table.rows import Table
from cobatt.profiles.table.unread import check_unread
from cobatt.reading.text import LineError, quote

_HOW_TO_SAY = (
    "Say what each holds by renaming it to load, solar, ev, import or export, with its unit, as in "
    "import_kwh. If each column is a home, number them, as in h01_load_kwh"
)
_DRAWN = {"usage", "use", "consumption", "consumed"}
_MOST_SUMMED = 200
_NUMBERED = re.compile(r"(?:(?P<ev>car|ev|charger)|solar|pv)\d(?:k?wh?)?")
_STATED_UNIT = re.compile(
    r"(?:(?:all)?(?:values|readings|data)(?:are)?in|uom|units?(?:ofmeasure(?:ment)?)?)([a-z]{1,7}3?)"
)


class ValueColumn(NamedTuple):
    column: int
    home: str | None
    """Set where each home has columns of its own."""
    channel: Channel
    unit: Units
    register: str = ""
    running_total: bool = False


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
    if left := [c for c in sorted(set(unread) - {*chosen, *numbered}) if headings[c].text]:
        if not wide:
            check_unread(table, source, chosen, set(numbered.values()), left)
        source.note(f"these columns are not read: {_listed([headings[c] for c in left])}")
    # Plain words might instead be load and solar in another language, or misspelt.
    if all(is_plain(headings[c]) for c in chosen):
        source.note(
            f"each of these columns is read as one home's load: {_listed([headings[c] for c in chosen])}"
        )
    return [
        ValueColumn(
            c,
            home_id(headings[c].name) or f"column {c + 1}" if wide else None,
            numbered.get(c) or _channel(headings[c], [] if wide else [headings[other] for other in chosen]),
            find_unit(table, c, source),
            headings[c].text if c in numbered else "",
            headings[c].is_running_total,
        )
        for c in (*chosen, *numbered)
    ]


def is_plain(heading: Heading) -> bool:
    """A bare name, with no number and no word such as load to show that it is a home's."""
    return heading.role == "other" and not heading.channel and not re.search(r"\d", heading.name)


def unknown_layout(table: Table, problem: str) -> LineError:
    found = f"the columns are {_listed(table.headings)}"
    return LineError(table.header_line, f"this layout is not known: {problem}, and {found}. {_HOW_TO_SAY}")


def _channel(heading: Heading, among: list[Heading]) -> Channel:
    """Beside export, the likes of `Grid consumption` are the meter's other direction."""
    is_drawn = heading.channel == "net" and "net" not in heading.words and heading.words & _DRAWN
    if is_drawn and {other.channel for other in among} & {"import", "export"} == {"export"}:
        return "import"
    return heading.channel or "load"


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
        and not (table.columns("value") and _NUMBERED.fullmatch(squash(headings[c].text)))
        and not (headings[c].words & {"period", "time"} and ":" in table.example(c))
    ]
    with_unit = [c for c in others if headings[c].unit]
    one_per_row = find_home_column(table) is not None
    sums_homes = len(with_unit) > 1 and not one_per_row
    values = [c for c in table.columns("value") if not (sums_homes and "total" in headings[c].words)]
    values = _without_demand(table, values)
    named = [c for c in values if headings[c].channel]
    unnamed = [c for c in values if not headings[c].channel]
    if not named and any(heading.is_gas for heading in headings):
        raise NoReadings("holds gas use, not electricity")
    only_unit = not with_unit and any(headings[c].unit and "total" not in headings[c].words for c in unnamed)
    if named or (unnamed and (one_per_row or only_unit or len(others) < 2)):
        has_load = any(headings[c].channel in LOAD_CHANNELS for c in named)
        return named + ([] if has_load else unnamed), False
    if one_per_row:
        return with_unit if len(with_unit) == 1 else [], False
    return [c for c in others if headings[c].unit or not table.holds_words(c)], True


def _without_demand(table: Table, values: list[int]) -> list[int]:
    """Beside the energy used, a utility's `Demand (kW)` is each interval's peak."""
    headings = [table.headings[c] for c in values]
    used = {h.channel for h in headings if h.unit in ("Wh", "kWh")} & {None, *LOAD_CHANNELS}
    if not used or (used == {"import"} and {h.channel for h in headings} & {"solar", "export"} == {"solar"}):
        return values
    demands = [c for c in values if "demand" in table.headings[c].words]
    powers = [c for c in demands if table.headings[c].unit in ("W", "kW")]
    peaks = {c for c in powers if table.headings[c].channel in {"load", *used}}
    return sorted(set(values) - peaks)


def _check_whole(table: Table, chosen: list[int]) -> None:
    """Beside a column for the whole, bare names are homes only if it is their sum. Else they are circuits."""
    headings = table.headings
    totals = [c for c in table.columns("other") if headings[c].name.casefold() in ("total", "sum")]
    wholes = [c for c in table.columns("value") + totals if headings[c].channel in (None, "load")]
    for column in [c for c in wholes if headings[chosen[0]].unit in (None, headings[c].unit)][:1]:
        if exceeds_the_rest([[row[c] for c in (column, *chosen)] for row in table.sample]):
            problem = f"{quote(headings[column].text)} is more than the others, so they may be its circuits"
            raise unknown_layout(table, problem)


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
        raise unknown_layout(table, f"{_listed(strangers)} cannot be taken for a home's whole load")
    if wide and chosen and all(is_plain(table.headings[c]) for c in chosen):
        _check_whole(table, chosen)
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
    titled = [said[1] for row in table.titles if (said := _STATED_UNIT.fullmatch(squash("".join(row))))]
    for stated in filter(is_foreign_unit, beside + ([] if heading.unit else titled)):
        if squash(stated) in ("therm", "therms", "ccf", "m3"):
            raise NoReadings("holds gas use, not electricity")
        if not heading.unit:
            raise NoReadings(f"is in {quote(stated)}, and not in W, kW, Wh or kWh")
    written = [*beside, table.example(column).lstrip("-+0123456789., "), *titled]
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
