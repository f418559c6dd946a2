"""What the transformer leaves for batteries in each scenario, and the energy that it may need of them.

With `flow` the transformer's load before the batteries being planned, in kW:

    import headroom = 0.98 * import limit - flow
    export headroom = 0.98 * export limit + flow

Under per-meter billing, `flow` has the cars already slowed as far as they can wait (see `cars`).
Negative headroom is an overload that the batteries must cover. The reserve after step t, in kWh, is the
deepest that the overloads to come would draw on a store which recovers whenever there is headroom:

    reserve[t] = max over u >= t of the sum from t+1 to u of (-headroom * hours)

It is worked out for each scenario. The street keeps the 90th percentile, with a margin on import for a
short history; a home with its own share of the limit keeps the median. It is not an owner's backup reserve.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d

from cobatt.planning.mpc.cars import Cars
from cobatt.planning.mpc.horizon import Horizon
from cobatt.planning.stores import Rows
from cobatt.site.model import Billing
from cobatt.units import Floats

_INSIDE = 0.98
"""Of a limit. A plan keeps further in than the guard does, so that the two do not fight."""
_PEAK = 0.7
_LEAST = 0.4
"""Grid charging keeps the flow under `_PEAK` of the street's own daily peak, or `_LEAST` of the rating."""
_OPTIMISM = 1.3
"""Not every home buys at once, so each may count on this much more than its share of the headroom."""
_QUANTILE = 0.9
_MARGIN = {"community": 2.4, "per_meter": 1.85}
"""The import reserve covers `_QUANTILE` of the scenarios, each raised by `_MARGIN` standard errors.

A pool can afford more, since any home's load can use up a reserve that was not needed.
"""
_FEW_DAYS = 7
"""With fewer the margin grows no further, or it would keep the batteries full all evening."""
_OWN_QUANTILE = 0.5
"""For one home's share of the limit, which its car passes on many days with no harm to the transformer."""
_EXPORT_QUANTILE = 0.9
_NEARBY_STEPS = 13
"""Cars come home hours early or late, so a step's error is the largest of this many around it."""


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

    @classmethod
    def of(cls, horizon: Horizon) -> Self:
        flow_kw = horizon.net_kw.sum(axis=1, keepdims=True) + horizon.other_kw
        import_kw, export_kw = (_INSIDE * limit_kw[:, None, None] for limit_kw in horizon.case.limits)
        peak_kw = float(np.abs(flow_kw[..., 1:]).max(axis=0).mean())
        cool_kw = max(_PEAK * peak_kw, _LEAST * horizon.rating_kw)
        headroom = cls(import_kw - flow_kw, export_kw + flow_kw, np.minimum(import_kw, cool_kw) - flow_kw)
        if horizon.cars and horizon.case.billing == "per_meter":
            return headroom._with_cars_waiting(horizon, horizon.cars)
        return headroom

    def _with_cars_waiting(self, horizon: Horizon, cars: Cars) -> Self:
        """Under a posted limit the pool goes first, so there no waiting is counted on."""
        queue = cars.queue(self.import_kw[:, 0], horizon.case.hours)
        at_rating = (horizon.case.limits.import_kw >= horizon.rating_kw)[:, None]
        waiting_kw = (queue.harmless_kw * at_rating)[:, None]
        return replace(
            self,
            import_kw=self.import_kw + waiting_kw,
            buy_kw=self.buy_kw + np.minimum(waiting_kw, 0),
            movable_kw=(cars.wanted_kw.sum(axis=1) * at_rating)[:, None] - waiting_kw,
            cars_can_wait=not queue.at_risk,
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
        return replace(
            self, import_kw=import_kw, buy_kw=np.minimum(import_kw, self.to_count_on_kw(share[rows]))
        )

    def to_count_on_kw(self, share: Floats) -> Floats:
        """What stores with `share` of the charging power can each expect to buy."""
        if self.buy_kw.shape[1] > 1:
            return self.buy_kw
        return self.buy_kw * np.minimum(_OPTIMISM * share, 1)[:, None]

    def reserves_kwh(self, hours: Floats, billing: Billing) -> tuple[Floats, Floats]:
        """The energy to deliver, and to absorb, that should be ready after each step, as rows x steps."""
        import_kw = self.import_kw[..., 1:]
        absorb_kwh = _needed_kwh(self.export_kw[..., 1:], hours, _EXPORT_QUANTILE)
        if import_kw.shape[1] > 1:
            return _needed_kwh(import_kw, hours, _OWN_QUANTILE), absorb_kwh
        # A few days say little about the worst evening, so the margin shrinks only as history grows.
        firm_kw = import_kw if self.movable_kw is None else import_kw + self.movable_kw[..., 1:]
        error_kw = firm_kw.std(axis=-1, keepdims=True) / np.sqrt(max(import_kw.shape[-1], _FEW_DAYS))
        margin_kw = _MARGIN[billing] * maximum_filter1d(error_kw, _NEARBY_STEPS, axis=0, mode="wrap")
        return _needed_kwh(np.minimum(firm_kw - margin_kw, import_kw), hours, _QUANTILE), absorb_kwh


def _needed_kwh(headroom_kw: Floats, hours: Floats, quantile: float) -> Floats:
    """The deepest that later overloads would draw on a store that recovers whenever there is headroom."""
    drawn_kwh = np.cumsum(-headroom_kw * hours[:, None, None], axis=0)
    needed_kwh = np.maximum.accumulate(drawn_kwh[::-1], axis=0)[::-1] - drawn_kwh
    return np.quantile(needed_kwh, quantile, axis=-1).T
