"""The plan that the services follow: a day ahead, from the present status and a forecast's scenarios.

Owners come first, so the plan has two stages. The retained parts serve their own homes. The shared parts
then plan around them, for the least bill that keeps the transformer within its limits. In each step the
expected flow, in kW, is

    flow = other load + the homes' net load + retained power + shared power

Only the first minutes of a plan are ever carried out before the next one replaces it.
"""

from dataclasses import replace

import numpy as np

from cobatt.errors import PlanningError
from cobatt.messages.forecast import Forecast
from cobatt.messages.plan import HomePlan, Plan, Track
from cobatt.messages.status import SiteStatus
from cobatt.planning.convex.solver_chain import Solver
from cobatt.planning.mpc import shortfalls
from cobatt.planning.mpc.allocation import block_fractions, limit_shares
from cobatt.planning.mpc.headroom import Headroom
from cobatt.planning.mpc.horizon import VALID_S, Horizon
from cobatt.planning.mpc.posted import leaving_room
from cobatt.planning.mpc.retained import Retained
from cobatt.planning.mpc.schedule import Schedule, as_sent
from cobatt.planning.mpc.shared import plan_shared
from cobatt.site.setup import SiteSetup
from cobatt.units import Floats

_SOLVER_TIME_S = 10.0


def make_plan(
    setup: SiteSetup, status: SiteStatus, forecast: Forecast, previous: Plan | None, solver: str = "piqp"
) -> Plan:
    """Raises `PlanningError` if every solver fails."""
    horizon = Horizon.of(setup, status, forecast)
    try:
        return _plan(setup, status, horizon, previous, solver)
    except PlanningError:
        # A weight that dwarfs the bill can defeat every solver, mostly in an overload, when a plan matters.
        weights = horizon.case.weights.with_usual_overload()
        if weights is None:
            raise
    horizon = replace(horizon, case=replace(horizon.case, weights=weights))
    return _plan(setup, status, horizon, previous, solver)


def _plan(setup: SiteSetup, status: SiteStatus, horizon: Horizon, previous: Plan | None, solver: str) -> Plan:
    chain = Solver(solver, _SOLVER_TIME_S, horizon.case.weights)
    homes = [HomePlan() for _ in horizon.ids]
    limit_share = None
    if setup.site.scheme == "dynamic":
        horizon = horizon.with_fractions(block_fractions(horizon, status.plan_made, chain))
        for row in horizon.case.batteries.usable():
            homes[row].fraction = float(horizon.case.fraction[row])
    elif setup.site.scheme == "uneven":
        limit_share = limit_shares(horizon, previous, chain)
        homes = [HomePlan(limit_share=share) for share in limit_share.tolist()]
    elif setup.site.scheme == "individual":
        limit_share = np.full(len(homes), 1 / len(homes))
    headroom = Headroom.of(horizon)
    retained, shared = _schedules(horizon, headroom, limit_share, chain)

    case, expires = horizon.case, status.time + VALID_S
    alarms = list(shortfalls.out_of_range(horizon))
    meter_kw, pool = case.net_kw, None
    if retained:
        for row, track in zip(retained.rows, retained.tracks(meter_kw[retained.rows]), strict=True):
            # An owner who returns to `auto` gets self-consumption at once, not their old mode's track.
            homes[row].retained = track if horizon.owners[row].mode_at(status.time) == "auto" else None
        alarms += shortfalls.short_reserves(horizon, retained, expires)
        meter_kw = meter_kw + retained.by_home_kw(len(homes))
    flow_kw = meter_kw.sum(axis=0) + case.other_kw
    if shared:
        flow_kw += shared.power_kw.sum(axis=0)
        if case.billing == "community":
            (pool,) = shared.tracks(meter_kw.sum(axis=0, keepdims=True))
        else:
            pool = _summed(shared, flow_kw - case.other_kw)
            for row, track in zip(shared.rows, shared.tracks(meter_kw[shared.rows]), strict=True):
                homes[row].shared = track
    flow_kw = _after_last_resorts(horizon, flow_kw)
    return Plan(
        site=setup.site.id,
        made=status.time,
        expires=expires,
        start=horizon.start,
        step_s=horizon.step_s,
        solver=chain.used,
        net_kw=as_sent(case.net_kw.sum(axis=0) + case.other_kw),
        flow_kw=as_sent(flow_kw),
        pool=pool,
        homes=dict(zip(horizon.ids, homes, strict=True)),
        hold_kw=shared.level_kw if shared else None,
        for_cars_kw=[0.0] * len(flow_kw) if headroom.cars_can_wait else None,
        alarms=[*shortfalls.breach(horizon, flow_kw), *alarms],
    )


def _schedules(
    horizon: Horizon, headroom: Headroom, limit_share: Floats | None, solver: Solver
) -> tuple[Schedule | None, Schedule | None]:
    """The retained parts' schedule and the shared parts'."""
    if not len(horizon.retained.usable()):
        return None, plan_shared(horizon, np.zeros_like(horizon.net_kw), headroom, solver)
    retained = Retained(horizon, headroom, limit_share)
    if limit_share is not None:
        return retained.within_limits(solver), None
    if less := leaving_room(horizon, headroom, retained.power_kw, retained.schedule):
        retained = Retained(horizon, less, None)
    shared = plan_shared(horizon, retained.power_kw, headroom, solver)
    if shared and horizon.case.billing == "per_meter":
        return retained.beside(shared.by_home_kw(len(horizon.ids))), shared
    return retained.schedule, shared


def _after_last_resorts(horizon: Horizon, flow_kw: Floats) -> Floats:
    """The flow once the guard has slowed cars and curtailed solar."""
    case = horizon.case
    if horizon.cars:
        queue = horizon.cars.expected().queue((case.limits.import_kw - flow_kw)[:, None], case.hours)
        flow_kw = flow_kw - queue.waiting_kw[:, 0]
    surplus_kw = np.maximum(-case.net_kw[horizon.curtailable], 0).sum(axis=0)
    guarded_kw: Floats = flow_kw + np.clip(-case.limits.export_kw - flow_kw, 0, surplus_kw)
    return guarded_kw


def _summed(shared: Schedule, flow_kw: Floats) -> Track:
    energy_kwh = shared.energy_kwh.sum(axis=0) + shared.floor_kwh.sum()
    return Track(as_sent(flow_kw), as_sent(shared.power_kw.sum(axis=0)), as_sent(energy_kwh))
