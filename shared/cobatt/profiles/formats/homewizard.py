"""HomeWizard's P1 meter: running totals of import and export, for each tariff."""

import re

from cobatt.profiles.clock.instants import TimeColumns
from cobatt.profiles.readings import RawSeries, Source
from cobatt.profiles.table.columns import Timing, ValueColumn
from cobatt.profiles.table.extraction import Layout, extract
from cobatt.profiles.table.headings import squash
from cobatt.profiles.table.rows import Table

HEADER = r"^(?=.*time)(?=.*importt1kwh|.*importkwh.*l1maxw)"


def read(table: Table, source: Source) -> list[RawSeries] | None:
    time = table.find("time")
    values = [
        ValueColumn(column, None, "import" if name[1] == "import" else "export", "kWh", name[0], True)
        for column, heading in enumerate(table.headings)
        if (name := re.fullmatch(r"(import|export)(t\d)?kwh", squash(heading.text)))
    ]
    if time is None or not values:
        return None
    timing = Timing(TimeColumns(time), None, ends=False, utc=False)
    return list(extract(table, source, Layout(timing, values)))
