"""Each scheme's plain objective, for a load that is taken as known.

Write over(x, L) for weight * max(x - L, 0)^2, summed over the steps, with x and L in kW. With N homes:

    individual   each home minimises bill + over(its meter, limit / N)
    uneven       the same with shares s[i] of the limit, which are chosen too and sum to 1
    joint        all batteries together minimise the bills + over(flow, limit)
    hybrid       each retained part minimises its home's bill; then the shared parts solve `joint`

`limit` is the import limit less the other load. Each scheme also pays for wear, and a small cost for every kW
charged or discharged, which breaks ties in favour of rest. Export is limited for the street as a whole, and
each home keeps to its own limits.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cobatt.planning.case import Case
from cobatt.planning.convex.blocks import Battery, Connection, Meter, Model, Storage, net_power, total
from cobatt.planning.convex.solver_chain import Solver
from cobatt.planning.schemes.directions import with_directions
from cobatt.planning.schemes.dynamic import solve_dynamic
from cobatt.planning.stores import Rows, Stores
from cobatt.tariff.model import Prices
from cobatt.units import Floats


@dataclass(frozen=True)
class Solution:
    """Homes x steps. Energy is at the end of each step, and no part charges and discharges at once."""

    retained_kw: Floats
    retained_kwh: Floats
    shared_kw: Floats
    shared_kwh: Floats
    fraction: Floats
    solver: str

    @property
    def power_kw(self) -> Floats:
        return self.retained_kw + self.shared_kw


def solve_scheme(case: Case, solver: str = "piqp", *, limit_export: bool = True) -> Solution:
    """Raises `PlanningError` if every solver fails."""
    chain, case = Solver(solver, weights=case.weights), with_directions(case)
    solution = _solve(case, chain, None)
    export_kw = case.limits.export_kw + case.other_kw + case.net_kw.sum(axis=0, keepdims=True)
    # Most streets never reach their export limit, and those are spared a larger problem.
    if limit_export and (export_kw + solution.power_kw.sum(axis=0)).min() < 0:
        return _solve(case, chain, export_kw)
    return solution


def solve_own_bills(
    stores: Stores, net_kw: Floats, prices: Prices, hours: Floats, use_weight: float, solver: Solver
) -> Floats:
    """The power at which each store gives its own home the least bill."""
    storage, meter = Storage.of(stores, hours, use_weight, prices), Meter.of(net_kw, prices, hours)
    return net_power(solver.solve(_own_bills, storage, meter, None, 0.0))


def uneven_limits(case: Case, solver: Solver, export_kw: Floats | None = None) -> tuple[Floats, Floats]:
    """Each home's part of the transformer's rating, and its battery's power within that."""
    homes = _homes(case, case.batteries, np.arange(len(case.net_kw)), case.net_kw)
    limit_kw = np.tile(case.limits.import_kw - case.other_kw, (len(case.net_kw), 1))
    *battery, share = solver.solve(_uneven, *homes, case.weights.overload_weight, limit_kw, export_kw)
    return share[:, 0].clip(0, 1), net_power(battery)


def _solve(case: Case, solver: Solver, export_kw: Floats | None) -> Solution:
    """`export_kw` is how far the batteries together may discharge, or None to leave export unlimited."""
    if case.scheme == "dynamic":
        fraction, retained_kw, shared_kw = solve_dynamic(case, solver, export_kw)
        retained, shared = (
            case.batteries._replace(energy_kwh=p.energy_kwh) for p in case.parts(fraction[:, 0])
        )
        owners = retained.replay(retained_kw, case.hours)
    else:
        fraction = np.repeat(case.fraction[:, None], len(case.hours), axis=1)
        retained, shared = case.parts(case.fraction)
        owners = retained.replay(_retained_kw(case, retained, solver, export_kw), case.hours)
        left_kw = None if export_kw is None else export_kw + owners[0].sum(axis=0)
        shared_kw = _shared_kw(case, shared, case.net_kw + owners[0], solver, left_kw)
    return Solution(*owners, *shared.replay(shared_kw, case.hours), fraction, solver.used)


def _homes(
    case: Case, stores: Stores, rows: Rows, net_kw: Floats
) -> tuple[Storage, Meter, Connection | None]:
    """These homes' stores, each on its own meter."""
    stores, prices = stores.take(rows), case.prices_of(rows)
    return (
        Storage.of(stores, case.hours, case.weights.use_weight, prices),
        Meter.of(net_kw[rows], prices, case.hours),
        Connection.of(case.allowed_kw(stores, rows, net_kw[rows])),
    )


def _retained_kw(case: Case, retained: Stores, solver: Solver, export_kw: Floats | None) -> Floats:
    power_kw, weight = np.zeros_like(case.net_kw), case.weights.overload_weight
    rows = retained.usable()
    if not len(rows):
        return power_kw
    if case.scheme == "uneven":
        return uneven_limits(case, solver, export_kw)[1]
    storage, meter, connection = _homes(case, retained, rows, case.net_kw)
    if case.scheme == "individual":
        import_kw = (case.limits.import_kw - case.other_kw) / len(case.net_kw) - case.net_kw[rows]
        solved = solver.solve(_individual, storage, meter, connection, weight, import_kw, export_kw)
    else:
        solved = solver.solve(_own_bills, storage, meter, connection, weight)
    power_kw[rows] = net_power(solved)
    return power_kw


def _shared_kw(
    case: Case, shared: Stores, net_kw: Floats, solver: Solver, export_kw: Floats | None
) -> Floats:
    power_kw = np.zeros_like(net_kw)
    rows = shared.usable()
    if not len(rows):
        return power_kw
    members, groups = shared.take(rows), np.arange(len(rows))
    stores, street_kw = members, net_kw.sum(axis=0, keepdims=True)
    storage, meter, connection = _homes(case, shared, rows, net_kw)
    if case.billing == "community":
        groups = groups if connection else members.alike()
        stores, prices = members.merged(groups), case.prices_of(None)
        storage = Storage.of(stores, case.hours, case.weights.use_weight, prices)
        meter = Meter.of(street_kw, prices, case.hours)
    import_kw, weight = case.limits.import_kw - case.other_kw - street_kw, case.weights.overload_weight
    group_kw = net_power(solver.solve(_joint, storage, meter, connection, weight, import_kw, export_kw))
    power_kw[rows] = group_kw[groups] * (members.capacity_kwh / stores.capacity_kwh[groups])[:, None]
    return power_kw


def _own_bills(
    model: Model, storage: Storage, meter: Meter, connection: Connection | None, weight: float
) -> Battery:
    battery = model.battery(storage)
    model.bill(meter, battery.power_kw)
    model.keep_to(connection, battery.power_kw, weight)
    return battery


def _individual(
    model: Model,
    storage: Storage,
    meter: Meter,
    connection: Connection | None,
    weight: float,
    import_kw: Floats,
    export_kw: Floats | None,
) -> Battery:
    battery = _own_bills(model, storage, meter, connection, weight)
    model.over(weight, battery.power_kw - import_kw)
    model.limit_export(export_kw, battery.power_kw, weight)
    return battery


def _uneven(
    model: Model,
    storage: Storage,
    meter: Meter,
    connection: Connection | None,
    weight: float,
    limit_kw: Floats,
    export_kw: Floats | None,
) -> list[cp.Variable]:
    battery = _own_bills(model, storage, meter, connection, weight)
    homes, steps = limit_kw.shape
    share = cp.Variable((homes, 1))
    model.constraints += [share >= 0, cp.sum(share) == 1]
    model.over(weight, meter.net_kw + battery.power_kw - cp.multiply(limit_kw, share @ np.ones((1, steps))))
    model.limit_export(export_kw, battery.power_kw, weight)
    return [*battery, share]


def _joint(
    model: Model,
    storage: Storage,
    meter: Meter,
    connection: Connection | None,
    weight: float,
    import_kw: Floats,
    export_kw: Floats | None,
) -> Battery:
    battery = _own_bills(model, storage, meter, connection, weight)
    model.over(weight, total(battery.power_kw) - import_kw)
    model.limit_export(export_kw, battery.power_kw, weight)
    return battery
