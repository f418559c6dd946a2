"""Lengths of time and the array type used throughout.

Power is kW, positive into the home or battery. Energy is kWh. An instant is Unix seconds.
"""

from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

HOUR_S = 3600
DAY_S = 24 * HOUR_S
STEP_S = 1800
"""The half hour in which records, forecasts and plans are kept."""
STEP_H = STEP_S / HOUR_S


def step_start(time: float, step_s: int = STEP_S) -> int:
    """The start of the step that holds `time`."""
    return int(time // step_s) * step_s


def utc(time: float) -> datetime:
    return datetime.fromtimestamp(time, UTC)


def clamp(value: float, low: float, high: float) -> float:
    """`value` held within the bounds; `low` wins if they cross."""
    if value > high:
        value = high
    return low if value < low else value
