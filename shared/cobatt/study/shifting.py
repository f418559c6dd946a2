"""Moving cars and curtailing solar with perfect foresight, so that a study's `perfect` stays a bound.

For each car, x[t] is the kW that it draws beyond what it first wanted, over steps of h hours:

    owed[t] = owed[t-1] - h * x[t] >= 0, in kWh, with -wanted <= x <= its most - wanted

What it owes when it leaves is late, and dear. Like the guard, it holds a car back only once the street has
reached its limit since that car last left. Unlike the guard it knows no 6 A floor, and may then wait for a
lower price.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cobatt.planning.case import Case
from cobatt.planning.connections import PowerRange
from cobatt.planning.convex.blocks import Connection, Meter, Model, Storage, one_way, total
from cobatt.planning.convex.solver_chain import Solver
from cobatt.planning.schemes.directions import with_directions
from cobatt.study.flexible import Flexible
from cobatt.units import Floats

_BINDS = 0.98
"""Of the limit: from here on the guard may be slowing cars."""
_FAR_KW = 1e3
_AT_REST_KW = 1e-3
_LATE = 10.0
"""The cost of a late kWh, in highest import prices: more than any energy, and less than any overload."""
_WAITING = 1e-3
"""Likewise for a kWh that waits an hour or is curtailed, which only breaks ties."""


class _Ranges(NamedTuple):
    least_kw: Floats
    most_kw: Floats
    carried: Floats
    """1 where what was owed after the step before is still owed."""
    hours: Floats
    per_kwh_owed: Floats
    solar_kw: Floats
    per_kw_curtailed: Floats


def shift(
    case: Case,
    loads: Flexible,
    solver: Solver,
    battery_kw: Floats | None = None,
    likely_kw: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """Each car's x, and the solar curtailed. With no `battery_kw`, the batteries are planned alongside.

    `likely_kw` is the sum of the two that `battery_kw` was planned for. It tells which way each meter flows.
    """
    ranges = _ranges(case, loads)
    if not (ranges.least_kw.any() or ranges.solar_kw.any()):
        return np.zeros_like(case.net_kw), np.zeros_like(case.net_kw)
    if battery_kw is None:
        case = with_directions(case)
    net_kw = case.net_kw if battery_kw is None else case.net_kw + battery_kw
    street_kw = net_kw.sum(axis=0, keepdims=True)
    billed_kw, prices, meter_kw = net_kw, case.home_prices, net_kw + likely_kw
    if case.billing == "community":
        billed_kw, prices, meter_kw = street_kw, case.site_prices, meter_kw.sum(axis=0, keepdims=True)
    prices = one_way(prices, meter_kw >= 0)
    rows = case.batteries.usable() if battery_kw is None else np.empty(0, np.intp)
    moved_kw, curtailed_kw = solver.solve(
        _shift,
        ranges,
        Storage.of(case.batteries.take(rows), case.hours, case.weights.use_weight, case.prices_of(rows))
        if len(rows)
        else None,
        tuple(rows.tolist()),
        Meter.of(billed_kw, prices, case.hours),
        case.limits.import_kw - case.other_kw - street_kw,
        case.limits.export_kw + case.other_kw + street_kw,
        Connection.of(case.allowed_kw(case.batteries.take(rows), rows, net_kw[rows])) if len(rows) else None,
        _home_headroom(case, net_kw, battery_kw),
        case.weights.overload_weight,
    )
    moved_kw[np.abs(moved_kw) < 1e-6] = curtailed_kw[curtailed_kw < 1e-6] = 0
    return moved_kw.clip(ranges.least_kw, ranges.most_kw), curtailed_kw.clip(0, ranges.solar_kw)


def _home_headroom(case: Case, net_kw: Floats, battery_kw: Floats | None) -> PowerRange | None:
    """What may be added to each meter before the home's own limits, or its battery's rules on grid energy."""
    if (own := case.connections) is None:
        return None
    lowest_kw, highest_kw = -own.export_kw[:, None] - net_kw, own.import_kw[:, None] - net_kw
    if battery_kw is not None:
        giving, taking = battery_kw < -_AT_REST_KW, battery_kw > _AT_REST_KW
        lowest_kw = np.where(giving, np.maximum(lowest_kw, -own.grid_export_kw[:, None] - net_kw), lowest_kw)
        highest_kw = np.where(
            taking, np.minimum(highest_kw, own.grid_charge_kw[:, None] - net_kw), highest_kw
        )
    return PowerRange(lowest_kw.clip(-_FAR_KW), highest_kw.clip(None, _FAR_KW))


def _ranges(case: Case, loads: Flexible) -> _Ranges:
    flow_kw = case.net_kw.sum(axis=0) + case.other_kw
    carried = np.pad(~loads.leaves[:, :-1], ((0, 0), (1, 0)))
    steps = np.arange(len(flow_kw))
    full, spilling = flow_kw > _BINDS * case.limits.import_kw, -flow_kw > _BINDS * case.limits.export_kw
    if own := case.connections:
        full = full | (case.net_kw > _BINDS * own.import_kw[:, None])
        spilling = spilling | (-case.net_kw > _BINDS * own.export_kw[:, None])
    last_full = np.maximum.accumulate(np.where(full, steps, -1), axis=-1)
    may_wait = last_full >= np.maximum.accumulate(np.where(carried, 0, steps), axis=1)
    unit = max(float(np.abs(case.home_prices.buy).max()), case.weights.usual_price)
    hours = case.hours * np.ones_like(loads.ev_kw)
    # What is owed at the period's end has not been paid for, so it must not look like a saving.
    final = loads.leaves | (steps == steps[-1])
    return _Ranges(
        -loads.ev_kw * may_wait,
        np.maximum(loads.charger_kw[:, None] - loads.ev_kw, 0) * may_wait,
        carried.astype(float),
        hours,
        unit * np.where(final, _LATE, _WAITING * hours),
        loads.solar_kw * spilling,
        unit * _WAITING * hours,
    )


def _shift(
    model: Model,
    ranges: _Ranges,
    storage: Storage | None,
    rows: tuple[int, ...],
    meter: Meter,
    import_kw: Floats,
    export_kw: Floats,
    connection: Connection | None,
    homes_kw: PowerRange | None,
    weight: float,
) -> list[cp.Variable]:
    moved, owed, curtailed = (cp.Variable(ranges.hours.shape) for _ in range(3))
    homes, steps = owed.shape
    before = cp.hstack([np.zeros((homes, 1)), owed[:, :-1]]) if steps > 1 else np.zeros((homes, 1))
    model.constraints += [
        owed == cp.multiply(ranges.carried, before) - cp.multiply(ranges.hours, moved),
        owed >= 0,
    ]
    model.within(moved, ranges.least_kw, ranges.most_kw)
    model.within(curtailed, 0, ranges.solar_kw)
    model.pay(ranges.per_kwh_owed, owed)
    model.pay(ranges.per_kw_curtailed, curtailed)
    power_kw = moved + curtailed
    if storage:
        battery_kw = model.battery(storage).power_kw
        model.keep_to(connection._replace(asked=None) if connection else None, battery_kw, weight)
        power_kw += np.eye(homes)[:, rows] @ battery_kw
    if homes_kw:
        model.over(weight, power_kw - homes_kw.highest_kw)
        model.over(weight, homes_kw.lowest_kw - power_kw)
    model.bill(meter, power_kw)
    model.over(weight, total(power_kw) - import_kw)
    model.limit_export(export_kw, power_kw, weight)
    return [moved, curtailed]
