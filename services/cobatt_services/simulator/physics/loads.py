"""What a home draws and generates, apart from its batteries."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cobatt.profiles.model import Profiles
from cobatt.units import DAY_S


class Load(Protocol):
    def at(self, time: float) -> "tuple[Demand, float]":
        """The demand at `time`, and when it next changes."""


@dataclass(frozen=True, slots=True)
class Demand:
    """One moment's demand, which also serves as a load that never changes."""

    load_kw: float = 0.0
    solar_kw: float = 0.0
    ev_kw: float = 0.0

    @property
    def net_kw(self) -> float:
        return self.load_kw + self.ev_kw - self.solar_kw

    def at(self, time: float) -> "tuple[Demand, float]":
        return self, math.inf


class ProfileLoad:
    """One home of a profiles file, repeated for ever. Across a gap the last reading holds."""

    def __init__(self, profiles: Profiles, home: str) -> None:
        row = profiles.homes.index(home)
        self._start, self._step_s = profiles.start, profiles.step_s
        series = np.stack([profiles.load_kw[row], profiles.solar_kw[row], profiles.ev_kw[row]])
        steps = series.shape[1]
        last_known = np.maximum.accumulate(np.where(np.isnan(series), 0, np.arange(steps)), axis=1)
        self._series = np.nan_to_num(np.take_along_axis(series, last_known, axis=1))
        self._steps = steps
        # Going back by whole weeks, or else whole days, keeps the hour and the weekday in step.
        day = max(1, DAY_S // profiles.step_s)
        self._period = steps // (7 * day) * 7 * day or steps // day * day or steps

    def at(self, time: float) -> tuple[Demand, float]:
        step = int((time - self._start) // self._step_s)
        first = 0 if step < 0 else self._steps - self._period
        column = step if 0 <= step < self._steps else first + (step - first) % self._period
        return Demand(*self._series[:, column].tolist()), self._start + (step + 1) * self._step_s
