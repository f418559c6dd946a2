"""The `dynamic` scheme: owners' bills and the street's as one problem, with the fractions free.

For each home and each two-hour block it chooses a retained fraction f, within the owner's bounds. The
retained part then has f times the battery's capacity (kWh) and power (kW), and the shared part 1 - f. It
minimises

    owners' bills with their retained parts + the street's bill with both parts
    + the cost of overload + wear and the cost of use

A new fraction moves no energy: what each part holds at a block's end must fit its size in the next.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from cobatt.planning.case import Case
from cobatt.planning.convex.blocks import Battery, Connection, Meter, Model, Storage, net_power, total
from cobatt.planning.convex.solver_chain import Solver
from cobatt.units import Floats


class _Fractions(NamedTuple):
    blocks: tuple[int, ...]
    """The block that each step is in."""
    lowest: Floats
    highest: Floats
    start_kwh: Floats
    start_kwh_per_fraction: Floats
    """The retained part starts with `start_kwh` plus this times the first fraction."""


def solve_dynamic(
    case: Case, solver: Solver, export_kw: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """The retained fraction, the retained power and the shared power, as homes x steps."""
    fraction = np.repeat(case.fraction[:, None], len(case.hours), axis=1)
    retained_kw, shared_kw = np.zeros_like(fraction), np.zeros_like(fraction)
    rows = case.batteries.usable()
    if len(rows):
        street_kw = case.net_kw.sum(axis=0, keepdims=True)
        own = Meter.of(case.net_kw[rows], case.prices_of(rows), case.hours)
        fractions, whole = _fractions(case), case.batteries.take(rows)
        by_block, *parts = solver.solve(
            _dynamic,
            Storage.of(whole, case.hours, case.weights.use_weight, case.prices_of(rows)),
            _Fractions(fractions.blocks, *(values[rows] for values in fractions[1:])),
            own,
            Meter.of(street_kw, case.site_prices, case.hours) if case.billing == "community" else own,
            case.limits.import_kw - case.other_kw - street_kw,
            export_kw,
            Connection.of(case.allowed_kw(whole, rows, case.net_kw[rows])),
            case.weights.overload_weight,
        )
        fraction[rows] = by_block.clip(fractions.lowest[rows], fractions.highest[rows])[:, fractions.blocks]
        retained_kw[rows], shared_kw[rows] = net_power(parts[:3]), net_power(parts[3:])
    return fraction, retained_kw, shared_kw


def _fractions(case: Case) -> _Fractions:
    blocks = np.cumsum((False, *case.block_starts[1:]))
    lowest, highest = (
        np.tile(bound[:, None], blocks[-1] + 1) for bound in (case.min_fraction, case.max_fraction)
    )
    energy_kwh = case.batteries.energy_kwh[:, None]
    if not case.block_starts[0]:
        lowest[:, 0] = highest[:, 0] = case.fraction
    if case.retained_kwh is None:
        return _Fractions(tuple(blocks.tolist()), lowest, highest, 0 * energy_kwh, energy_kwh)
    # The first fractions move no energy, even where the bounds then have to wait for a later block.
    capacity_kwh = np.maximum(case.batteries.capacity_kwh, 1e-9)
    least = (case.retained_kwh / capacity_kwh).clip(0, 1)
    most = (1 - (case.batteries.energy_kwh - case.retained_kwh) / capacity_kwh).clip(least, 1)
    lowest[:, 0], highest[:, 0] = lowest[:, 0].clip(least, most), highest[:, 0].clip(least, most)
    return _Fractions(tuple(blocks.tolist()), lowest, highest, case.retained_kwh[:, None], 0 * energy_kwh)


def _dynamic(
    model: Model,
    whole: Storage,
    free: _Fractions,
    own: Meter,
    street: Meter,
    headroom_kw: Floats,
    export_kw: Floats | None,
    connection: Connection | None,
    weight: float,
) -> list[cp.Variable]:
    by_block = cp.Variable(free.lowest.shape)
    model.within(by_block, free.lowest, free.highest)
    steps = np.arange(len(free.blocks))
    fraction = by_block @ sparse.csc_array((np.ones(len(steps)), (free.blocks, steps)))
    start_kwh = free.start_kwh + cp.multiply(free.start_kwh_per_fraction, by_block[:, :1])
    retained = model.battery(whole, start_kwh)
    shared = model.battery(whole, whole.start_kwh - start_kwh)
    _fit(model, retained, whole, fraction, free.blocks)
    _fit(model, shared, whole, 1 - fraction, free.blocks)
    power_kw = retained.power_kw + shared.power_kw
    model.bill(own, retained.power_kw)
    model.bill(street, power_kw)
    model.over(weight, total(power_kw) - headroom_kw)
    model.limit_export(export_kw, power_kw, weight)
    model.keep_to(connection, power_kw, weight)
    return [by_block, *retained, *shared]


def _fit(model: Model, part: Battery, whole: Storage, share: cp.Expression, blocks: tuple[int, ...]) -> None:
    """Hold a part within its share, and let a block start only with energy that fits."""
    room_kwh = cp.multiply(whole.max_kwh, share)
    model.constraints += [
        part.charge_kw <= cp.multiply(whole.max_charge_kw, share),
        part.discharge_kw <= cp.multiply(whole.max_discharge_kw, share),
        part.energy_kwh <= room_kwh,
    ]
    ends = np.flatnonzero(np.diff(blocks))
    if len(ends):
        model.constraints.append(part.energy_kwh[:, ends] <= room_kwh[:, ends + 1])
