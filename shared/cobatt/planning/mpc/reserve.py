"""How much energy the stores keep ready for the transformer, and how they spend it when it is too little.

This is not an owner's backup reserve. In one scenario, the need after step t, in kWh, is the deepest that the
overloads to come would draw on a store which recovers whenever there is headroom:

    need[t] = max over u >= t of the sum from t+1 to u of (-headroom * hours)

The street keeps the larger of two reserves. One covers the need of most scenarios, and holds the rating on
ordinary days. The other is as much as is expected to save enough of the transformer's life (see `heat`).
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from cobatt.planning.mpc import tuning
from cobatt.planning.mpc.headroom import INSIDE, Headroom
from cobatt.planning.mpc.horizon import Horizon
from cobatt.planning.stores import Stores
from cobatt.units import Floats

_WEEK = 7
"""Days of history. With fewer, the rating is held at once, and the reserve's margin grows no further."""


def reserves_kwh(horizon: Horizon, headroom: Headroom, stores: Stores) -> tuple[Floats, Floats]:
    """The energy to deliver, and to absorb, that should be ready after each step, as rows x steps."""
    import_kw, hours = headroom.import_kw[..., 1:], horizon.case.hours
    absorb_kwh = _quantile(_needed_kwh(headroom.export_kw[..., 1:], hours), tuning.RESERVE_QUANTILE)
    if import_kw.shape[1] > 1:
        return _quantile(_needed_kwh(import_kw, hours), tuning.OWN_RESERVE_QUANTILE), absorb_kwh
    power_kw, most_kwh = float(stores.max_discharge_kw.sum()), float(stores.capacity_kwh @ stores.efficiency)
    # No reserve helps with the part of an overload that is beyond the stores' power.
    cautious_kw = _with_margin_kw(horizon, headroom, 1 - headroom.beyond_power(power_kw)).clip(-power_kw)
    usual_kwh = _quantile(_needed_kwh(cautious_kw, hours, most_kwh), tuning.RESERVE_QUANTILE)
    return np.maximum(usual_kwh, _worthwhile_kwh(horizon, headroom, most_kwh, power_kw)), absorb_kwh


def relief_level_kw(horizon: Horizon, headroom: Headroom, energy_kwh: float, power_kw: float) -> float | None:
    """The flow to hold now, if the energy is worth more later than in holding the rating."""
    posted = (horizon.case.limits.import_kw < horizon.rating_kw)[0]
    if posted or headroom.import_kw.shape[2] - 1 < _WEEK or headroom.import_kw[0, 0, 0] >= 0:
        return None
    flow_kw, heating, strain = headroom.flow_kw(horizon), horizon.heating, headroom.strain
    # Caution is for a transformer that is still cool. Once it is hot, the worst is more likely now.
    caution = tuning.RELIEF_CAUTION * strain / (1 + heating.ageing_rate(float(flow_kw[0, 0])))
    flow_kw[1:] += caution * headroom.firm_kw(horizon)[1:]
    over_h_per_kwh = (1 - strain) ** 2 * tuning.OVERLOAD_H_PER_KWH
    level_kw = heating.relief_level_kw(
        flow_kw, INSIDE * horizon.rating_kw, energy_kwh, power_kw, over_h_per_kwh
    )
    return level_kw if level_kw > horizon.rating_kw else None


def _with_margin_kw(horizon: Horizon, headroom: Headroom, share: float) -> Floats:
    """The import headroom, less this share of a margin for evenings that the history has not shown."""
    import_kw = headroom.import_kw[..., 1:]
    firm_kw = import_kw if headroom.movable_kw is None else import_kw + headroom.movable_kw[..., 1:]
    # A few days say little about the worst evening, so the margin shrinks only as history grows.
    error_kw = firm_kw.std(axis=-1, keepdims=True) / np.sqrt(max(import_kw.shape[-1], _WEEK))
    error_kw = maximum_filter1d(error_kw, tuning.NEARBY_STEPS, axis=0, mode="wrap")
    margin_kw = share * tuning.RESERVE_MARGIN[horizon.case.billing] * error_kw
    cautious_kw: Floats = np.minimum(firm_kw - margin_kw, import_kw)
    return cautious_kw


def _worthwhile_kwh(horizon: Horizon, headroom: Headroom, most_kwh: float, power_kw: float) -> Floats | float:
    more_kw = np.interp(headroom.strain, (0, 1), tuning.RESERVE_CAUTION) * headroom.firm_kw(horizon)
    feared_kw = headroom.import_kw[:, 0, 1:] - more_kw
    if feared_kw.min() >= 0 or feared_kw.shape[1] < _WEEK:
        return 0.0
    # It is built up without heating the oil just before it is needed.
    cool_kw = feared_kw.clip(-power_kw, np.maximum(headroom.buy_kw[:, 0, 1:], most_kwh / tuning.REFILL_H))
    needed_kwh = _needed_kwh(cool_kw[:, None], horizon.case.hours, most_kwh)[:, 0]
    flow_kw = headroom.flow_kw(horizon) + more_kw
    return horizon.heating.worthwhile_reserve_kwh(flow_kw, needed_kwh, most_kwh, power_kw)


def _needed_kwh(headroom_kw: Floats, hours: Floats, most_kwh: float = np.inf) -> Floats:
    drawn_kwh = np.cumsum(-headroom_kw * hours[:, None, None], axis=0)
    needed_kwh: Floats = np.maximum.accumulate(drawn_kwh[::-1], axis=0)[::-1] - drawn_kwh
    if needed_kwh.max() > most_kwh:
        # What a full store could not cover is no reason to fill it any earlier.
        step_kwh = np.diff(drawn_kwh, axis=0)
        for step in reversed(range(len(step_kwh))):
            np.minimum(np.maximum(needed_kwh[step + 1] + step_kwh[step], 0), most_kwh, out=needed_kwh[step])
    return needed_kwh


def _quantile(values: Floats, share: float) -> Floats:
    """Over the scenarios, as rows x steps. Several times quicker than numpy's own on arrays this small."""
    ordered, at = np.sort(values, axis=-1), share * (values.shape[-1] - 1)
    low, high = ordered[..., int(at)], ordered[..., int(np.ceil(at))]
    between: Floats = low + (at - int(at)) * (high - low)
    return between.T
