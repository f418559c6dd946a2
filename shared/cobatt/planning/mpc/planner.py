"""The plan that the services follow: a day ahead, from the present status and a forecast's scenarios."""

import numpy as np

from cobatt.messages.forecast import Forecast
from cobatt.messages.plan import HomePlan, Plan, Track
from cobatt.messages.status import SiteStatus
from cobatt.planning.convex.solver_chain import Solver
from cobatt.planning.mpc import shortfalls
from cobatt.planning.mpc.allocation import block_fractions, limit_shares
from cobatt.planning.mpc.headroom import Room
from cobatt.planning.mpc.horizon import Outlook
from cobatt.planning.mpc.retained import Retained
from cobatt.planning.mpc.schedule import Course, as_sent
from cobatt.planning.mpc.shared import plan_shared
from cobatt.site.setup import SiteSetup
from cobatt.units import HOUR_S, Floats

VALID_S = 2 * HOUR_S
_SOLVER_TIME_S = 10.0


def make_plan(
    setup: SiteSetup, status: SiteStatus, forecast: Forecast, previous: Plan | None, solver: str = "piqp"
) -> Plan:
    """Raises `PlanningError` if every solver fails."""
    chain = Solver(solver, _SOLVER_TIME_S)
    outlook = Outlook.of(setup, status, forecast)
    homes = [HomePlan() for _ in outlook.ids]
    limit_share = None
    if setup.site.scheme == "dynamic":
        outlook = outlook.with_fractions(block_fractions(outlook, status.plan_made, chain))
        for row in outlook.case.batteries.usable():
            homes[row].fraction = float(outlook.case.fraction[row])
    elif setup.site.scheme == "uneven":
        limit_share = limit_shares(outlook, previous, chain)
        homes = [HomePlan(limit_share=share) for share in limit_share.tolist()]
    elif setup.site.scheme == "individual":
        limit_share = np.full(len(homes), 1 / len(homes))
    retained, shared = _courses(outlook, limit_share, chain)

    case, expires = outlook.case, status.time + VALID_S
    alarms = list(shortfalls.out_of_range(outlook))
    meter_kw, pool = case.net_kw, None
    if retained:
        for row, track in zip(retained.rows, retained.tracks(meter_kw[retained.rows]), strict=True):
            # An owner who returns to `auto` gets self-consumption at once, not their old mode's track.
            homes[row].retained = track if outlook.owners[row].mode_at(status.time) == "auto" else None
        alarms += shortfalls.short_reserves(outlook, retained, expires)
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
    return Plan(
        site=setup.site.id,
        made=status.time,
        expires=expires,
        start=outlook.start,
        step_s=outlook.step_s,
        solver=chain.used,
        net_kw=as_sent(case.net_kw.sum(axis=0) + case.other_kw),
        flow_kw=as_sent(flow_kw),
        pool=pool,
        homes=dict(zip(outlook.ids, homes, strict=True)),
        alarms=[*shortfalls.breach(outlook, flow_kw), *alarms],
    )


def _courses(
    outlook: Outlook, limit_share: Floats | None, solver: Solver
) -> tuple[Course | None, Course | None]:
    """The retained parts' course and the shared parts'."""
    room = Room.of(outlook)
    if not len(outlook.retained.usable()):
        return None, plan_shared(outlook, np.zeros_like(outlook.net_kw), room, solver)
    retained = Retained(outlook, room, limit_share)
    if limit_share is not None:
        return retained.within_limits(solver), None
    shared = plan_shared(outlook, retained.power_kw, room, solver)
    if shared and outlook.case.billing == "per_meter":
        return retained.beside(shared.by_home_kw(len(outlook.ids))), shared
    return retained.course, shared


def _summed(shared: Course, flow_kw: Floats) -> Track:
    energy_kwh = shared.energy_kwh.sum(axis=0) + shared.floor_kwh.sum()
    return Track(as_sent(flow_kw), as_sent(shared.power_kw.sum(axis=0)), as_sent(energy_kwh))
