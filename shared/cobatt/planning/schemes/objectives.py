"""Each scheme's plain objective, for a load that is taken as known. Only import is limited.

Write over(x, L) for weight * max(x - L, 0)^2, summed over the steps, with x and L in kW. With N homes:

    individual   each home minimises bill + over(its meter, limit / N)
    uneven       the same with shares s[i] of the limit, which are chosen too and sum to 1
    joint        all batteries together minimise the bills + over(flow, limit)
    hybrid       each retained part minimises its home's bill; then the shared parts solve `joint`

`limit` is the import limit less the other load. Each scheme also pays for wear, and a small cost for every kW
charged or discharged, which breaks ties in favour of rest.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cobatt.planning.case import Case
from cobatt.planning.convex.blocks import Battery, Meter, Model, Storage, net_power, total
from cobatt.planning.convex.solver_chain import Solver
from cobatt.planning.schemes.dynamic import solve_dynamic
from cobatt.planning.stores import Stores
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


def solve_scheme(case: Case, solver: str = "piqp") -> Solution:
    """Raises `PlanningError` if every solver fails."""
    chain = Solver(solver)
    if case.scheme == "dynamic":
        fraction, retained_kw, shared_kw = solve_dynamic(case, chain)
        retained, shared = (
            case.batteries._replace(energy_kwh=p.energy_kwh) for p in case.parts(fraction[:, 0])
        )
        owners = retained.replay(retained_kw, case.hours)
    else:
        fraction = np.repeat(case.fraction[:, None], len(case.hours), axis=1)
        retained, shared = case.parts(case.fraction)
        owners = retained.replay(_retained_kw(case, retained, chain), case.hours)
        shared_kw = _shared_kw(case, shared, case.net_kw + owners[0], chain)
    return Solution(*owners, *shared.replay(shared_kw, case.hours), fraction, chain.used)


def solve_own_bills(
    stores: Stores, net_kw: Floats, prices: Prices, hours: Floats, use_weight: float, solver: Solver
) -> Floats:
    """The power at which each store gives its own home the least bill."""
    storage, meter = Storage.of(stores, hours, use_weight), Meter.of(net_kw, prices, hours)
    return net_power(solver.solve(_own_bills, storage, meter))


def uneven_limits(case: Case, solver: Solver) -> tuple[Floats, Floats]:
    """Each home's part of the transformer's rating, and its battery's power within that."""
    storage = Storage.of(case.batteries, case.hours, case.weights.use_weight)
    meter = Meter.of(case.net_kw, case.home_prices, case.hours)
    limit_kw = np.tile(case.limits.import_kw - case.other_kw, (len(case.net_kw), 1))
    *battery, share = solver.solve(_uneven, storage, meter, limit_kw, case.weights.overload_weight)
    return share[:, 0].clip(0, 1), net_power(battery)


def _retained_kw(case: Case, retained: Stores, solver: Solver) -> Floats:
    power_kw = np.zeros_like(case.net_kw)
    rows = retained.usable()
    if not len(rows):
        return power_kw
    if case.scheme == "uneven":
        return uneven_limits(case, solver)[1]
    stores, net_kw, prices = retained.take(rows), case.net_kw[rows], case.prices_of(rows)
    if case.scheme == "individual":
        storage = Storage.of(stores, case.hours, case.weights.use_weight)
        meter = Meter.of(net_kw, prices, case.hours)
        headroom_kw = (case.limits.import_kw - case.other_kw) / len(case.net_kw) - net_kw
        power_kw[rows] = net_power(
            solver.solve(_individual, storage, meter, headroom_kw, case.weights.overload_weight)
        )
    else:
        power_kw[rows] = solve_own_bills(stores, net_kw, prices, case.hours, case.weights.use_weight, solver)
    return power_kw


def _shared_kw(case: Case, shared: Stores, net_kw: Floats, solver: Solver) -> Floats:
    power_kw = np.zeros_like(net_kw)
    rows = shared.usable()
    if not len(rows):
        return power_kw
    members = shared.take(rows)
    street_kw = net_kw.sum(axis=0, keepdims=True)
    if case.billing == "community":
        groups, meter = members.alike(), Meter.of(street_kw, case.site_prices, case.hours)
    else:
        groups, meter = np.arange(len(rows)), Meter.of(net_kw[rows], case.prices_of(rows), case.hours)
    stores = members.merged(groups)
    storage = Storage.of(stores, case.hours, case.weights.use_weight)
    headroom_kw = case.limits.import_kw - case.other_kw - street_kw
    group_kw = net_power(solver.solve(_joint, storage, meter, headroom_kw, case.weights.overload_weight))
    power_kw[rows] = group_kw[groups] * (members.capacity_kwh / stores.capacity_kwh[groups])[:, None]
    return power_kw


def _own_bills(model: Model, storage: Storage, meter: Meter) -> Battery:
    battery = model.battery(storage)
    model.bill(meter, battery.power_kw)
    return battery


def _individual(model: Model, storage: Storage, meter: Meter, headroom_kw: Floats, weight: float) -> Battery:
    battery = _own_bills(model, storage, meter)
    model.over(weight, battery.power_kw - headroom_kw)
    return battery


def _uneven(
    model: Model, storage: Storage, meter: Meter, limit_kw: Floats, weight: float
) -> list[cp.Variable]:
    battery = _own_bills(model, storage, meter)
    homes, steps = limit_kw.shape
    share = cp.Variable((homes, 1))
    model.constraints += [share >= 0, cp.sum(share) == 1]
    model.over(weight, meter.net_kw + battery.power_kw - cp.multiply(limit_kw, share @ np.ones((1, steps))))
    return [*battery, share]


def _joint(model: Model, storage: Storage, meter: Meter, headroom_kw: Floats, weight: float) -> Battery:
    battery = model.battery(storage)
    model.bill(meter, battery.power_kw)
    model.over(weight, total(battery.power_kw) - headroom_kw)
    return battery
