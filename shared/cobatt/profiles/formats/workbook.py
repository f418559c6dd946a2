"""An xlsx workbook's sheets as CSV, so that they are read like any other table."""

import csv
import io
import warnings
from datetime import datetime, time, timedelta
from zipfile import ZipFile

from defusedxml import DefusedXmlException

from cobatt.errors import InputError
from cobatt.profiles.limits import Limits
from cobatt.units import DAY_S

_EXCEL_ROWS = 1_048_576
_ENTITIES = "declares XML entities, which a spreadsheet never needs, so is refused"


def read_sheets(data: bytes, limits: Limits) -> dict[str, bytes]:
    """Each visible sheet that is not empty, by its title. A line of the CSV is a row of the sheet."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", UserWarning
            )  # about styles and extensions, which hold no readings
            _check_elements(ZipFile(io.BytesIO(data)), limits)
            return _sheets(data, limits)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part happens to raise
        if isinstance(error, DefusedXmlException) or isinstance(error.__cause__, DefusedXmlException):
            raise InputError(_ENTITIES) from None
        reason = str(error).partition("\n")[0][:200]
        raise InputError(
            f"is not a workbook that can be read ({reason}); save it again, or as CSV"
        ) from error


def _check_elements(archive: ZipFile, limits: Limits) -> None:
    """Counting tags is a hundred times quicker than parsing them. A cell takes at most three."""
    elements = 0
    for member in archive.infolist():
        if member.filename.endswith((".xml", ".rels")):
            text = archive.read(member)
            elements += text.count(b"<") - text.count(b"</")
    if elements > 3 * limits.workbook_cells:
        raise _too_large(limits)


def _too_large(limits: Limits) -> InputError:
    return InputError(f"is larger than a workbook's limit of {limits.workbook_cells:,} cells; save it as CSV")


def _sheets(data: bytes, limits: Limits) -> dict[str, bytes]:
    import openpyxl  # slow to import, and most files are text

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheets, cells, size = {}, 0, 0
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # some programs state a wrong size
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            cells += len(row) or 1
            size += writer.writerow(map(_cell, row))
            if cells > limits.workbook_cells or size > limits.unpacked_bytes or number > _EXCEL_ROWS:
                raise _too_large(limits)
        if text.getvalue().strip(',"\n'):
            sheets[sheet.title] = text.getvalue().encode(errors="replace")
    return sheets


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime) and value.year <= 1900:
        # Excel shows 24:00 as a day in 1900.
        value = value - datetime(1899, 12, 31)  # noqa: DTZ001
    if isinstance(value, timedelta) and 0 <= value.total_seconds() <= DAY_S:
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    if isinstance(value, datetime | time):
        return value.isoformat()
    return " ".join(str(value)[:200].split())
