"""The usual spellings of dates and times."""

import math
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import repeat
from operator import getitem, itemgetter
from typing import NamedTuple

import numpy as np

from cobatt.profiles.options import DateOrder
from cobatt.units import DAY_S, HOUR_S, Floats

FIRST_YEAR, LAST_YEAR = 1980, 2099

_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()
EARLIEST_S = (date(FIRST_YEAR, 1, 1).toordinal() - _EPOCH) * DAY_S
LATEST_S = (date(LAST_YEAR, 12, 31).toordinal() - _EPOCH) * DAY_S
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "aest": 10, "aedt": 11},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_ZONE = (
    r"\s*(?:(?:utc|gmt)?\s*(?P<sign>[-+])(?P<zone_h>\d\d?):?(?P<zone_m>[0-5]\d)?|(?P<zone>[a-z]{1,4}))?"
    r"\s*(?:\[[\w/+-]+\])?"
)
_CLOCK = re.compile(
    r"t?\s*(?P<h>\d\d?)(?:[:.h]?(?P<m>[0-5]\d)(?:[:.]?(?P<s>[0-5]\d(?:[.,]\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?" + _ZONE,
    re.ASCII,
)
_RANGE = re.compile(r"(?i)\s(?:to|-)\s|\N{EN DASH}|(?<=:\d\d)-(?=\d\d?:\d\d\s*$)")
_COUNT = re.compile(r"\s*\d{5,13}([.,]\d*)?\s*", re.ASCII)
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"000000000")
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_DATES = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*)?{form}(?!\d)(?P<rest>.*)", re.ASCII)
    for form in (
        r"(?P<y>\d{4})[-/.]\s?(?P<m>\d\d?)[-/.]\s?(?P<d>\d\d?)",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<a>\d\d?)(?P<mark>[-/.])\s?(?P<b>\d\d?)(?P=mark)\s?(?P<y>\d{4})",
        # With dashes, a short year could as well be the first of the three.
        r"(?P<a>\d\d?)(?P<mark>[/.])(?P<b>\d\d?)(?P=mark)(?P<y>\d\d)",
        rf"(?P<y>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}",
        rf"{_DAY}[-/. ]*{_MONTH}[-/, ]*{_YEAR}",
        rf"{_MONTH}[-/ ]*{_DAY}[-/, ]+{_YEAR}",
    )
]


class Clock(NamedTuple):
    seconds: float = 0.0
    """Since midnight."""
    offset_s: int | None = None


@dataclass(frozen=True)
class Day:
    """A written date, whose day and month may still be either way round."""

    dmy: int | None
    """Days since 1970 if the day comes first; None if there is no such date."""
    mdy: int | None
    dotted: bool = False
    """Nobody writes the month first with dots."""
    clock: Clock = Clock()  # noqa: RUF009

    def number(self, order: DateOrder) -> int | None:
        return self.dmy if order == "dmy" else self.mdy


def read_clock(text: str) -> Clock | None:
    text = _plain(text)
    if re.fullmatch(r"0(\.\d{3,}|\.[27]?5)?", text, re.ASCII):  # a spreadsheet's fraction of a day
        return Clock(float(text) * DAY_S)
    match = _CLOCK.fullmatch(text)
    if not match or not (match["m"] or match["half"]) or match["zone"] not in (None, *ZONE_HOURS):
        return None
    hour = int(match["h"])
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    seconds = hour * HOUR_S + int(match["m"] or 0) * 60 + float((match["s"] or "0").replace(",", "."))
    offset_s = None
    if match["zone"]:
        offset_s = ZONE_HOURS[match["zone"]] * HOUR_S
    elif match["sign"]:
        offset_s = int(match["sign"] + "1") * (int(match["zone_h"]) * HOUR_S + int(match["zone_m"] or 0) * 60)
    return Clock(seconds, offset_s) if seconds <= DAY_S and abs(offset_s or 0) <= 14 * HOUR_S else None


def clock_seconds(text: str) -> float | None:
    clock = read_clock(text)
    return None if clock is None else clock.seconds


def read_day(text: str) -> Day | None:
    """A date, with any time of day that follows it."""
    text = _plain(text)
    if re.fullmatch(r"(19|20)\d{10}(\d\d)?", text, re.ASCII):
        text = f"{text[:8]}t{text[8:]}"
    for form in _DATES:
        if match := form.fullmatch(text):
            rest = re.sub(r"^[t\s,_-]*(at\b)?", "", match["rest"])
            clock = read_clock(rest) if rest else Clock()
            return None if clock is None else _day(match.groupdict(), clock)
    return None


def read_counts(texts: Iterable[str]) -> tuple[Floats, Floats]:
    """Unix times and a spreadsheet's serial numbers, as seconds since 1970 and offsets from UTC.

    The seconds are NaN for any other text, and the offset for a serial number, which is clock time.
    """
    count = np.array([float(t.replace(",", ".")) if _COUNT.fullmatch(t) else math.nan for t in texts])
    readings = [count, count / 1000, (count + _SPREADSHEET_EPOCH - _EPOCH) * DAY_S]
    likely = [(seconds >= EARLIEST_S) & (seconds < LATEST_S) for seconds in readings]
    return np.select(likely, readings, math.nan), np.where(likely[0] | likely[1], 0.0, math.nan)


def is_count(text: str) -> bool:
    return not np.isnan(read_counts([text])[0][0])


def split_stamps(cells: Sequence[str], side: int | None = None) -> tuple[Iterator[str], Iterator[str]]:
    """The dates and the times of day. Each takes few values, so a long file has few to parse.

    Where the cells are ranges, `side` is 0 for their starts and 1 for their ends.
    """
    if _differ_only_in_digits(cells):  # as most do, and then the first shows where to cut them all
        stamp = cells[0] if side is None else range_sides(cells[:1], side)[0]
        start = cells[0].rindex(stamp) if side else 0
        stop = start + len(stamp)
        cut = min(start + _clock_start(stamp.find(":")), stop)
        return map(itemgetter(slice(start, cut)), cells), map(itemgetter(slice(cut, stop)), cells)
    stamps = cells if side is None else range_sides(cells, side)
    colons = list(map(str.find, stamps, repeat(":")))
    dates = {colon: slice(_clock_start(colon)) for colon in set(colons)}
    clocks = {colon: slice(part.stop, None) for colon, part in dates.items()}
    return (
        map(getitem, stamps, map(dates.__getitem__, colons)),
        map(getitem, stamps, map(clocks.__getitem__, colons)),
    )


def _clock_start(colon: int) -> int:
    """The hour is the two characters before the first colon, of which one may be the separator."""
    return max(colon - 2, 0) if colon >= 0 else sys.maxsize


def _differ_only_in_digits(cells: Sequence[str]) -> bool:
    shapes = "\0".join([*cells, ""]).encode().translate(_DIGITS_AS_ZERO)
    return shapes == shapes[: shapes.index(0) + 1] * len(cells)


def range_sides(cells: Sequence[str], side: int) -> list[str]:
    """The starts (0) or the ends (1) of cells such as `16:00 to 16:30`."""
    mark = _RANGE.search(cells[0][:100])
    if mark and mark[0] != "-":
        # One split of them all is much faster, and holds if each cell has this mark once.
        sides = "\0".join(cells).replace(mark[0], "\0\0").split("\0")
        if len(sides) == 3 * len(cells) and not any(sides[1::3]):
            return sides[2 * side :: 3]
    return [_RANGE.split(cell[:100], maxsplit=1)[-side] for cell in cells]


def are_ranges(cells: Sequence[str]) -> bool:
    """`16:00-05:00` could be a time and its UTC offset, but a file has only two offsets."""
    marks = [mark for cell in cells if (mark := _RANGE.search(cell[:100]))]
    timed = [m for m in marks if ":" in m.string[: m.start()] and ":" in m.string[m.end() :]]
    if 2 * len(timed) <= len(cells):
        return False
    if timed[0][0] != "-":
        return True
    pairs = {(mark.string[: mark.start()], mark.string[mark.end() :]) for mark in timed}
    return len({end for _, end in pairs}) > max(2, len({start[-5:] for start, _ in pairs}) / 2)


def is_dated(text: str) -> bool:
    return read_day(text[: _clock_start(text.find(":"))]) is not None


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:100]).replace("\N{MINUS SIGN}", "-").strip(" \t'").lower()


def _day(fields: dict[str, str], clock: Clock) -> Day | None:
    year = int(fields["y"])
    if len(fields["y"]) == 2:
        year += 1900 if year >= FIRST_YEAR % 100 else 2000
    if "a" in fields:
        first, second = int(fields["a"]), int(fields["b"])
        day = Day(_days(year, second, first), _days(year, first, second), fields["mark"] == ".", clock)
    else:
        month = _MONTHS.index(fields["name"]) + 1 if "name" in fields else int(fields["m"])
        number = _days(year, month, int(fields["d"]))
        day = Day(number, number, clock=clock)
    return None if day.dmy is None and day.mdy is None else day


def _days(year: int, month: int, day: int) -> int | None:
    try:
        return date(year, month, day).toordinal() - _EPOCH if FIRST_YEAR <= year <= LAST_YEAR else None
    except ValueError:
        return None
