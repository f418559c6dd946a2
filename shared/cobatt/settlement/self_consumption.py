"""A battery as it leaves the factory: it stores its home's surplus and covers its load."""

from dataclasses import dataclass

import numpy as np

from cobatt.units import Floats


@dataclass(frozen=True)
class StepLimits:
    """One store per home, as it is in one step. Each limit is an energy for the whole step."""

    capacity_kwh: Floats
    max_charge_kwh: Floats
    max_discharge_kwh: Floats
    efficiency: Floats


def self_consume(limits: StepLimits, energy_kwh: Floats, net_kwh: Floats) -> tuple[Floats, Floats]:
    """The energy that each store draws in one step (negative if it delivers), and what it then holds.

    A store that starts outside its range goes no further out.
    """
    room_kwh = np.maximum(limits.capacity_kwh - energy_kwh, 0) / limits.efficiency
    stock_kwh = np.maximum(energy_kwh, 0) * limits.efficiency
    # On a street's few homes `np.clip` takes several times as long, and this runs for every step.
    charge_kwh = np.minimum(np.maximum(-net_kwh, 0), np.minimum(limits.max_charge_kwh, room_kwh))
    discharge_kwh = np.minimum(np.maximum(net_kwh, 0), np.minimum(limits.max_discharge_kwh, stock_kwh))
    stored_kwh = charge_kwh * limits.efficiency - discharge_kwh / limits.efficiency
    return charge_kwh - discharge_kwh, energy_kwh + stored_kwh
