"""Emporia's Vue monitor: one home's mains, and circuits that are inside them."""

import re
from dataclasses import replace

import numpy as np

from cobatt.profiles.clock.instants import TimeColumns, Utility
from cobatt.profiles.options import Units
from cobatt.profiles.readings import Channel, NoReadings, RawSeries, Source
from cobatt.profiles.table.columns import ValueColumn
from cobatt.profiles.table.extraction import Layout, extract
from cobatt.profiles.table.headings import squash
from cobatt.profiles.table.rows import Table
from cobatt.profiles.table.timing import Timing
from cobatt.reading.fields import check_timezone
from cobatt.reading.text import LineError, quote

HEADER = "timebucket"
"""Followed by a time zone."""
_MAINS = re.compile(r"(.*)mains[abc123](?:k?w[a-z]*|amps)")
_UNITS: dict[str, Units] = {"kwatts": "kW", "kwhs": "kWh", "watts": "W", "whs": "Wh"}
_SCALE = re.compile(r"-(1SEC|1MIN|15MIN|1H|1DAY|1MON)$")


def read(table: Table, source: Source) -> list[RawSeries] | None:
    names = [squash(heading.text) for heading in table.headings]
    time = next((column for column, name in enumerate(names) if re.match(f"{HEADER}.", name)), None)
    if time is None or not any(name.endswith((*_UNITS, "amps")) or "mains" in name for name in names):
        return None
    monitors = {mains[1] for name in names if (mains := _MAINS.fullmatch(name))}
    if not any(_MAINS.fullmatch(name) and not name.endswith("amps") for name in names):
        raise NoReadings(
            "is from an Emporia device, but has no Mains in kWatts or kWhs, so is not a whole home"
        )
    if len(monitors) > 1:
        problem = "has the Mains of several monitors, which may be inside one another; keep one monitor's"
        raise LineError(table.header_line, problem)
    # A circuit is known by its name without its unit, so that two files of it are not added together.
    circuits = [squash(heading.text.rpartition("(")[0] or heading.text) for heading in table.headings]
    values = [
        ValueColumn(column, None, channel, _unit(table, column), _register(circuits, column))
        for column, name in enumerate(names)
        if (channel := _channel(name))
    ]
    source.note("has Emporia's layout: the home is the sum of its Mains, which hold the other circuits")
    if sum(value.channel == "net" for value in values) == 1:
        source.note("has only one Mains column; if the supply has two legs or three phases, load is missing")
    # An export has a file for each length of interval. With one name, they cannot pass for several homes.
    source.home = _SCALE.sub("", source.home) or source.home
    timing = Timing(TimeColumns(time), None, ends=False, utc=False)
    found = extract(table, source, Layout(timing, values, utility=_utility(table, time, source)))
    # Generation is negative or positive, by the way that its clamp was fitted.
    return [
        replace(raw, power_kw=-raw.power_kw)
        if raw.channel == "solar" and np.nansum(raw.power_kw) < 0
        else raw
        for raw in found
    ]


def _register(circuits: list[str], column: int) -> str:
    """Two clamps may have one name."""
    return f"{circuits[column]} {circuits[:column].count(circuits[column])}"


def _channel(name: str) -> Channel | None:
    """A circuit's heading is its monitor, the category that its owner chose, and its name."""
    if _MAINS.fullmatch(name):
        return "net"
    return "ev" if "electricvehicle" in name else "solar" if "solargeneration" in name else None


def _unit(table: Table, column: int) -> Units:
    heading = table.headings[column]
    if unit := _UNITS.get(squash(heading.text.rpartition("(")[2])) or heading.unit:
        return unit
    raise LineError(table.header_line, f"{quote(heading.text)} is in neither kWatts nor kWhs")


def _utility(table: Table, time: int, source: Source) -> Utility:
    zone = table.headings[time].text.partition("(")[2].strip(" )")
    try:
        check_timezone(zone)
    except ValueError:
        if zone:
            source.note(f"its times are headed {quote(zone)}, which is not a time zone, so that is not used")
        return Utility("Emporia", None, "mdy")
    return Utility("Emporia", zone, "mdy", states_zone=True)
