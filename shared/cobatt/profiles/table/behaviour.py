"""Telling by its readings that a column is not a home, whatever its heading.

`Smith (kW)` and `Herd (kW)` look alike, but a home always draws something, by night as well as by day,
and whatever its neighbours do. A cooker, solar panels and the two directions of one meter do not.
"""

from collections.abc import Collection, Sequence
from datetime import datetime
from itertools import combinations
from zoneinfo import ZoneInfo

import numpy as np

from cobatt.profiles.readings import RawSeries
from cobatt.reading.text import quote
from cobatt.units import DAY_S, HOUR_S, Floats

_FEWEST_READINGS = 24
_MOST_PAIRED = 12
_OFF_KW = 0.01
ON_KW = 0.2


def unlike_homes(columns: Sequence[RawSeries], plain: Collection[str | None]) -> str | None:
    """Why these columns of one table are not all homes, or None. `plain` are the homes with no number."""
    if not columns or len({id(raw.start) for raw in columns}) > 1 or len(columns[0].start) < _FEWEST_READINGS:
        return None
    for first, second in combinations(columns if len(columns) <= _MOST_PAIRED else (), 2):
        if _take_turns(first.power_kw, second.power_kw):
            both = f"{quote(first.home)} and {quote(second.home)}"
            return f"{both} take turns, like one meter's import and export or its two tariffs"
    named = [raw for raw in columns if raw.home in plain]
    total_kw = np.sum([raw.power_kw for raw in columns], axis=0) if named else np.empty(0)
    for raw in named:
        if is_daylight(raw):
            return f"{quote(raw.home)} is zero every night, like solar or export"
        if _is_mostly_off(raw):
            return f"{quote(raw.home)} is zero most of the time, like an appliance"
        if len(columns) > 2 and holds(raw.power_kw, total_kw - raw.power_kw):
            return f"{quote(raw.home)} rises and falls with the others, like the mains over its circuits"
    return None


def _take_turns(first_kw: Floats, second_kw: Floats) -> bool:
    known = ~np.isnan(first_kw + second_kw)
    if known.sum() < _FEWEST_READINGS:
        return False
    first, second = first_kw[known] != 0, second_kw[known] != 0
    alone = min((first & ~second).mean(), (second & ~first).mean())
    return bool(alone >= 0.1 and (first != second).mean() >= 0.75)


def night_and_noon(raw: RawSeries) -> tuple[Floats, Floats]:
    """The power before 04:00, and from 10:00 to 15:00. Both are empty if either has too few readings."""
    if (timezone := raw.source.options.timezone) is None:
        return np.empty(0), np.empty(0)
    offset = datetime.fromtimestamp(int(raw.start[0]), ZoneInfo(timezone)).utcoffset()
    hour = (raw.start + int(offset.total_seconds() if offset else 0)) % DAY_S // HOUR_S
    known = ~np.isnan(raw.power_kw)
    night_kw, noon_kw = (raw.power_kw[known & when] for when in (hour < 4, (hour >= 10) & (hour < 15)))
    return (night_kw, noon_kw) if min(len(night_kw), len(noon_kw)) >= 4 else (np.empty(0), np.empty(0))


def is_daylight(raw: RawSeries) -> bool:
    night_kw, noon_kw = map(np.abs, night_and_noon(raw))
    return bool(len(night_kw) and night_kw.max() <= _OFF_KW and noon_kw.mean() > ON_KW)


def _is_mostly_off(raw: RawSeries) -> bool:
    power_kw = np.abs(raw.power_kw[~np.isnan(raw.power_kw)])
    if len(power_kw) < _FEWEST_READINGS or np.ptp(raw.start) < DAY_S - HOUR_S:
        return False
    return bool((power_kw <= _OFF_KW).mean() >= 0.75 and power_kw.max() > ON_KW)


def holds(whole_kw: Floats, parts_kw: Floats) -> bool:
    """Never less than the parts, and much steadier once they are taken out, without being a multiple."""
    known = ~np.isnan(whole_kw + parts_kw)
    whole_kw, parts_kw = whole_kw[known], parts_kw[known]
    if len(whole_kw) < _FEWEST_READINGS or (whole_kw < parts_kw - _OFF_KW).any():
        return False
    whole, parts = np.diff(whole_kw), np.diff(parts_kw)
    if (whole - parts).std() >= 0.7 * whole.std():
        return False
    return bool(np.corrcoef(whole, parts)[0, 1] < 0.999)
