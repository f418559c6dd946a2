"""Southern California Edison's newer download: kWh delivered and received, with no unit written."""

from cobatt.profiles.clock.instants import TimeColumns, Utility
from cobatt.profiles.readings import RawSeries, Source
from cobatt.profiles.table.columns import Timing, ValueColumn
from cobatt.profiles.table.extraction import Layout, extract
from cobatt.profiles.table.rows import Table

HEADER = "energyconsumptiontimeperiodstart"
_SCE = Utility("SCE", "America/Los_Angeles", "mdy")


def read(table: Table, source: Source) -> list[RawSeries] | None:
    start, end = table.find(HEADER), table.find("energyconsumptiontimeperiodend")
    delivered, received = table.find("delivered", "deliveredkwh"), table.find("received", "receivedkwh")
    if start is None or delivered is None:
        return None
    values = [ValueColumn(delivered, None, "import", "kWh")]
    values += [] if received is None else [ValueColumn(received, None, "export", "kWh", "received")]
    timing = Timing(TimeColumns(start), None if end is None else TimeColumns(end), ends=False, utc=False)
    return list(extract(table, source, Layout(timing, values, utility=_SCE)))
