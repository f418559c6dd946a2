"""Green Button XML: an Atom feed of NAESB ESPI resources."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cobatt.errors import InputError
from cobatt.profiles.clock.spellings import LATEST_S
from cobatt.profiles.clock.totals import looks_like_totals
from cobatt.profiles.formats.espi import ESTIMATES, READING_WIDTH, WATT_HOURS, WATTS, Entry, parse
from cobatt.profiles.readings import ESTIMATED, Channel, Ints, NoReadings, RawSeries, Source, home_id
from cobatt.reading.text import LineError
from cobatt.units import HOUR_S, Floats

_CHANNELS: dict[int, Channel] = {0: "import", 1: "import", 8: "import", 4: "net", 10: "export", 19: "export"}
"""By `flowDirection`. Forward is also written as quadrants 1 + 4 (8), and reverse as 2 + 3 (10)."""
_ELECTRICITY = (0, 1, 2, 26)
"""By `commodity`: unstated, or metered at secondary, primary or transmission voltage."""
_EXTREMES = (4, 5, 7, 8, 9, 11, 16, 17, 23, 24, 25)
"""By `dataQualifier`: an excess, a threshold, a maximum, a minimum or a rating. None is what flowed."""
_PHASES = {128: "A", 129: "A", 64: "B", 65: "B", 32: "C", 33: "C", 512: "S1", 528: "S1", 256: "S2", 272: "S2"}
"""By `phase`: those that are only a part of the supply, and so add up."""
_PER_INTERVAL = (0, 4, 12)
"""By `accumulationBehaviour`: unstated, delta data, instantaneous. The rest are running totals."""


def read_feed(utf8: bytes, source: Source) -> list[RawSeries]:
    if (count := utf8.count(b"IntervalReading") // 2) > source.limits.rows:
        raise InputError(f"has {count:,} readings, more than the limit of {source.limits.rows:,}")
    entries = parse(utf8)
    blocks: dict[tuple[str, Entry], list[Floats]] = defaultdict(list)
    for block, kind in _typed_blocks(entries):
        _check_untimed(block, kind, source)
        path = next(iter(block.links["up"] + block.links["self"]), "")
        meter = block.meter or path.partition("/UsagePoint/")[2].partition("/")[0]
        blocks[meter, kind].append(np.reshape(block.readings, (-1, READING_WIDTH)))
    series = {key: raw for key, parts in blocks.items() if (raw := _raw(key[1], parts, source))}
    found = _finest(list(_without_demand(series)))
    if not found:
        raise NoReadings("has no Green Button readings of electricity at intervals of an hour or less")
    if len({meter for meter, _ in found}) == 1:
        return [raw for _, raw in found]
    return [replace(raw, home=home_id(f"{source.home}-{meter}")) for meter, raw in found]


def _check_untimed(block: Entry, kind: Entry, source: Source) -> None:
    seconds = (kind.reading_type or {}).get("intervalLength", np.nan)
    lines = [line for line, count, block_s in block.untimed if abs(count * seconds - block_s) >= seconds]
    source.note(
        "the block that ends here has readings without times, and they do not match its duration; "
        "if any are missing, those after them are placed too early",
        lines,
    )


def _finest(found: list[tuple[str, RawSeries]]) -> list[tuple[str, RawSeries]]:
    """Where a meter's energy is given both by the hour and more finely, the finer readings are used."""
    by_length: dict[tuple[str, Channel, str], dict[int, list[Ints]]] = defaultdict(lambda: defaultdict(list))
    for meter, raw in found:
        by_length[meter, raw.channel, raw.register][int(raw.seconds.max())].append(raw.start)
    starts = {
        key: {s: np.sort(np.concatenate(parts)) for s, parts in each.items()}
        for key, each in by_length.items()
    }
    kept = []
    for meter, raw in found:
        finer = [at for s, at in starts[meter, raw.channel, raw.register].items() if s < raw.seconds.min()]
        again = np.zeros(len(raw.start), dtype=np.bool_)
        for times in finer:
            again |= times[np.searchsorted(times, raw.start).clip(max=len(times) - 1)] == raw.start
        raw.source.note("the feed has finer readings for this time, so this one is left out", raw.line[again])
        if len(rows := np.flatnonzero(~again)):
            parts = (raw.start[rows], raw.seconds[rows], raw.power_kw[rows], raw.line[rows])
            kept.append((meter, RawSeries(raw.source, raw.home, raw.channel, *parts, raw.register)))
    return kept


def _without_demand(series: dict[tuple[str, Entry], RawSeries]) -> Iterator[tuple[str, RawSeries]]:
    """Power beside energy for the same times is a demand register, whether or not it says so."""
    energy: dict[tuple[str, Channel], list[Ints]] = defaultdict(list)
    for (meter, kind), raw in series.items():
        if not _is_power(kind):
            for channel in set(_CHANNELS.values()) if raw.channel == "net" else [raw.channel]:
                energy[meter, channel].append(raw.start)
    powered = {(meter, raw.channel) for (meter, kind), raw in series.items() if _is_power(kind)}
    starts = {key: set(np.concatenate(parts).tolist()) for key, parts in energy.items() if key in powered}
    for (meter, kind), raw in series.items():
        if _is_power(kind) and starts.get((meter, raw.channel), set()).intersection(raw.start.tolist()):
            raw.source.note("these readings of power repeat ones of energy, so are left out", kind.line)
        else:
            yield meter, raw


def _is_power(kind: Entry) -> bool:
    return (kind.reading_type or {})["uom"] == WATTS


def _typed_blocks(entries: list[Entry]) -> Iterator[tuple[Entry, Entry]]:
    """Each block of readings with its ReadingType, which its MeterReading links it to."""
    kinds = [entry for entry in entries if entry.reading_type is not None]
    by_link = {link: kind for kind in kinds for link in kind.links["self"]}
    by_parent: dict[str, Entry] = {}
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


def _raw(kind: Entry, parts: list[Floats], source: Source) -> RawSeries | None:
    fields = kind.reading_type or {}
    channel = _CHANNELS.get(int(fields.get("flowDirection", 0)))
    if (
        channel is None
        or fields.get("uom") not in (WATT_HOURS, WATTS)
        or fields.get("commodity", 0) not in _ELECTRICITY
        or fields.get("accumulationBehaviour", 0) not in _PER_INTERVAL
        or fields.get("dataQualifier") in _EXTREMES
    ):
        source.note("this type of reading is not electricity by the interval, so is left out", kind.line)
        return None
    table = np.concatenate(parts)
    table[np.isnan(table[:, 2]), 2] = fields.get("intervalLength", np.nan)
    # Readings with no time of their own follow one another from their block's start.
    table[:, 1] = np.where(np.isnan(table[:, 1]), table[:, 5] + table[:, 6] * table[:, 2], table[:, 1])
    long = table[:, 2] > HOUR_S
    source.note("the reading covers more than an hour, so is left out", table[long, 0])
    lines, start, seconds, value = table[~long, :4].T
    estimated = (table[~long, 4] > 0) | (f"{fields.get('defaultQuality', 0):g}" in ESTIMATES)
    source.note(ESTIMATED, lines[estimated])
    if (unusable := ~(start < LATEST_S) | ~(seconds >= 60)).any():
        raise LineError(
            int(lines[unusable][0]), "a reading needs a start, and a duration of a minute or more"
        )
    if not len(lines):
        return None
    start, seconds = (np.rint(times / 60).astype(np.int64) * 60 for times in (start, seconds))
    power_kw = value * 10 ** fields.get("powerOfTenMultiplier", 0) / 1000
    if fields["uom"] == WATT_HOURS:
        power_kw *= HOUR_S / seconds
    if channel == "export":
        power_kw = np.abs(power_kw)  # utilities differ on the sign of what flows in reverse
    phase = _PHASES.get(int(fields.get("phase", 0)), "")
    raw = RawSeries(source, None, channel, start, seconds, power_kw, lines.astype(np.int64), phase)
    if not fields.get("accumulationBehaviour") and looks_like_totals(raw):
        problem = "this type of reading keeps rising, like a meter's running total, so is left out"
        source.note(problem, kind.line)
        return None
    return raw
