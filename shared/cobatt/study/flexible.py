"""The cars and the solar that a study may hold back, and the account of what holding them back cost."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cobatt.profiles.model import Profiles
from cobatt.site.setup import SiteSetup
from cobatt.units import STEP_H, STEP_S, Floats


class Delays(NamedTuple):
    delayed_kwh: float
    """Drawn later than it would have been."""
    late_kwh: float
    """Still owed when the car left."""
    owed_kwh: float
    """Still owed when the period ended."""


@dataclass(frozen=True)
class Flexible:
    """Homes x steps, or by home. Every power is 0 for a home that has nothing controlled."""

    ev_kw: Floats
    charger_kw: Floats
    leaves: NDArray[np.bool_]
    """Whether the car is due at the end of the step."""
    solar_kw: Floats
    inverter_kw: Floats

    @classmethod
    def of(cls, setup: SiteSetup, during: Profiles) -> Self:
        homes, timezone = setup.site.homes, setup.site.timezone
        charger_kw = np.array([h.charger.max_kw if h.charger and h.charger.control else 0.0 for h in homes])
        leaves = np.zeros(during.ev_kw.shape, dtype=bool)
        for row in np.flatnonzero(charger_kw):
            due, settings = float(during.start), setup.owner(homes[row]).charging
            while (due := settings.deadline(due, timezone)) <= during.end:
                leaves[row, max(int(due - during.start) // STEP_S - 1, 0)] = True
        curtailable = np.array([bool(home.solar_meter and home.solar_meter.control) for home in homes])
        solar_kw = np.maximum(during.solar_kw, 0) * curtailable[:, None]
        ev_kw = np.maximum(during.ev_kw, 0) * (charger_kw > 0)[:, None]
        return cls(ev_kw, charger_kw, leaves, solar_kw, solar_kw.max(axis=1))

    @classmethod
    def none(cls, homes: int, steps: int) -> Self:
        by_step, by_home = np.zeros((homes, steps)), np.zeros(homes)
        return cls(by_step, by_home, by_step > 0, by_step, by_home)

    @property
    def most_kw(self) -> Floats:
        """By home: the charger's most, or the car's where the data shows it charging faster."""
        most_kw: Floats = np.maximum(self.charger_kw, self.ev_kw.max(axis=1))
        return most_kw

    def delays(self, moved_kw: Floats) -> Delays:
        """`moved_kw` is what each car drew, less what it would have drawn."""
        owed_kwh, late_kwh = np.zeros(len(moved_kw)), 0.0
        for moved_kwh, leaves in zip(moved_kw.T * STEP_H, self.leaves.T, strict=True):
            owed_kwh -= moved_kwh
            late_kwh += owed_kwh[leaves].sum()
            owed_kwh[leaves] = 0
        totals = np.maximum(moved_kw, 0).sum() * STEP_H, late_kwh, owed_kwh.sum()
        return Delays(*(round(float(kwh), 6) + 0.0 for kwh in totals))
