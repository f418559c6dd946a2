"""Batteries, or parts of them, as arrays with one entry a store.

A store of one-way efficiency e, run at p kW for h hours, changes its energy in kWh by

    p * h * e    when it charges (p > 0)
    p * h / e    when it discharges

It stays between 0 and its capacity, and within its two power ratings. A part with fraction f has f times
the capacity and f times each rating, so a whole battery, a part and a pool can all be planned alike.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cobatt.site.model import Home, Site
from cobatt.units import Floats

Rows = NDArray[np.intp]

_MOST_IN_A_BATCH = 16


class Stores(NamedTuple):
    capacity_kwh: Floats
    energy_kwh: Floats
    max_charge_kw: Floats
    max_discharge_kw: Floats
    efficiency: Floats
    """One way."""
    wear_per_kwh: Floats
    """Charged or discharged."""

    @classmethod
    def of_rows(cls, rows: Iterable[tuple[float, ...]]) -> Self:
        return cls(*np.array(list(rows), dtype=float).reshape(-1, len(cls._fields)).T)

    @classmethod
    def of_site(cls, site: Site) -> Self:
        """Each home's batteries as one, half full. A home without any has no capacity."""
        return cls.of_rows(_half_full(site, home) for home in site.homes)

    def usable(self) -> Rows:
        """The stores that can move energy. A solver is spared the rest, which have no interior."""
        moves = self.max_charge_kw + self.max_discharge_kw > 1e-6
        return np.flatnonzero((self.capacity_kwh > 1e-6) & moves)

    def take(self, rows: Rows) -> Self:
        return type(self)(*(field[rows] for field in self))

    def part(self, fraction: Floats, energy_kwh: Floats) -> Self:
        return self._replace(
            capacity_kwh=fraction * self.capacity_kwh,
            energy_kwh=energy_kwh,
            max_charge_kw=fraction * self.max_charge_kw,
            max_discharge_kw=fraction * self.max_discharge_kw,
        )

    def above(self, floor_kwh: Floats) -> Self:
        """What lies above a floor. A store that is below its floor holds less than nothing."""
        return self._replace(
            capacity_kwh=np.maximum(self.capacity_kwh - floor_kwh, 0), energy_kwh=self.energy_kwh - floor_kwh
        )

    def ready_kw(self, hours: float) -> tuple[Floats, Floats]:
        """The charge and the discharge that each store can keep up for `hours` from now."""
        room_kwh, stock_kwh = (
            np.maximum(self.capacity_kwh - self.energy_kwh, 0),
            np.maximum(self.energy_kwh, 0),
        )
        return (
            np.minimum(self.max_charge_kw, room_kwh / self.efficiency / hours),
            np.minimum(self.max_discharge_kw, stock_kwh * self.efficiency / hours),
        )

    def pooled(self) -> Self:
        """All as one store, with the power that they can sustain.

        A store that would be empty well before the others counts only for the power that it can
        keep up for as long as the pool's energy lasts.
        """

        def sustained_kw(power_kw: Floats) -> Floats:
            able = power_kw > 0
            if not able.any():
                return power_kw
            lasts_h = np.average(self.capacity_kwh[able] / power_kw[able], weights=self.capacity_kwh[able])
            return np.minimum(power_kw, self.capacity_kwh / float(lasts_h))

        slowed = self._replace(
            max_charge_kw=sustained_kw(self.max_charge_kw),
            max_discharge_kw=sustained_kw(self.max_discharge_kw),
        )
        return slowed.merged(np.zeros(len(self.capacity_kwh), dtype=np.intp))

    def merged(self, groups: Rows) -> Self:
        """One store for each group, numbered from 0."""
        share = self.capacity_kwh / np.bincount(groups, self.capacity_kwh)[groups]
        weighted = self._replace(efficiency=share * self.efficiency, wear_per_kwh=share * self.wear_per_kwh)
        return type(self)(*(np.bincount(groups, field).astype(float) for field in weighted))

    def alike(self) -> Rows:
        """Groups whose members differ only in scale, so that merging them changes no optimum."""
        scaled = np.array([self.energy_kwh, self.max_charge_kw, self.max_discharge_kw]) / self.capacity_kwh
        traits = np.vstack([scaled, self.efficiency, self.wear_per_kwh]).round(6)
        return np.unique(traits, axis=1, return_inverse=True)[1].ravel()

    def replay(self, power_kw: Floats, hours: Floats) -> tuple[Floats, Floats]:
        """What each store's energy allows of `power_kw`, and that energy after each step."""
        efficiency = self.efficiency[:, None]
        change_kwh = hours * np.where(power_kw > 0, power_kw * efficiency, power_kw / efficiency)
        energy_kwh = np.cumsum(np.column_stack([self.energy_kwh, change_kwh]), axis=1)
        low, high = np.minimum(self.energy_kwh, 0), np.maximum(self.energy_kwh, self.capacity_kwh)
        if np.any(energy_kwh.min(axis=1) < low - 1e-5) or np.any(energy_kwh.max(axis=1) > high + 1e-5):
            for step, step_kwh in enumerate(change_kwh.T):
                energy_kwh[:, step + 1] = np.minimum(np.maximum(energy_kwh[:, step] + step_kwh, low), high)
        energy_kwh = energy_kwh.clip(low[:, None], high[:, None])
        rate_kw = np.diff(energy_kwh) / hours
        return np.where(rate_kw > 0, rate_kw / efficiency, rate_kw * efficiency), energy_kwh[:, 1:]


def batches(count: int) -> list[Rows]:
    """Even batches of stores to solve live, since a coupled solve's time grows faster than its size."""
    return np.array_split(np.arange(count), -(-count // _MOST_IN_A_BATCH))


def wear_per_kwh(site: Site, home: Home) -> float:
    """A cycle moves twice the capacity, and each of a home's batteries takes its share of the power."""
    capacity_kwh = sum(battery.capacity_kwh for battery in home.batteries)
    return site.planning.wear_per_cycle * len(home.batteries) / (2 * capacity_kwh) if capacity_kwh else 0.0


def _half_full(site: Site, home: Home) -> tuple[float, ...]:
    capacity_kwh = sum(battery.capacity_kwh for battery in home.batteries)
    stored_kwh = sum(battery.capacity_kwh * battery.efficiency for battery in home.batteries)
    return (
        capacity_kwh,
        capacity_kwh / 2,
        sum(battery.max_charge_kw for battery in home.batteries),
        sum(battery.max_discharge_kw for battery in home.batteries),
        stored_kwh / capacity_kwh if capacity_kwh else 1.0,
        wear_per_kwh(site, home),
    )
