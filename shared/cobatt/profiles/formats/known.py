"""Which reader a text file goes to."""

import re
from collections.abc import Callable

from cobatt.profiles.formats import (
    ausgrid,
    blocks,
    emporia,
    enedis,
    esb,
    fluvius,
    homewizard,
    nem12,
    pecan_street,
    pge,
    sce,
    sdge,
    texas,
)
from cobatt.profiles.readings import NoReadings, RawSeries, Source
from cobatt.profiles.table.headings import squash
from cobatt.profiles.table.layouts import has_a_row_a_day, read_days, read_intervals
from cobatt.profiles.table.rows import Table, find_table, table_at

_HEAD_BYTES = 50_000
_HEAD_LINES = 60

_DOWNLOADS: tuple[tuple[str, Callable[[Table, Source], list[RawSeries] | None]], ...] = (
    (sce.HEADER, sce.read),
    (blocks.HEADER, blocks.read),
    (emporia.HEADER, emporia.read),
    (enedis.HEADER, enedis.read),
    (esb.HEADER, esb.read),
    (fluvius.HEADER, fluvius.read),
    (homewizard.HEADER, homewizard.read),
    (pecan_street.HEADER, pecan_street.read),
    (sdge.HEADER, sdge.read),
    (texas.HEADER, texas.read),
)
"""A pattern in the squashed header, and a reader, which answers None if the table is not its own."""


def read_text(utf8: bytes, source: Source) -> list[RawSeries]:
    head = utf8[:_HEAD_BYTES].decode(errors="ignore").split("\n")[:_HEAD_LINES]
    if separator := nem12.separator(head):
        return nem12.read(utf8, separator, source)
    squashed = [squash(text[:2000]) for text in head]
    for pattern, read in _DOWNLOADS:
        line = next((line for line, text in enumerate(squashed, 1) if re.search(pattern, text)), None)
        table = table_at(utf8, line) if line else None
        if table and table.sample and (found := read(table, source)) is not None:
            return _some(found, table)
    table = find_table(utf8)
    if not table.sample:
        return _some([], table)
    if has_a_row_a_day(table):
        return _some(ausgrid.read(table, source) or list(read_days(table, source)), table)
    return _some(read_intervals(table, source, pge.utility(table)), table)


def _some(found: list[RawSeries], table: Table) -> list[RawSeries]:
    if not found:
        raise NoReadings(f"has no readings below its header on line {table.header_line}")
    return found
