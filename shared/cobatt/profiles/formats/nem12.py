"""NEM12, the meter data file of Australia's electricity market.

A 200 record opens a channel of one connection (NMI), and gives its unit and interval. Each 300 record is a
day of it from 00:00, on UTC+10 all year. 400 records give the quality of parts of the day before them.
"""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cobatt.errors import InputError
from cobatt.profiles.cells import Numbers
from cobatt.profiles.clock.spellings import read_day
from cobatt.profiles.readings import ESTIMATED, Channel, NoReadings, RawSeries, Source
from cobatt.profiles.table.extraction import meter_id
from cobatt.profiles.table.headings import squash
from cobatt.profiles.table.rows import check_table_size
from cobatt.reading.text import LineError, quote
from cobatt.units import DAY_S, HOUR_S

_OPENING = re.compile(r"""(?i)[\s"]*(?:100"?([,;\t|])[\s"]*NEM1[23]|200"?([,;\t|])[\s"]*\w{10,11}"?\2.*wh)""")
_OFFSET_S = 10 * HOUR_S
_CHANNELS: dict[str, Channel] = {"E": "import", "B": "export"}
"""By the first letter of the NMI suffix. Others are reactive energy, volts, or a check meter."""
_KWH = {"wh": 0.001, "kwh": 1.0, "mwh": 1000.0}
_DAYS_AT_ONCE = 100


@dataclass
class _Day:
    line: int
    start: int
    cells: list[str]
    updated: str
    """When the provider last changed it, as digits."""


@dataclass(frozen=True)
class _Stream:
    nmi: str
    suffix: str
    kwh: float | None
    minutes: int


def separator(head: Sequence[str]) -> str | None:
    """None unless these lines open such a file. Some portals leave out its 100 record."""
    opening = next(filter(None, (_OPENING.match(line[:300]) for line in head[:5])), None)
    return (opening[1] or opening[2]) if opening else None


def read(utf8: bytes, separator: str, source: Source) -> list[RawSeries]:
    check_table_size(utf8, 1, source)
    if (cells := utf8.count(separator.encode())) > source.limits.cells:
        raise InputError(f"has {cells:,} cells, more than the limit of {source.limits.cells:,}")
    streams: dict[_Stream, list[_Day]] = defaultdict(list)
    stream, day = None, None
    for line, row in _records(utf8, separator):
        if row[0] == "200":
            stream, day = _stream(row, line), None
        elif row[0] == "300":
            if stream is None:
                raise LineError(line, "has readings before any 200 record says what they are")
            if stream.kwh is None:
                source.note(f"the channel {quote(stream.suffix)} is not import or export, so is left out")
                continue
            streams[stream].append(day := _day(row, line, stream, source))
        elif row[0] == "400" and day:
            _mark_part(row, line, day, source)
        else:
            _pass_over(row, line, source)
    if not streams:
        raise NoReadings("has no NEM12 readings of import or export")
    if source.options.timezone not in (None, "Etc/GMT-10", "Australia/Brisbane"):
        source.note(f"NEM12 keeps UTC+10 all year, so it is not read on {source.options.timezone}'s clock")
    return [_raw(stream, _latest(days, source), source) for stream, days in streams.items()]


def _pass_over(row: list[str], line: int, source: Source) -> None:
    if row[0] == "100" and "nem13" in squash("".join(row[:2])):
        raise NoReadings("is NEM13, which holds a meter's totals; ask for NEM12, which holds intervals")
    if not row[0].isdigit():
        source.note("is not a record of NEM12, so is left out", line)
    elif row[0] not in ("100", "400", "500", "900"):
        raise LineError(line, f"starts with {quote(row[0])}, which is not a record of NEM12")


def _records(utf8: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(
        io.TextIOWrapper(io.BytesIO(utf8), "utf-8"), delimiter=separator, skipinitialspace=True
    )
    try:
        for row in reader:
            if any(row):
                yield reader.line_num, [row[0].strip(), *row[1:]]
    except csv.Error:
        raise LineError(reader.line_num, "has an endless cell; is a quotation mark left open?") from None


def _stream(row: list[str], line: int) -> _Stream:
    _, nmi, _, _, suffix, _, _, unit, minutes = (cell.strip() for cell in [*row, *[""] * 9][:9])
    if not re.fullmatch(r"[1-9]\d?", minutes, re.ASCII) or 60 % int(minutes):
        raise LineError(line, f"the interval {quote(minutes)} is not a number of minutes such as 5, 15 or 30")
    wanted = suffix[:1].upper() in _CHANNELS
    if wanted and unit.lower() not in _KWH:
        raise LineError(line, f"the channel {quote(suffix)} is in {quote(unit)}, and not in Wh, kWh or MWh")
    return _Stream(nmi, suffix.upper(), _KWH[unit.lower()] if wanted else None, int(minutes))


def _day(row: list[str], line: int, stream: _Stream, source: Source) -> _Day:
    count = DAY_S // 60 // stream.minutes
    quality, _, _, updated = (cell.strip() for cell in [*row[2 + count :], *[""] * 4][:4])
    if len(row) < 2 + count or not re.fullmatch(r"([A-Za-z]\d*)?", quality):
        raise LineError(line, f"should have {count} readings, one for each {stream.minutes} minutes")
    date = read_day(row[1])
    if date is None or date.dmy is None or date.dmy != date.mdy:
        raise LineError(line, f"{quote(row[1])} is not a date such as 20240131")
    day = _Day(line, date.dmy * DAY_S - _OFFSET_S, row[2 : 2 + count], updated)
    _mark(day, slice(count), quality, line, source)
    return day


def _mark_part(row: list[str], line: int, day: _Day, source: Source) -> None:
    _, first, last, quality = (cell.strip() for cell in [*row, "", "", ""][:4])
    if not re.fullmatch(r"\d{1,4} \d{1,4}", f"{first} {last}") or not 1 <= int(first) <= int(last) <= len(
        day.cells
    ):
        raise LineError(line, f"should name a first and a last interval, from 1 to {len(day.cells)}")
    _mark(day, slice(int(first) - 1, int(last)), quality, line, source)


def _mark(day: _Day, part: slice, quality: str, line: int, source: Source) -> None:
    """N is no data, though written as zeros. E, S and F are estimates and substitutes."""
    if quality[:1].upper() == "N":
        day.cells[part] = [""] * len(day.cells[part])
    elif quality[:1].upper() in ("E", "S", "F"):
        source.note(ESTIMATED, line)


def _latest(days: list[_Day], source: Source) -> list[_Day]:
    """A day that is sent again with a later time of update replaces the earlier one."""
    newest: dict[int, str] = defaultdict(str)
    for day in days:
        newest[day.start] = max(newest[day.start], day.updated)
    replaced = [day.line for day in days if day.updated != newest[day.start]]
    source.note("this day was updated later in the file, so is left out", replaced)
    return [day for day in days if day.updated == newest[day.start]]


def _raw(stream: _Stream, days: list[_Day], source: Source) -> RawSeries:
    step_s, count = stream.minutes * 60, len(days[0].cells)
    lines = np.repeat([day.line for day in days], count)
    numbers = Numbers(stream.suffix, "kWh")
    for first in range(0, len(days), _DAYS_AT_ONCE):
        cells = [cell for day in days[first : first + _DAYS_AT_ONCE] for cell in day.cells]
        numbers.add(cells, lines[first * count : first * count + len(cells)].tolist())
    start = (np.array([day.start for day in days])[:, None] + step_s * np.arange(count)).ravel()
    power_kw = numbers.values() * (stream.kwh or 0) * HOUR_S / step_s
    channel, seconds = _CHANNELS[stream.suffix[0]], np.full(len(start), step_s)
    return RawSeries(source, meter_id(stream.nmi), channel, start, seconds, power_kw, lines, stream.suffix)
