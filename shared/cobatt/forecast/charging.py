"""Announced EV charges, which take the place of a home's habitual charging."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cobatt.site.schedule import EvCharge
from cobatt.units import HOUR_S, Floats

_REPLACES_S = 12 * HOUR_S
"""A notice stands for all of the car's charging for this long before and after it."""


class Load(NamedTuple):
    days_kw: Floats
    """Days x steps."""
    present_kw: float | None
    """None, like NaN in `days_kw`, is not known."""


def with_notices(
    charges: Sequence[EvCharge], edges: Floats, net: Load, ev: Load, most_kw: float
) -> tuple[Floats, float, Floats]:
    """A home's past days and present load without its car, and the car's charging between `edges`.

    However many notices overlap, they add up to no more than the home's `most_kw`.
    """
    # The present goes in as one more day, to be cleared of charging in the same way.
    net_kw, ev_kw = (np.vstack([load.days_kw, load.days_kw[0]]) for load in (net, ev))
    net_kw[-1, 0], ev_kw[-1, 0] = net.present_kw, ev.present_kw
    habit_kw, charging_kw = _habitual_kw(charges, edges, net_kw, ev_kw), _announced_kw(charges, edges)
    charging_kw = np.minimum(charging_kw, most_kw)
    charging_kw[0] = max(charging_kw[0], habit_kw[-1, 0])
    net_kw -= habit_kw
    return net_kw[:-1], net_kw[-1, 0], charging_kw


def _announced_kw(charges: Sequence[EvCharge], edges: Floats) -> Floats:
    """The mean power of the charges between each two `edges`."""
    power_kw = np.zeros(len(edges) - 1)
    for charge in charges:
        charging_s = np.diff(edges.clip(charge.start.timestamp(), charge.end_time))
        power_kw += charge.power_kw * charging_s / np.diff(edges)
    return power_kw


def _habitual_kw(charges: Sequence[EvCharge], edges: Floats, net_kw: Floats, ev_kw: Floats) -> Floats:
    """The charging within `net_kw`, days x steps, that the notices replace.

    Where no EV meter gave `ev_kw`, a load far above the home's usual one is taken to be the car.
    """
    replaced = np.zeros(len(edges) - 1, dtype=bool)
    for charge in charges:
        replaced |= (edges[1:] > charge.start.timestamp() - _REPLACES_S) & (
            edges[:-1] < charge.end_time + _REPLACES_S
        )
    charger_kw = max(charge.power_kw for charge in charges)
    # A car that charges at the same time every day is in that time's median, but not in the day's.
    usual_kw = np.minimum(np.median(net_kw, axis=0), max(float(np.quantile(net_kw, 0.75)), 0.0))
    above_kw = net_kw - usual_kw
    guess_kw = np.where(above_kw > charger_kw / 3, np.minimum(above_kw, charger_kw), 0.0)
    return np.where(np.isnan(ev_kw), guess_kw, ev_kw) * replaced
