"""History cut into days that start at the present time of day, on the local clock."""

from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from cobatt.units import DAY_S, STEP_S, Floats

DAY_STEPS = DAY_S // STEP_S

Steps = NDArray[np.int64]


def past_days(values: Floats, first: int, start: int, days: int, timezone: str) -> Floats:
    """What the coming day's clock times held on earlier days, as rows x days x steps, latest first.

    `values` is rows x steps from `first`, and nothing from `start` on is read. NaN marks a clock
    time that was not recorded, or did not happen.
    """
    known = int(np.clip((start - first) // STEP_S, 0, values.shape[1]))
    ahead = _clock_steps(start, DAY_STEPS, timezone)
    wanted = ahead - DAY_STEPS * np.arange(1, days + 1)[:, None]
    origin = wanted.min()
    column = np.full(wanted.max() - origin + 1, -1)
    seen = _clock_steps(first, known, timezone) - origin
    inside = np.flatnonzero((seen >= 0) & (seen < len(column)))
    column[seen[inside]] = inside
    padded = np.column_stack([values[:, :known], np.full(len(values), np.nan)])
    return padded[:, column[wanted - origin]]


def fill_gaps(days_kw: Floats, present_kw: Floats) -> Floats:
    """Fill each gap from the same time on the row's other days, which keeps their spread.

    A time never seen gets the row's median, and a row never seen stays at its present load.
    """
    days_kw = days_kw.copy()
    for row in np.flatnonzero(np.isnan(days_kw).any(axis=(1, 2))):
        values = days_kw[row]
        gaps = np.isnan(values)
        known_first = np.argsort(gaps, axis=0, kind="stable")
        turn = np.arange(len(values))[:, None] % np.maximum((~gaps).sum(axis=0), 1)
        donors = np.take_along_axis(values, np.take_along_axis(known_first, turn, axis=0), axis=0)
        usual_kw = present_kw[row] if gaps.all() else np.median(values[~gaps])
        values[gaps] = np.nan_to_num(donors[gaps], nan=usual_kw)
    return days_kw


def _clock_steps(start: int, steps: int, timezone: str) -> Steps:
    """Steps numbered by the local clock, so that a time of day recurs every `DAY_STEPS`."""
    day, skipped = divmod(start // STEP_S, DAY_STEPS)
    days = [_clock_day(day + n, timezone) for n in range((skipped + steps) // DAY_STEPS + 1)]
    return np.concatenate(days)[skipped : skipped + steps]


@lru_cache(maxsize=1024)
def _clock_day(day: int, timezone: str) -> Steps:
    zone = ZoneInfo(timezone)
    times = range(day * DAY_S, (day + 1) * DAY_S, STEP_S)
    offsets = [datetime.fromtimestamp(time, zone).utcoffset() for time in times]
    offsets_s = np.array([offset.total_seconds() if offset else 0 for offset in offsets], dtype=np.int64)
    steps: Steps = (np.array(times) + offsets_s) // STEP_S
    return steps
