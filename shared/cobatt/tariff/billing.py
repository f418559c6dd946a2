"""What a meter's flow costs."""

import numpy as np

from cobatt.tariff.model import Prices
from cobatt.units import Floats


def bill(energy_kwh: Floats, prices: Prices) -> Floats:
    """The cost of each step's net energy, summed over the last axis, at the true prices."""
    cost: Floats = (energy_kwh * np.where(energy_kwh > 0, prices.buy, prices.sell)).sum(axis=-1)
    return cost
