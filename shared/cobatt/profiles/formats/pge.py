"""PG&E's Green Button CSV. Its headings say what they hold, so only its clock needs knowing."""

from cobatt.profiles.clock.instants import Utility
from cobatt.profiles.table.rows import Table

# PG&E writes its dates year first, so any other order is a spreadsheet's doing and could be either.
_PGE = Utility("PG&E", "America/Los_Angeles", None, fixed_day=True)
_HEADINGS = [{"type"}, {"date"}, {"start", "time"}, {"end", "time"}]


def utility(table: Table) -> Utility | None:
    words = [heading.words for heading in table.headings]
    return _PGE if all(heading in words for heading in _HEADINGS) else None
