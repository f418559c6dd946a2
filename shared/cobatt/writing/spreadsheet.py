"""CSV that a spreadsheet opens without running anyone's text as a formula."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

Cell = str | float | None

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")  # noqa: RUF001


def write_csv(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    """Numbers stay numbers, so pass them as such. None and NaN become empty cells."""
    text = io.StringIO()
    csv.writer(text).writerows([_safe(cell) for cell in row] for row in (header, *rows))
    return text.getvalue()


def _safe(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell if cell is not None and math.isfinite(cell) else None
    # Where the locale's separator is a semicolon or a tab, what follows one starts a cell too.
    return "\t".join(";".join(map(_defused, part.split(";"))) for part in cell.split("\t"))


def _defused(text: str) -> str:
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text
