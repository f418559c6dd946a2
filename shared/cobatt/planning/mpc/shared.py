"""A live plan's second stage: the shared parts, around what the retained parts will do.

They see each home's load as net + retained power, in kW, and have the headroom that the retained parts
leave. Under community billing only the sum of the meters is billed, so the pool is planned as one store.
Under per-meter billing each home's shared part is a store with its own meter and prices.
"""

from cobatt.planning.convex.solver_chain import Solver
from cobatt.planning.mpc.dispatch import Group, solve_dispatch
from cobatt.planning.mpc.headroom import Headroom
from cobatt.planning.mpc.horizon import Horizon
from cobatt.planning.mpc.schedule import Schedule
from cobatt.planning.mpc.value_bands import Moves, find_bands, run_bands
from cobatt.tariff.model import Prices
from cobatt.units import Floats


def plan_shared(horizon: Horizon, retained_kw: Floats, headroom: Headroom, solver: Solver) -> Schedule | None:
    """One store for each home under per-meter billing, or else one for the pool. None if nothing is lent."""
    case, hours = horizon.case, horizon.case.hours
    usable = horizon.shared.above(horizon.shared_floor_kwh)
    rows = usable.usable()
    if not len(rows):
        return None
    stores, floor_kwh = usable.take(rows), horizon.shared_floor_kwh[rows]
    charge_kw, discharge_kw = stores.ready_kw(hours[0])
    net_kw, headroom = horizon.net_kw + retained_kw, headroom.after(retained_kw)
    if case.billing == "community":
        stores, net_kw = stores.pooled(), net_kw.sum(axis=1, keepdims=True)
        prices = Prices(case.site_prices.buy[None], case.site_prices.sell[None])
        charge_kw, discharge_kw, floor_kwh = (
            v.sum(keepdims=True) for v in (charge_kw, discharge_kw, floor_kwh)
        )
        # A member's debt lessens the pool's energy, though not what the others are ready to give.
        at_once = stores._replace(max_charge_kw=charge_kw, max_discharge_kw=discharge_kw)
        charge_kw, discharge_kw = at_once.ready_kw(hours[0])
    else:
        net_kw, prices = net_kw[:, rows], case.prices_of(rows)
    share = stores.max_charge_kw / max(stores.max_charge_kw.sum(), 1e-9)
    bands = find_bands(stores, net_kw[..., 1:], headroom.to_count_on_kw(share)[..., 1:], prices, hours)
    moves = Moves.of(stores, net_kw[..., :1], hours)
    anchor = (values[..., 0].T for values in run_bands(stores, moves, bands, headroom.buy_kw[..., :1], hours))
    group = Group(stores, (charge_kw, discharge_kw), net_kw[..., 0].T, prices, *anchor)
    return Schedule(
        rows, stores, floor_kwh, *solve_dispatch(group, headroom, case, solver), bands.hold_kwh[..., 0].T
    )
