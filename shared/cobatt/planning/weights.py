"""The weights of a plan's objective, in a form that does not depend on the currency.

The default weights suit prices of about 0.35 a kWh. With prices in yen or in cents they would vanish beside
the bill, so they are multiplied by

    unit = the median import price over the horizon / 0.35

and a street then behaves the same in any currency. A weight that the site states is money, and is left alone.
"""

from typing import NamedTuple, Self

import numpy as np

from cobatt.site.model import Planning
from cobatt.tariff.model import Prices

USUAL_PRICE = 0.35


class Weights(NamedTuple):
    unit: float
    use_weight: float
    """Money for each kW charged or discharged, each step."""
    overload_weight: float
    """As the site has it. It is compiled into a model, so the solver applies `overload_unit` instead."""
    overload_unit: float

    @classmethod
    def of(cls, planning: Planning, prices: Prices) -> Self:
        # Sorting is several times quicker than numpy's median on an array this small.
        sizes = np.sort(np.abs(prices.buy), axis=None)
        median = (sizes[(len(sizes) - 1) // 2] + sizes[len(sizes) // 2]) / 2
        unit = float(median or np.abs(prices).mean() or USUAL_PRICE) / USUAL_PRICE
        use, overload = (1.0 if planning.states(name) else unit for name in ("use_weight", "overload_weight"))
        return cls(unit, planning.use_weight * use, planning.overload_weight, overload)

    def with_usual_overload(self) -> Self | None:
        """With the default weight on overload, or None if this one is no heavier."""
        usual = Planning().overload_weight
        if self.overload_weight * self.overload_unit <= usual * self.unit:
            return None
        return self._replace(overload_weight=usual, overload_unit=self.unit)

    @property
    def usual_price(self) -> float:
        return self.unit * USUAL_PRICE
