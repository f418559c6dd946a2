"""Finding the table in a text file, and walking its rows."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from cobatt.errors import InputError
from cobatt.profiles.clock.spellings import is_count, is_dated
from cobatt.profiles.limits import MAX_COLUMNS
from cobatt.profiles.readings import Ints, NoReadings, Source
from cobatt.profiles.table.headings import Heading, Role, read_heading, squash, unit_of
from cobatt.reading.text import LineError, quote

_SEPARATORS = (",", ";", "\t", "|", " ")
_TIMES = ("start", "end")
_HEAD_BYTES = 1_000_000
_HEAD_ROWS = 200
_TAIL_BYTES = 5000
_EDGE_COLUMNS = 30
"""How far from either side the time column is looked for."""
_MAX_LINE_BYTES = 1_000_000
_MAX_CELL_LINES = 100
_BLOCK_BYTES = 100_000
"""Small enough to stay in the processor's cache, which keeps the time per row constant."""
_SUMMARY = re.compile(r"(?i)\W*(grand |sub)?(totals?|sum|average|mean)\b")


class _Row(NamedTuple):
    line: int
    """The last one that the row takes up."""
    cells: list[str]


class Batch(NamedTuple):
    lines: Ints
    columns: list[Sequence[str]]


@dataclass(frozen=True)
class Table:
    utf8: bytes
    separator: str
    header_line: int
    headings: list[Heading]
    sample: list[list[str]]
    """The first rows of readings, each as wide as the header."""
    body_line: int
    """The last line before the readings."""
    titles: list[list[str]]
    """The rows above the header."""

    @cached_property
    def _by_role(self) -> dict[Role, list[int]]:
        found = defaultdict(list)
        for column, heading in enumerate(self.headings):
            found[heading.role].append(column)
        return found

    def columns(self, *roles: Role) -> list[int]:
        return sorted(column for role in roles for column in self._by_role[role])

    def find(self, *names: str) -> int | None:
        """The first column with one of these headings, which are given squashed."""
        return next((c for c, heading in enumerate(self.headings) if squash(heading.text) in names), None)

    def last_rows(self) -> list[list[str]]:
        """Roughly: enough to see whether the file ends with other kinds of row than it starts with."""
        lines = self.utf8[-_TAIL_BYTES:].decode(errors="ignore").replace('"', "").split("\n")[1:]
        return [row for line in lines if len(row := line.split(self.separator)) == len(self.headings)]

    def example(self, column: int) -> str:
        return next((row[column].strip() for row in self.sample if row[column].strip()), "")

    def holds_words(self, column: int) -> bool:
        cells = [row[column].strip() for row in self.sample]
        return any(cells) and not any(re.match(r"[-+.,]*\d", cell) for cell in cells)

    def batches(self, source: Source, date_column: int) -> Iterator[Batch]:
        """The rows of readings, some thousands at a time. Any other row is noted or refused."""
        check_table_size(self.utf8, len(self.headings), source)
        file = io.BytesIO(self.utf8)
        for _ in range(self.body_line):
            file.readline()
        line = self.body_line + 1
        while block := _read_block(file, max(_BLOCK_BYTES, 1000 * len(self.headings))):
            if plain := self._split(block, line, date_column):
                yield plain
            elif kept := list(self._parse(block, line, date_column, source)):
                lines, rows = zip(*kept, strict=True)
                yield Batch(np.array(lines, dtype=np.int64), list(zip(*rows, strict=True)))
            line += _count(block, "\n")

    def _split(self, block: bytes, line: int, date_column: int) -> Batch | None:
        """Twice as fast as parsing, for a block of whole, dated rows in which no quote matters."""
        width, codes = len(self.headings), np.frombuffer(block, np.uint8)
        line_ends = np.flatnonzero(codes == ord("\n"))
        empty = np.diff(line_ends, prepend=-1) == 1
        if empty.all():
            return None
        if empty.any():
            codes = np.delete(codes, line_ends[empty])
        ends = np.flatnonzero((codes == ord(self.separator)) | (codes == ord("\n")))
        last_cells = np.flatnonzero(codes[ends] == ord("\n"))
        if not np.array_equal(last_cells, np.arange(width - 1, len(ends), width)):
            return None
        starts = np.append(0, ends[:-1] + 1)
        quoted = (codes[starts] == ord('"')) & (codes[ends - 1] == ord('"')) & (ends - starts > 1)
        openings = codes[(starts + quoted)[date_column::width]]
        if 2 * quoted.sum() != _count(block, '"') or ((openings < ord("0")) | (openings > ord("9"))).any():
            return None
        unquoted = codes[:-1].tobytes()
        text = (unquoted.translate(None, b'"') if quoted.any() else unquoted).decode()
        cells = text.replace("\n", self.separator).split(self.separator)
        return Batch(line + np.flatnonzero(~empty), [cells[column::width] for column in range(width)])

    def _parse(
        self, block: bytes, first_line: int, date_column: int, source: Source
    ) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(block.decode()), delimiter=self.separator, skipinitialspace=True)
        line, width = first_line, len(self.headings)
        try:
            for row in reader:
                usual = len(row) == width and row[date_column][:1].isdigit()
                if usual or self._mend(row, line, date_column, source):
                    yield line, row
                line = first_line + reader.line_num
        except csv.Error:
            raise LineError(line, "has an endless cell; is a quotation mark left open?") from None

    def _mend(self, row: list[str], line: int, date_column: int, source: Source) -> bool:
        """Give an unusual row the header's width, and say whether it holds readings."""
        width = len(self.headings)
        filled = [cell.strip() for cell in row if cell.strip()]
        if not filled:
            return False
        beyond = any(cell.strip() for cell in row[width:])
        row[:] = row[:width] + [""] * (width - len(row))
        stamp = row[date_column].strip()
        if not (stamp[:1].isdigit() or is_dated(stamp)):
            if stamp and stamp.casefold() == self.headings[date_column].text.casefold():
                source.note("repeats the header, so is left out", line)
                return False
            if _SUMMARY.match(filled[0]) or filled[0].startswith("#") or _is_remark(filled):
                source.note("is a total or a remark rather than a reading, so is left out", line)
                return False
        if beyond:
            hint = "; decimal commas need quotation marks or semicolons" if self.separator == "," else ""
            raise LineError(line, f"has more cells than the header's {width}{hint}")
        return True


def _read_block(file: io.BytesIO, size: int) -> bytes:
    """Whole lines, running on to the end of any quoted cell that holds line breaks."""
    block = file.read(size) + file.readline()
    if _count(block, '"') % 2:
        for line in islice(file, _MAX_CELL_LINES):
            block += line
            if line.count(b'"') % 2:
                break
    return block if not block or block.endswith(b"\n") else block + b"\n"


def _count(block: bytes, character: str) -> int:
    """Several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))


def _is_remark(cells: list[str]) -> bool:
    return len(cells) == 1 or not any(re.fullmatch(r"[-+\d.,]+", cell) for cell in cells)


def find_table(utf8: bytes) -> Table:
    """Try each separator, and pass over any title rows, until a header has dates beneath it."""
    head = utf8[:_HEAD_BYTES].decode(errors="ignore")
    if not head.strip():
        raise NoReadings("is empty")
    undated: Table | None = None
    for separator in _SEPARATORS:
        rows = _first_rows(head, separator)
        index, dated = _find_header(rows)
        if index is not None and dated:
            return _table(utf8, separator, rows, index)
        if index is not None and separator != " ":
            undated = undated or _table(utf8, separator, rows, index)
    if undated:
        return undated  # reading it will say what is wrong with the dates
    first = quote(head.strip().partition("\n")[0])
    raise NoReadings(
        f"has no header with a timestamp column (it starts {first}); "
        "expected columns such as timestamp, home, load_kw, so rename yours to say what they hold"
    )


def table_at(utf8: bytes, line: int) -> Table | None:
    """The table whose header is known to be on that line, by the separator that divides it most."""
    head = utf8[:_HEAD_BYTES].decode(errors="ignore")
    header = head.split("\n", line)[line - 1]
    separator = max(_SEPARATORS[:-1], key=header.count)
    rows = _first_rows(head, separator)
    return next((_table(utf8, separator, rows, at) for at, row in enumerate(rows) if row.line == line), None)


def _first_rows(head: str, separator: str) -> list[_Row]:
    reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                break
            if any(map(str.strip, cells)):
                rows.append(_Row(reader.line_num, cells))
            if len(rows) == _HEAD_ROWS:
                break
    except csv.Error:  # an endless cell: the rows above it still show the header, and reading names its line
        return rows
    return rows


def _find_header(rows: list[_Row]) -> tuple[int | None, bool]:
    """The header's index, and whether a date was seen beneath it."""
    header = None
    timed: list[int] = []
    for index, (_, cells) in enumerate(rows):
        stamps = [cells[column] for column in timed if column < len(cells)]
        if any(is_dated(stamp) or is_count(stamp) for stamp in stamps):
            return header, True
        if len(cells) < 2:
            continue
        if not any(map(is_dated, cells[:8])):
            edges = {*range(len(cells))[:_EDGE_COLUMNS], *range(len(cells))[-_EDGE_COLUMNS:]}
            if found := [column for column in edges if read_heading(cells[column]).role in _TIMES]:
                header, timed = index, found
        elif header is None and index and is_dated(cells[0]) and _could_be_header(rows[index - 1], cells):
            return index - 1, True
    return header, False


def _could_be_header(above: _Row, cells: list[str]) -> bool:
    """For dates in a first column whose heading is blank, or in another language."""
    return len(above.cells) == len(cells) and not is_dated(above.cells[0]) and all(above.cells[1:2])


def _table(utf8: bytes, separator: str, rows: list[_Row], at: int) -> Table:
    header, below = rows[at], rows[at + 1 :]
    headings = [read_heading(cell) for cell in header.cells]
    if not any(heading.role in _TIMES for heading in headings):
        headings[0] = replace(headings[0], role="end" if headings[0].is_end else "start")
    body_line = header.line
    if below and _is_units_row(below[0].cells):
        for index, cell in enumerate(below[0].cells[: len(headings)]):
            if unit_of(cell) and headings[index].unit is None and headings[index].role not in _TIMES:
                headings[index] = read_heading(f"{headings[index].text} ({unit_of(cell)})")
        body_line, below = below[0].line, below[1:]
    width = len(headings)
    sample = [row.cells[:width] + [""] * (width - len(row.cells)) for row in below]
    return Table(utf8, separator, header.line, headings, sample, body_line, [row.cells for row in rows[:at]])


def _is_units_row(cells: list[str]) -> bool:
    return not any(character.isdigit() for cell in cells for character in cell)


def check_table_size(utf8: bytes, width: int, source: Source) -> None:
    rows, limits = utf8.count(b"\n"), source.limits
    if rows > limits.rows:
        raise InputError(f"has {rows:,} rows, more than the limit of {limits.rows:,}")
    if rows * width > limits.cells:
        raise InputError(
            f"has {rows:,} rows of {width:,} cells, more than the limit of {limits.cells:,} cells"
        )
    for start in range(0, len(utf8) - _MAX_LINE_BYTES, _MAX_LINE_BYTES):
        if utf8.find(b"\n", start, start + _MAX_LINE_BYTES) < 0:
            line = utf8.count(b"\n", 0, start) + 1
            raise LineError(line, f"is longer than the limit of {_MAX_LINE_BYTES:,} characters")
