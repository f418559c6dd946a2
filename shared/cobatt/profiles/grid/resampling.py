"""Choosing homes and days from profiles, and changing their step."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from cobatt.errors import InputError
from cobatt.profiles.model import Profiles
from cobatt.reading.text import quote
from cobatt.units import DAY_S, STEP_S, Floats


def local_midnight(day: date, timezone: str) -> int:
    return int(datetime.combine(day, time(), ZoneInfo(timezone)).timestamp())


def pick_homes(profiles: Profiles, homes: Sequence[str]) -> Profiles:
    """Those homes, in that order."""
    rows = {home: row for row, home in enumerate(profiles.homes)}
    for home, count in Counter(homes).items():
        if home not in rows:
            some = ", ".join(profiles.homes[:12]) + (", ..." if len(rows) > 12 else "")
            raise InputError(f"there is no home {quote(home)} in the profiles, which have {some}")
        if count > 1:
            raise InputError(f"the home {quote(home)} is chosen {count} times")
    chosen = [rows[home] for home in homes]
    return replace(_apply(profiles, lambda power: power[chosen]), homes=tuple(homes))


def window(profiles: Profiles, timezone: str, start: date | None = None, days: int | None = None) -> range:
    """The instants from local midnight on `start` for `days`: use its `.start` and `.stop`.

    The defaults are the first whole day and every whole day after it. Refuses days that the
    profiles do not span.
    """
    zone = ZoneInfo(timezone)
    opens, closes = (datetime.fromtimestamp(edge, zone) for edge in (profiles.start, profiles.end))
    first = opens.date() + timedelta(days=local_midnight(opens.date(), timezone) < profiles.start)
    span = f"the profiles run from {opens:%Y-%m-%d %H:%M} to {closes:%Y-%m-%d %H:%M} ({timezone})"
    if first >= closes.date():
        raise InputError(f"{span}, which holds no whole day")
    start = start or first
    available = (closes.date() - start).days
    if start < first or available < 1:
        raise InputError(f"{span}, so --start should be from {first} to {closes.date() - timedelta(days=1)}")
    if days is not None and not 1 <= days <= available:
        raise InputError(f"{span}, so from {start} --days should be from 1 to {available}")
    end = start + timedelta(days=days or available)
    return range(local_midnight(start, timezone), local_midnight(end, timezone), profiles.step_s)


def cut(profiles: Profiles, start: float, end: float) -> Profiles:
    """The steps that start from `start` and before `end`, as far as the profiles have them."""
    first, last = (int(index) for index in np.searchsorted(profiles.times, (start, end)))
    part = _apply(profiles, lambda power: power[:, first:last])
    return replace(part, start=profiles.start + first * profiles.step_s)


def resample(profiles: Profiles, step_s: int = STEP_S) -> Profiles:
    """The same energy on a UTC grid of `step_s`.

    A new step that the readings cover for more than half its length takes their mean, and the
    notes say so; one covered less is a gap.
    """
    if profiles.step_s == step_s and profiles.start % step_s == 0:
        return profiles
    start = profiles.start // step_s * step_s
    edges = np.arange(start, profiles.end + step_s, step_s)
    old_edges = np.append(profiles.times, profiles.end)
    cuts = np.union1d(edges, old_edges)
    cuts = cuts[(cuts >= profiles.start) & (cuts <= profiles.end)]
    source = np.searchsorted(old_edges, cuts[:-1], side="right") - 1
    target = np.searchsorted(edges, cuts[:-1], side="right") - 1
    seconds = np.diff(cuts)

    def total(values: Floats) -> Floats:
        sums = [np.bincount(target, row[source] * seconds, len(edges) - 1) for row in values]
        return np.array(sums, dtype=np.float64).reshape(len(values), len(edges) - 1)

    def mean(power: Floats) -> Floats:
        known_s = total(np.isfinite(power).astype(np.float64))
        return total(np.nan_to_num(power)) / np.where(known_s > step_s / 2, known_s, np.nan)

    known_s = total(np.isfinite(profiles.net_kw).astype(np.float64))
    notes = profiles.notes
    if partial := np.count_nonzero((known_s > 0) & (known_s < step_s)):
        notes += (
            f"steps of {step_s / 60:g} minutes with only some of their readings: {partial:,}; each takes "
            "the mean of those if they cover more than half of it, and is otherwise a gap",
        )
    return replace(_apply(profiles, mean), start=start, step_s=step_s, notes=notes)


def fill_gaps(profiles: Profiles) -> Profiles:
    """Fill each gap with the home's mean at that time of day, and say so in the notes."""
    missing = np.isnan(profiles.net_kw)
    if not missing.any():
        return profiles
    for home, row in zip(profiles.homes, missing, strict=True):
        if row.all():
            raise InputError(
                f"the home {quote(home)} has no readings in the period; leave it out with --homes"
            )
    slots = (profiles.times % DAY_S // profiles.step_s).astype(np.intp)

    def fill(power: Floats) -> Floats:
        filled = power.copy()
        for row in filled:
            gaps = np.isnan(row)
            counts = np.bincount(slots, ~gaps)
            usual = np.bincount(slots, np.nan_to_num(row)) / np.maximum(counts, 1)
            row[gaps] = np.where(counts > 0, usual, np.nanmean(row))[slots[gaps]]
        return filled

    note = (
        f"filled {missing.sum():,} of {missing.size:,} steps, which had no reading, "
        "with the home's mean at that time of day"
    )
    return replace(_apply(profiles, fill), notes=(*profiles.notes, note))


def _apply(profiles: Profiles, change: Callable[[Floats], Floats]) -> Profiles:
    return replace(
        profiles,
        load_kw=change(profiles.load_kw),
        solar_kw=change(profiles.solar_kw),
        ev_kw=change(profiles.ev_kw),
    )
