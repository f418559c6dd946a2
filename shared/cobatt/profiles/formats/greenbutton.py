"""Green Button XML: an Atom feed of NAESB ESPI resources."""

import io
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl, InputSource, Locator

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from cobatt.errors import InputError
from cobatt.profiles.clock.spellings import EARLIEST_S, LATEST_S
from cobatt.profiles.readings import ESTIMATED, Channel, Ints, NoReadings, RawSeries, Source, home_id
from cobatt.profiles.table.headings import unit_of
from cobatt.reading.text import LineError, quote
from cobatt.units import HOUR_S

_MAX_DEPTH = 32
_WATT_HOURS, _WATTS = 72, 38
_CHANNELS: dict[int, Channel] = {0: "import", 1: "import", 8: "import", 4: "net", 10: "export", 19: "export"}
"""By `flowDirection`. Forward is also written as quadrants 1 + 4 (8), and reverse as 2 + 3 (10)."""
_ELECTRICITY = (0, 1, 2, 26)
"""By `commodity`: unstated, or metered at secondary, primary or transmission voltage."""
_EXTREMES = (4, 5, 7, 8, 9, 16, 17, 23, 24, 25)
"""By `dataQualifier`: an excess, a threshold, a maximum or a minimum, none of which is what flowed."""
_ESTIMATES = ("8", "9", "12", "estimated")
"""By `quality`: from a reference day, interpolated, or forecast. Duke Energy writes the word."""
_PER_INTERVAL = (0, 4, 12)
"""By `accumulationBehaviour`: unstated, delta data, instantaneous. The rest are running totals."""
_READING_FIELDS = ("start", "duration", "value")
_TYPE_FIELDS = (
    *("uom", "powerOfTenMultiplier", "flowDirection"),
    *("commodity", "accumulationBehaviour", "intervalLength", "dataQualifier", "defaultQuality"),
)
_BLOCK_TEXTS = ("unitOfMeasure", "serviceType", "servicePointId")
_Reading = tuple[int, float, float, float, bool, float, int]
"""Line, start, duration, value, whether it is an estimate, its block's start, and its position there."""


@dataclass(eq=False)
class _Entry:
    line: int
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    reading_type: dict[str, float] | None = None
    readings: list[_Reading] = field(default_factory=list)
    """NaN for what is not given."""
    meter: str | None = None
    """Set for a block that names its own meter and type, in a feed that has no resources for them."""


class _Feed(ContentHandler):
    """Collects the few fields that matter, by local name, since feeds differ in their prefixes."""

    def __init__(self, locator: Locator) -> None:
        super().__init__()
        self.entries = [_Entry(1)]
        self._locator = locator
        self._depth = 0
        self._text: list[str] = []
        self._wanted: tuple[str, ...] = ()
        self._fields: dict[str, float] = {}
        self._opened = 1
        self._block_texts: dict[str, str] = {}
        self._block_start, self._position, self._estimated = np.nan, 0, False

    @property
    def _line(self) -> int:
        return self._locator.getLineNumber() or 1

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        name, self._text = name.rpartition(":")[2], []
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise LineError(self._line, f"is nested more than {_MAX_DEPTH} deep")
        if name == "entry":
            self.entries.append(_Entry(self._line))
        elif name == "link":
            self.entries[-1].links[attrs.get("rel", "")].append(attrs.get("href", "").strip().rstrip("/"))
        elif name == "IntervalBlock":
            self._block_start, self._position = np.nan, 0
        elif name == "interval" and not self._wanted:
            self._wanted, self._fields, self._block_texts = ("start", "secondsPerInterval"), {}, {}
        elif name in ("IntervalReading", "ReadingType"):
            self._wanted = _READING_FIELDS if name == "IntervalReading" else _TYPE_FIELDS
            self._fields, self._opened, self._estimated = {}, self._line, False

    def characters(self, content: str) -> None:
        if self._wanted:
            self._text.append(content)

    def endElement(self, name: str) -> None:
        name = name.rpartition(":")[2]
        self._depth -= 1
        if name in self._wanted and (text := "".join(self._text).strip()):
            # A block's own start is needed only for readings that have none.
            optional = name == "defaultQuality" or "secondsPerInterval" in self._wanted
            self._fields[name] = _optional(text, name) if optional else _number(text, name, self._line)
        elif name == "IntervalReading":
            start, duration, value = (self._fields.get(key, np.nan) for key in _READING_FIELDS)
            reading = (self._opened, start, duration, value, self._estimated)
            self.entries[-1].readings.append((*reading, self._block_start, self._position))
            self._wanted, self._position = (), self._position + 1
        elif name in ("quality", "readingQuality"):
            self._estimated |= "".join(self._text).strip().lower() in _ESTIMATES
        elif name in _BLOCK_TEXTS:
            self._block_texts[name] = "".join(self._text).strip()
        elif name == "interval" and "secondsPerInterval" in self._wanted:
            self._close_interval()
        elif name == "ReadingType":
            self.entries[-1].reading_type, self._wanted = self._fields, ()

    def _close_interval(self) -> None:
        """Duke Energy has no ReadingType, and says here what the block's readings are."""
        self._block_start, self._wanted = self._fields.get("start", np.nan), ()
        if "unitOfMeasure" not in self._block_texts:
            return
        unit = unit_of(self._block_texts["unitOfMeasure"])
        electric = self._block_texts.get("serviceType", "electric").lower().startswith("electric")
        kind = {
            "uom": 0 if not (unit and electric) else _WATT_HOURS if "h" in unit else _WATTS,
            "powerOfTenMultiplier": 3 if unit and unit.startswith("k") else 0,
            "intervalLength": self._fields.get("secondsPerInterval", np.nan),
        }
        meter = self._block_texts.get("servicePointId", "")
        self.entries.append(_Entry(self._line, reading_type=kind, meter=meter))


def read_feed(utf8: bytes, source: Source) -> list[RawSeries]:
    entries = _parse(utf8)
    blocks: dict[tuple[str, _Entry], list[_Reading]] = defaultdict(list)
    for block, kind in _typed_blocks(entries):
        path = next(iter(block.links["up"] + block.links["self"]), "")
        blocks[block.meter or path.partition("/UsagePoint/")[2].partition("/")[0], kind] += block.readings
    series = {key: raw for key, rows in blocks.items() if (raw := _raw(key[1], rows, source))}
    found = list(_without_demand(series))
    if not found:
        raise NoReadings("has no Green Button readings of electricity at intervals of an hour or less")
    if len({meter for meter, _ in found}) == 1:
        return [raw for _, raw in found]
    return [replace(raw, home=home_id(f"{source.home}-{meter}")) for meter, raw in found]


def _without_demand(series: dict[tuple[str, _Entry], RawSeries]) -> Iterator[tuple[str, RawSeries]]:
    """Power beside energy for the same times is a demand register, whether or not it says so."""
    energy: dict[tuple[str, Channel], list[Ints]] = defaultdict(list)
    for (meter, kind), raw in series.items():
        if (kind.reading_type or {})["uom"] == _WATT_HOURS:
            energy[meter, raw.channel].append(raw.start)
    starts = {key: set(np.concatenate(parts).tolist()) for key, parts in energy.items()}
    for (meter, kind), raw in series.items():
        is_power = (kind.reading_type or {})["uom"] == _WATTS
        if is_power and starts.get((meter, raw.channel), set()).intersection(raw.start.tolist()):
            raw.source.note("these readings of power repeat ones of energy, so are left out", kind.line)
        else:
            yield meter, raw


def _parse(utf8: bytes) -> list[_Entry]:
    parser = create_parser()
    feed = _Feed(parser)
    parser.setContentHandler(feed)
    stream = InputSource()
    stream.setByteStream(io.BytesIO(utf8))
    stream.setEncoding("utf-8")  # whatever the file declares, it has been decoded already
    try:
        parser.parse(stream)
    except DefusedXmlException:
        raise InputError("declares XML entities, which Green Button never uses, so is refused") from None
    except SAXParseException as error:
        raise LineError(error.getLineNumber() or 1, f"is not well-formed XML: {error.getMessage()}") from None
    return feed.entries


def _number(text: str, name: str, line: int) -> float:
    try:
        value = float(text)
    except ValueError:
        value = np.nan
    if name == "start" and not EARLIEST_S <= value < LATEST_S:
        raise LineError(line, f"the start {quote(text)} is not a likely time in Unix seconds")
    if not abs(value) < (13 if name == "powerOfTenMultiplier" else 1e18):
        raise LineError(line, f"the {name} {quote(text)} is not a usable number")
    return value


def _optional(text: str, name: str) -> float:
    try:
        return _number(text, name, 0)
    except LineError:
        return np.nan


def _typed_blocks(entries: list[_Entry]) -> Iterator[tuple[_Entry, _Entry]]:
    """Each block of readings with its ReadingType, which its MeterReading links it to."""
    kinds = [entry for entry in entries if entry.reading_type is not None]
    by_link = {link: kind for kind in kinds for link in kind.links["self"]}
    by_parent: dict[str, _Entry] = {}
    for entry in entries:
        if kind := next((by_link[link] for link in entry.links["related"] if link in by_link), None):
            paths = [*entry.links["related"], *(f"{link}/IntervalBlock" for link in entry.links["self"])]
            by_parent |= dict.fromkeys(paths, kind)
    for block in entries:
        if block.readings and block.meter is not None:
            yield block, block
        elif block.readings:
            parents = [*block.links["up"], *(link.rpartition("/")[0] for link in block.links["self"])]
            kind = next((by_parent[path] for path in parents if path in by_parent), None)
            if kind is None and len(kinds) != 1:
                raise LineError(block.line, "these readings link to no ReadingType, so their unit is unknown")
            yield block, kind or kinds[0]


def _raw(kind: _Entry, rows: list[_Reading], source: Source) -> RawSeries | None:
    fields = kind.reading_type or {}
    channel = _CHANNELS.get(int(fields.get("flowDirection", 0)))
    if (
        channel is None
        or fields.get("uom") not in (_WATT_HOURS, _WATTS)
        or fields.get("commodity", 0) not in _ELECTRICITY
        or fields.get("accumulationBehaviour", 0) not in _PER_INTERVAL
        or fields.get("dataQualifier") in _EXTREMES
    ):
        source.note("this type of reading is not electricity by the interval, so is left out", kind.line)
        return None
    table = np.array(rows)
    table[np.isnan(table[:, 2]), 2] = fields.get("intervalLength", np.nan)
    # Readings with no time of their own follow one another from their block's start.
    table[:, 1] = np.where(np.isnan(table[:, 1]), table[:, 5] + table[:, 6] * table[:, 2], table[:, 1])
    long = table[:, 2] > HOUR_S
    source.note("the reading covers more than an hour, so is left out", table[long, 0])
    lines, start, seconds, value = table[~long, :4].T
    estimated = (table[~long, 4] > 0) | (f"{fields.get('defaultQuality', 0):g}" in _ESTIMATES)
    source.note(ESTIMATED, lines[estimated])
    if (unusable := ~(start < LATEST_S) | ~(seconds >= 60)).any():
        raise LineError(
            int(lines[unusable][0]), "a reading needs a start, and a duration of a minute or more"
        )
    if not len(lines):
        return None
    start, seconds = (np.rint(times / 60).astype(np.int64) * 60 for times in (start, seconds))
    power_kw = value * 10 ** fields.get("powerOfTenMultiplier", 0) / 1000
    if fields["uom"] == _WATT_HOURS:
        power_kw *= HOUR_S / seconds
    if channel == "export":
        power_kw = np.abs(power_kw)  # utilities differ on the sign of what flows in reverse
    return RawSeries(source, None, channel, start, seconds, power_kw, lines.astype(np.int64))
