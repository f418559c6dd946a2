"""The entries of a Green Button feed (NAESB ESPI), with the few fields that matter."""

import re
from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from math import nan
from typing import NoReturn
from xml.parsers.expat import ErrorString, ExpatError, ParserCreate, XMLParserType

import numpy as np

from cobatt.errors import InputError
from cobatt.profiles.clock.spellings import EARLIEST_S, LATEST_S
from cobatt.profiles.formats.espi_plain import PLAIN_READING
from cobatt.profiles.table.headings import unit_of
from cobatt.reading.text import LineError, quote

_MAX_DEPTH = 32
WATT_HOURS, WATTS = 72, 38
ESTIMATES = ("8", "9", "12", "estimated")
"""By `quality`: from a reference day, interpolated, or forecast. Duke Energy writes the word."""
_ESTIMATE_BYTES = {text.encode() for text in ESTIMATES}
_READING_FIELDS = ("start", "duration", "value")
_TYPE_FIELDS = (
    *("uom", "powerOfTenMultiplier", "flowDirection"),
    *("commodity", "accumulationBehaviour", "intervalLength", "dataQualifier", "defaultQuality", "phase"),
)
_BLOCK_TEXTS = ("unitOfMeasure", "serviceType", "servicePointId")
_INTERVAL_FIELDS = ("start", "duration", "secondsPerInterval")
_QUALITIES = ("quality", "readingQuality")
_CONTAINERS = {"entry", "link", "IntervalBlock", "interval", "IntervalReading", "ReadingType"}
_USED = {*_READING_FIELDS, *_TYPE_FIELDS, *_BLOCK_TEXTS, *_INTERVAL_FIELDS, *_QUALITIES, *_CONTAINERS}
READING_WIDTH = 7
"""A reading's line, start, duration, value, whether it is an estimate, block's start and position there."""


@dataclass(eq=False)
class Entry:
    line: int
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    reading_type: dict[str, float] | None = None
    readings: "array[float]" = field(default_factory=lambda: array("d"))
    """`READING_WIDTH` numbers for each, with NaN for what is not given."""
    untimed: list[tuple[int, int, float]] = field(default_factory=list)
    """For each block whose readings have no times: its last line, how many it has, and its duration."""
    meter: str | None = None
    """Set for a block that names its own meter and type, in a feed that has no resources for them."""


class _LocalNames(dict[str, str]):
    """Each element's name without its prefix, or an empty string if it is not used."""

    def __missing__(self, name: str) -> str:
        local = name.rpartition(":")[2]
        self[name] = local if local in _USED else ""
        return self[name]


class _Feed:
    """Collects the few fields that matter, by local name, since feeds differ in their prefixes."""

    def __init__(self, parser: XMLParserType) -> None:
        self.entries = [Entry(1)]
        self._parser = parser
        self._depth = 0
        self._text: list[str] = []
        self._names = _LocalNames()
        self._wanted: tuple[str, ...] = ()
        self._fields: dict[str, float] = {}
        self._opened, self._opened_byte = 1, -1
        self._block_texts: dict[str, str] = {}
        self._block_start, self._block_s, self._position, self._estimated = nan, nan, 0, False
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.buffer_text = self._text.append, True

    def read(self, utf8: bytes) -> None:
        """The parser reads all but the runs of plain readings. Of those it reads the first and the last."""
        view, done, skipped = memoryview(utf8), 0, 0
        while first := PLAIN_READING.search(utf8, done):
            self._parser.Parse(view[done : first.end()])
            done = first.end()
            # Only the parser knows whether that was an element of the feed, or the likes of a comment.
            if self._opened_byte != first.start() - skipped or not self._depth:
                break
            end = self._add_plain_after(first)
            # The run's line feeds stand in for it, so that the parser's line numbers stay true.
            line_feeds = b"\n" * utf8.count(b"\n", done, end)
            self._parser.Parse(line_feeds)
            skipped += end - done - len(line_feeds)
            done = end
        self._parser.Parse(view[done:], True)

    def _add_plain_after(self, first: re.Match[bytes]) -> int:
        """Add the plain readings that follow the one just parsed, and return where they end.

        The run's last is not added, so that parsing it leaves the state that parsing them all would.
        """
        line, last = self._opened, first
        plain = PLAIN_READING.match(first.string, first.end())
        while plain and (following := PLAIN_READING.match(first.string, plain.end())):
            line += last[0].count(b"\n")
            _, quality, duration, start, word, value = plain.groups(b"")
            estimated = quality.lower() in _ESTIMATE_BYTES or word.lower() in _ESTIMATE_BYTES
            self._add(line, float(start), float(duration or nan), float(value), estimated)
            last, plain = plain, following
        return last.end()

    def _add(self, line: int, start: float, duration: float, value: float, estimated: bool) -> None:
        reading = [line, start, duration, value, estimated, self._block_start, self._position]
        self.entries[-1].readings.fromlist(reading)
        self._position += 1

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber

    def _start(self, name: str, attrs: dict[str, str]) -> None:
        self._text.clear()
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise LineError(self._line, f"is nested more than {_MAX_DEPTH} deep")
        if (name := self._names[name]) not in _CONTAINERS:
            return
        if name in ("IntervalReading", "ReadingType"):
            self._wanted = _READING_FIELDS if name == "IntervalReading" else _TYPE_FIELDS
            self._fields, self._opened, self._estimated = {}, self._parser.CurrentLineNumber, False
            self._opened_byte = self._parser.CurrentByteIndex
        elif name == "entry":
            self.entries.append(Entry(self._line))
        elif name == "link":
            self.entries[-1].links[attrs.get("rel", "")].append(attrs.get("href", "").strip().rstrip("/"))
        elif name == "IntervalBlock":
            self._block_start, self._block_s, self._position = nan, nan, 0
        elif not self._wanted:
            self._wanted, self._fields, self._block_texts = _INTERVAL_FIELDS, {}, {}

    def _end(self, name: str) -> None:
        self._depth -= 1
        if not (name := self._names[name]):
            return
        if name in self._wanted:
            if text := "".join(self._text).strip():
                # A block's own start is needed only for readings that have none.
                optional = self._wanted is _INTERVAL_FIELDS or name == "defaultQuality"
                self._fields[name] = _number(text, name, None if optional else self._parser)
        elif name == "IntervalReading":
            get = self._fields.get
            self._add(
                self._opened, get("start", nan), get("duration", nan), get("value", nan), self._estimated
            )
            self._wanted = ()
        elif name in _QUALITIES:
            self._estimated |= "".join(self._text).strip().lower() in ESTIMATES
        elif name in _BLOCK_TEXTS:
            self._block_texts[name] = "".join(self._text).strip()
        elif name == "interval" and self._wanted is _INTERVAL_FIELDS:
            self._close_interval()
        elif name == "IntervalBlock" and self._position and "start" not in self._fields:
            self.entries[-1].untimed.append((self._line, self._position, self._block_s))
        elif name == "ReadingType":
            self.entries[-1].reading_type, self._wanted = self._fields, ()

    def _close_interval(self) -> None:
        """Duke Energy has no ReadingType, and says here what the block's readings are."""
        self._block_start, self._wanted = self._fields.get("start", np.nan), ()
        self._block_s = self._fields.get("duration", nan)
        if "unitOfMeasure" not in self._block_texts:
            return
        unit = unit_of(self._block_texts["unitOfMeasure"])
        electric = self._block_texts.get("serviceType", "electric").lower().startswith("electric")
        kind = {
            "uom": 0 if not (unit and electric) else WATT_HOURS if "h" in unit else WATTS,
            "powerOfTenMultiplier": 3 if unit and unit.startswith("k") else 0,
            "intervalLength": self._fields.get("secondsPerInterval", np.nan),
        }
        meter = self._block_texts.get("servicePointId", "")
        self.entries.append(Entry(self._line, reading_type=kind, meter=meter))


def parse(utf8: bytes) -> list[Entry]:
    """With expat's own callbacks, which take half the time of SAX's."""
    parser = ParserCreate("utf-8")  # whatever the file declares, it has been decoded already
    parser.EntityDeclHandler = parser.ExternalEntityRefHandler = _refuse_entities
    feed = _Feed(parser)
    try:
        feed.read(utf8)
    except ExpatError as error:
        raise LineError(error.lineno, f"is not well-formed XML: {ErrorString(error.code)}") from None
    return feed.entries


def _refuse_entities(*_: object) -> NoReturn:
    raise InputError("declares XML entities, which Green Button never uses, so is refused")


def _number(text: str, name: str, needed_at: XMLParserType | None) -> float:
    """An unusable number is refused at the parser's line or, with no parser, is NaN."""
    try:
        value = float(text)
    except ValueError:
        value = nan
    if name == "start":
        if EARLIEST_S <= value < LATEST_S:
            return value
    elif abs(value) < (13 if name == "powerOfTenMultiplier" else 1e18):
        return value
    if needed_at is None:
        return nan
    wanted = "a likely time in Unix seconds" if name == "start" else "a usable number"
    raise LineError(needed_at.CurrentLineNumber, f"the {name} {quote(text)} is not {wanted}")
