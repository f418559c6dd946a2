"""Ausgrid's solar homes: a row for each customer, category and day."""

from cobatt.profiles.clock.instants import Utility
from cobatt.profiles.readings import Channel, RawSeries, Source
from cobatt.profiles.table.layouts import read_days
from cobatt.profiles.table.rows import Table

_AUSGRID = Utility("Ausgrid", "Australia/Sydney", "dmy", fixed_day=True)
_CATEGORIES: dict[str, Channel] = {"GC": "load", "CL": "controlled load", "GG": "solar"}


def read(table: Table, source: Source) -> list[RawSeries] | None:
    return list(read_days(table, source, _AUSGRID, _CATEGORIES)) if table.columns("category") else None
