"""What the transformer leaves for batteries in each scenario, and the energy that it may need of them.

With `flow` the transformer's load before the batteries being planned, in kW:

    import headroom = 0.98 * import limit - flow
    export headroom = 0.98 * export limit + flow

Under per-meter billing, `flow` has the cars already slowed as far as they can wait (see `cars`).
Negative headroom is an overload that the batteries must cover. Charging from the grid has less headroom than
that: it also keeps under the flow at which it would begin to cost the transformer's life (see `heat`).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cobatt.planning.mpc import tuning
from cobatt.planning.mpc.cars import Cars
from cobatt.planning.mpc.horizon import Horizon
from cobatt.planning.stores import Rows
from cobatt.units import Floats

INSIDE = 0.98
"""Of a limit. A plan keeps further in than the guard does, so that the two do not fight."""


@dataclass(frozen=True)
class Headroom:
    """The power that stores may add, as steps x rows x scenarios. Stores share a single row."""

    import_kw: Floats
    export_kw: Floats
    buy_kw: Floats
    """For charging from the grid, which is never urgent enough to heat the transformer."""
    movable_kw: Floats | None = None
    """How much more import headroom there would be with every car paused."""
    cars_can_wait: bool = False
    """Whether the pool should keep to its plan rather than spare the cars."""
    strain: float = 0.0
    """Near 0 where the batteries can keep the transformer cool, and near 1 where they cannot."""

    @classmethod
    def of(cls, horizon: Horizon) -> Self:
        flow_kw = horizon.net_kw.sum(axis=1, keepdims=True) + horizon.other_kw
        import_kw, export_kw = (INSIDE * limit_kw[:, None, None] for limit_kw in horizon.case.limits)
        headroom = cls(import_kw - flow_kw, export_kw + flow_kw, import_kw - flow_kw)
        if horizon.cars and horizon.case.billing == "per_meter":
            headroom = headroom._with_cars_waiting(horizon, horizon.cars)
        elif horizon.cars:
            movable_kw = horizon.cars.wanted_kw.sum(axis=1) * _at_rating(horizon)
            headroom = replace(headroom, movable_kw=movable_kw[:, None])
        relieved_kw = headroom._relieved_kw(horizon)
        level_kw = horizon.heating.buy_level_kw(relieved_kw)[:, None, None]
        day_h = float(horizon.heating.ageing_h(relieved_kw).mean())
        return replace(
            headroom,
            buy_kw=headroom.buy_kw - np.maximum(import_kw - level_kw, 0),
            strain=day_h / (day_h + tuning.STRAINED_H),
        )

    def after(self, power_kw: Floats) -> Self:
        """What is left once stores run at `power_kw`."""
        total_kw = power_kw.sum(axis=1, keepdims=True)
        return replace(
            self,
            import_kw=self.import_kw - total_kw,
            export_kw=self.export_kw + total_kw,
            buy_kw=self.buy_kw - total_kw,
        )

    def divided(self, share: Floats, net_kw: Floats, rows: Rows) -> Self:
        """The headroom of each of `rows`, if a home may import only its `share` of what all the homes may."""
        homes_kw = net_kw.sum(axis=1, keepdims=True)
        import_kw = (self.import_kw + homes_kw) * share[rows, None] - net_kw[:, rows]
        buy_kw = np.minimum(import_kw, self.to_count_on_kw(share[rows]))
        return replace(self, import_kw=import_kw, buy_kw=buy_kw, movable_kw=None)

    def to_count_on_kw(self, share: Floats) -> Floats:
        """What stores with `share` of the charging power can each expect to buy."""
        if self.buy_kw.shape[1] > 1:
            return self.buy_kw
        return self.buy_kw * np.minimum(tuning.BUY_OPTIMISM * share, 1)[:, None]

    def beyond_power(self, power_kw: float) -> float:
        """The share of the scenarios with an overload that `power_kw` could not cover."""
        return float((self.import_kw[..., 1:].min(axis=(0, 1)) < -power_kw).mean())

    def up_to(self, level_kw: float, horizon: Horizon) -> Self:
        """With only the overload above `level_kw` left for the stores to cover, unless a limit is posted."""
        above_kw = (level_kw - INSIDE * horizon.rating_kw) * _at_rating(horizon)[:, None]
        return replace(self, import_kw=np.maximum(self.import_kw, np.minimum(self.import_kw + above_kw, 0)))

    def flow_kw(self, horizon: Horizon) -> Floats:
        """Steps x scenarios, with the cars slowed as the guard would slow them."""
        import_kw = self.import_kw[:, 0, 1:]
        if self.movable_kw is not None:
            import_kw = import_kw + np.minimum(-import_kw, self.movable_kw[:, 0, 1:]).clip(0)
        return INSIDE * horizon.case.limits.import_kw[:, None] - import_kw

    def firm_kw(self, horizon: Horizon) -> Floats:
        """The import that is left with every car paused that can be."""
        movable_kw = 0.0 if self.movable_kw is None else self.movable_kw[:, 0, 1:]
        limit_kw = INSIDE * horizon.case.limits.import_kw[:, None]
        return np.maximum(limit_kw - self.import_kw[:, 0, 1:] - movable_kw, 0)

    def _relieved_kw(self, horizon: Horizon) -> Floats:
        """The flow if the pool, and half of what owners retain, held the rating on one filling."""
        flow_kw, hours = self.flow_kw(horizon), horizon.case.hours[:, None]
        shared, retained = horizon.shared, horizon.retained
        power_kw = shared.max_discharge_kw.sum() + retained.max_discharge_kw.sum() / 2
        energy_kwh = shared.capacity_kwh.sum() + retained.capacity_kwh.sum() / 2
        over_kw = (np.abs(flow_kw) - horizon.rating_kw).clip(0, power_kw)
        used_kwh = np.minimum(np.cumsum(over_kw * (flow_kw > 0) * hours, axis=0), energy_kwh)
        relieved_kw: Floats = flow_kw - np.diff(used_kwh, axis=0, prepend=0) / hours + over_kw * (flow_kw < 0)
        return relieved_kw

    def _with_cars_waiting(self, horizon: Horizon, cars: Cars) -> Self:
        """Under a posted limit the pool goes first, so there no waiting is counted on."""
        queue, at_rating = cars.queue(self.import_kw[:, 0], horizon.case.hours), _at_rating(horizon)
        waiting_kw = (queue.harmless_kw * at_rating)[:, None]
        return replace(
            self,
            import_kw=self.import_kw + waiting_kw,
            buy_kw=self.buy_kw + np.minimum(waiting_kw, 0),
            movable_kw=(cars.wanted_kw.sum(axis=1) * at_rating)[:, None] - waiting_kw,
            cars_can_wait=not queue.at_risk,
        )


def _at_rating(horizon: Horizon) -> Floats:
    """Steps x 1: 1 where no tighter limit is posted."""
    return (horizon.case.limits.import_kw >= horizon.rating_kw)[:, None].astype(float)
