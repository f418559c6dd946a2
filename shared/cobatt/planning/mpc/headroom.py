"""What the transformer leaves for batteries in each scenario, and the energy that it may need of them.

With `flow` the transformer's load before the batteries being planned, in kW:

    import headroom = 0.98 * import limit - flow
    export headroom = 0.98 * export limit + flow

Under per-meter billing, `flow` has the cars already slowed as far as they can wait (see `cars`).
Negative headroom is an overload that the batteries must cover. The reserve after step t, in kWh, is the
deepest that the overloads to come would draw on a store which recovers whenever there is headroom:

    reserve[t] = max over u >= t of the sum from t+1 to u of (-headroom * hours)

It is worked out for each scenario. The street keeps enough for most of them, and more where that is expected
to save enough of the transformer's life (see `heat`). It is not an owner's backup reserve.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d

from cobatt.planning.mpc import tuning
from cobatt.planning.mpc.cars import Cars
from cobatt.planning.mpc.horizon import Horizon
from cobatt.planning.stores import Rows, Stores
from cobatt.units import Floats

_INSIDE = 0.98
"""Of a limit. A plan keeps further in than the guard does, so that the two do not fight."""
_REFILL_H = 8.0
_WEEK = 7
"""Days of history. With fewer, the rating is held at once, and the reserve's margin grows no further."""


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
        import_kw, export_kw = (_INSIDE * limit_kw[:, None, None] for limit_kw in horizon.case.limits)
        headroom = cls(import_kw - flow_kw, export_kw + flow_kw, import_kw - flow_kw)
        if horizon.cars and horizon.case.billing == "per_meter":
            headroom = headroom._with_cars_waiting(horizon, horizon.cars)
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

    def reserves_kwh(self, horizon: Horizon, stores: Stores) -> tuple[Floats, Floats]:
        """The energy to deliver, and to absorb, that should be ready after each step, as rows x steps."""
        import_kw, hours = self.import_kw[..., 1:], horizon.case.hours
        absorb_kwh = _quantile(_needed_kwh(self.export_kw[..., 1:], hours), tuning.RESERVE_QUANTILE)
        if import_kw.shape[1] > 1:
            return _quantile(_needed_kwh(import_kw, hours), tuning.OWN_RESERVE_QUANTILE), absorb_kwh
        # No reserve helps with the part of an overload that is beyond the stores' power.
        power_kw, most_kwh = (
            float(stores.max_discharge_kw.sum()),
            float(stores.capacity_kwh @ stores.efficiency),
        )
        cautious_kw = self._cautious_kw(horizon)
        deliver_kwh = _quantile(_needed_kwh(cautious_kw.clip(-power_kw), hours), tuning.RESERVE_QUANTILE)
        feared_kw = import_kw + float(np.interp(self.strain, (0, 1), tuning.RESERVE_CAUTION)) * (
            cautious_kw - import_kw
        )
        if feared_kw.min() < 0 and import_kw.shape[2] >= _WEEK:
            # A reserve is built up without heating the oil just before it is needed.
            cool_kw = feared_kw.clip(
                -power_kw,
                np.minimum(feared_kw, np.maximum(self.buy_kw[..., 1:], most_kwh / _REFILL_H)).clip(0),
            )
            flow_kw = self._flow_kw(horizon) + (import_kw - feared_kw)[:, 0]
            worthwhile_kwh = horizon.heating.worthwhile_reserve_kwh(
                flow_kw, _needed_kwh(cool_kw, hours)[:, 0], most_kwh, power_kw
            )
            deliver_kwh = np.maximum(deliver_kwh, worthwhile_kwh)
        return deliver_kwh, absorb_kwh

    def relief_level_kw(self, horizon: Horizon, energy_kwh: float, power_kw: float) -> float | None:
        """The flow to hold now, if the energy is worth more later than in holding the rating."""
        limit_kw = _INSIDE * horizon.rating_kw
        posted = horizon.case.limits.import_kw[0] < horizon.rating_kw
        if posted or self.import_kw.shape[2] - 1 < _WEEK or self.import_kw[0, 0, 0] >= 0:
            return None
        flow_kw = self._flow_kw(horizon)
        strain = self.strain
        flow_kw[1:] += (
            strain * tuning.RELIEF_CAUTION * (self.import_kw[..., 1:] - self._cautious_kw(horizon))[1:, 0]
        )
        level_kw = horizon.heating.relief_level_kw(
            flow_kw, limit_kw, energy_kwh, power_kw, (1 - strain) ** 2 * tuning.OVERLOAD_H_PER_KWH
        )
        return level_kw if level_kw > horizon.rating_kw else None

    def beyond_power(self, power_kw: float) -> float:
        """The share of the scenarios with an overload that `power_kw` could not cover."""
        return float((self.import_kw[..., 1:].min(axis=(0, 1)) < -power_kw).mean())

    def up_to(self, level_kw: float, horizon: Horizon) -> Self:
        """With only the overload above `level_kw` left for the stores to cover, unless a limit is posted."""
        above_kw = (level_kw - _INSIDE * horizon.rating_kw) * _at_rating(horizon)[:, None]
        return replace(self, import_kw=np.maximum(self.import_kw, np.minimum(self.import_kw + above_kw, 0)))

    def _cautious_kw(self, horizon: Horizon) -> Floats:
        """The scenarios' import headroom, less a margin for evenings that the history has not shown."""
        import_kw = self.import_kw[..., 1:]
        firm_kw = import_kw if self.movable_kw is None else import_kw + self.movable_kw[..., 1:]
        # A few days say little about the worst evening, so the margin shrinks only as history grows.
        error_kw = firm_kw.std(axis=-1, keepdims=True) / np.sqrt(max(import_kw.shape[-1], _WEEK))
        error_kw = maximum_filter1d(error_kw, tuning.NEARBY_STEPS, axis=0, mode="wrap")
        cautious_kw: Floats = np.minimum(
            firm_kw - tuning.RESERVE_MARGIN[horizon.case.billing] * error_kw, import_kw
        )
        return cautious_kw

    def _flow_kw(self, horizon: Horizon) -> Floats:
        """Steps x scenarios, without the expected one."""
        return _INSIDE * horizon.case.limits.import_kw[:, None] - self.import_kw[:, 0, 1:]

    def _relieved_kw(self, horizon: Horizon) -> Floats:
        """The flow if all the batteries together held the rating for as long as one filling lasts."""
        flow_kw, whole, hours = self._flow_kw(horizon), horizon.case.batteries, horizon.case.hours[:, None]
        over_kw = np.minimum(np.abs(flow_kw) - horizon.rating_kw, whole.max_discharge_kw.sum()).clip(0)
        used_kwh = np.minimum(np.cumsum(over_kw * (flow_kw > 0) * hours, axis=0), whole.capacity_kwh.sum())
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


def _needed_kwh(headroom_kw: Floats, hours: Floats) -> Floats:
    """The deepest that later overloads would draw on a store that recovers whenever there is headroom."""
    drawn_kwh = np.cumsum(-headroom_kw * hours[:, None, None], axis=0)
    needed_kwh: Floats = np.maximum.accumulate(drawn_kwh[::-1], axis=0)[::-1] - drawn_kwh
    return needed_kwh


def _quantile(values: Floats, share: float) -> Floats:
    """Over the scenarios, as rows x steps. Several times quicker than numpy's own on arrays this small."""
    ordered, at = np.sort(values, axis=-1), share * (values.shape[-1] - 1)
    low, high = ordered[..., int(at)], ordered[..., int(np.ceil(at))]
    between: Floats = low + (at - int(at)) * (high - low)
    return between.T
