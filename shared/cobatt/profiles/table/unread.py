"""Columns of one home's table that are not read, though they seem to hold one of its flows.

Leaving one out is noted if the load is right without it, and refused if the load cannot be right.
"""

import re
from collections.abc import Iterable, Iterator

from cobatt.profiles.readings import Channel, Source
from cobatt.profiles.table.headings import Heading
from cobatt.profiles.table.names import ever_exceeds, is_battery, is_export, is_outflow
from cobatt.profiles.table.rows import Table
from cobatt.profiles.table.timing import find_timing
from cobatt.reading.text import LineError, quote

_NOT_METERED = {
    *("forecast", "predicted", "expected", "rating", "rated", "limit", "max", "peak", "self"),
    *("irradiance", "radiation", "insolation", "m2", "soc", "stored"),
    *("voltage", "current", "frequency", "efficiency", "status"),
}
"""Words for something about solar, a car or a battery other than the power that it moved."""
_WHOLE_LOAD = {"load", "home", "house", "household"}
"""Beside export, other words for load, such as `usage`, are a meter's import."""
_IF_IT_IS: dict[Channel, str] = {
    "solar": "the home's solar, rename it to solar with its unit, or to pv1, pv2 if there are several",
    "export": "what the home sent out, rename it to export with its unit, and give the import too",
    "ev": "a car, rename it to ev with its unit, and subtract it from the load if the load includes it",
    "controlled load": "not in the load already, add it to the load",
}


def check_unread(table: Table, source: Source, read: list[int], parts: set[Channel], left: list[int]) -> None:
    """`parts` are the channels that are read from numbered columns, such as `pv1`."""
    columns = {table.headings[c].channel or "load": c for c in read}
    channels = columns.keys() | parts
    if "net" in channels or channels >= {"import", "export"}:
        return
    load, headings = columns.get("load"), [table.headings[c] for c in read]
    missing = {
        column: flow
        for column in _metered(table, left, headings)
        if (flow := _missing_flow(table.headings[column], channels))
        and not (flow == "controlled load" and any("total" in each.words for each in headings))
    }
    for column in _active(table, source, missing):
        flow, name = missing[column], quote(table.headings[column].text)
        if load is None or _belies_load(table, column, flow, load):
            problem = f"{name} is not understood, but would change the home's net load"
            raise LineError(table.header_line, f"{problem}. If it is {_IF_IT_IS[flow]}; if not, remove it")
        source.note(f"{name} is left out, so the net load may be wrong. If it is {_IF_IT_IS[flow]}")


def find_battery(table: Table, source: Source, read: Iterable[Heading]) -> Heading | None:
    """A column of a home battery's flow."""
    named = [
        column
        for column in _metered(table, table.columns("other"), read)
        if is_battery((heading := table.headings[column]).name)
        and heading.channel != "ev"
        and not heading.words & {"level", "remaining"}
    ]
    return next((table.headings[column] for column in _active(table, source, named)), None)


def _metered(table: Table, columns: list[int], read: Iterable[Heading]) -> Iterator[int]:
    """Those that may hold power or energy."""
    has_units = any(heading.unit for heading in read)
    for column in columns:
        heading = table.headings[column]
        is_other = heading.words & _NOT_METERED or heading.has_foreign_unit or table.holds_words(column)
        if not is_other and (heading.unit or not has_units):
            yield column


def _missing_flow(heading: Heading, channels: set[Channel]) -> Channel | None:
    """The flow that it seems to hold, unless the channels that are read account for that."""
    if "battery" in heading.words:
        return None
    # With no unit, the likes of `ev_plugged` need not be a power at all.
    channel = ("ev" if "wallbox" in heading.words else heading.channel) if heading.unit else None
    if channel == "ev":
        return "ev" if "load" in channels and "ev" not in channels else None
    if "controlled" in heading.words:
        return "controlled load"
    if channels & {"solar", "export"}:
        return None
    if channel == "export" or is_export(heading.name):
        return "export"
    return "solar" if channel == "solar" or is_outflow(heading.name) else None


def _belies_load(table: Table, column: int, flow: Channel, load: int) -> bool:
    """Whether it shows that the column taken for the load is not all of the load."""
    if flow == "export":
        return not table.headings[load].words & _WHOLE_LOAD
    if flow == "controlled load" and table.headings[column].unit == table.headings[load].unit:
        return ever_exceeds([(row[column], row[load]) for row in table.sample])
    return False


def _active(table: Table, source: Source, columns: Iterable[int]) -> list[int]:
    """Those that are not all zeros, which a monitor writes for equipment that the home does not have."""
    wanted = set(columns)
    idle, batches = set(wanted), table.batches(source, find_timing(table).stamp.date_column)
    while idle and (batch := next(batches, None)):
        idle = {column for column in idle if not re.search("[1-9]", "".join(batch.columns[column]))}
    return sorted(wanted - idle)
