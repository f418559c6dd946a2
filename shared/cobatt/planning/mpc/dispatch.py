"""The live optimisation: the cheapest departure from the stores' bands that protects the transformer.

The bands know the spread of the load but not the limits. The energy that they would give is the anchor.
On the expected load, this chooses each store's power to minimise

    the bill + wear + a small cost of use - the worth of the energy left at the end
    + a price for each kWh away from the anchor, for each hour
    + weight * (kW beyond the headroom)^2, in both directions
    + a price for each kWh missing from the reserve, for each hour
    + the transformer's life that each step's flow uses

An overload in the first step is certain, so there the headroom is a constraint, as far as the stores can
meet it. A large street is solved in batches, each with its part of the headroom and of the reserve.
"""

from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np

from cobatt.planning.case import Case
from cobatt.planning.connections import PowerRange
from cobatt.planning.convex.blocks import (
    Battery,
    Connection,
    Meter,
    Model,
    Storage,
    net_power,
    one_way,
    total,
)
from cobatt.planning.convex.solver_chain import Solver
from cobatt.planning.mpc import tuning
from cobatt.planning.mpc.headroom import Headroom
from cobatt.planning.mpc.thresholds import leftover_price
from cobatt.planning.stores import Rows, Stores, batches
from cobatt.planning.weights import Weights
from cobatt.tariff.model import Prices
from cobatt.units import Floats


class Group(NamedTuple):
    """Stores that are dispatched together. Arrays are stores x steps, or by store."""

    stores: Stores
    ready_kw: tuple[Floats, Floats]
    """The charge and discharge that they can give in the first step."""
    net_kw: Floats
    """What each one's meter expects."""
    prices: Prices
    allowed: PowerRange | None
    """By their homes' own connections."""
    anchor_kw: Floats
    anchor_kwh: Floats
    """Their power and energy if they kept to their bands."""


class LifeCost(NamedTuple):
    """In money, by step, for the total power of all the stores."""

    per_kw2: Floats
    per_kw: Floats


class _Life(NamedTuple):
    """A batch's part of the `LifeCost`, as one row."""

    root_per_kw: Floats
    per_kw: Floats

    @classmethod
    def of(cls, cost: LifeCost, share: float, weights: Weights) -> Self:
        """It counts on the other batches to move as it does. The solver multiplies by `overload_unit`."""
        return cls(np.sqrt(cost.per_kw2 / max(share, 1e-9) / weights.overload_unit)[None], cost.per_kw[None])


class _Anchor(NamedTuple):
    energy_kwh: Floats
    per_kwh_above: Floats
    per_kwh_held: Floats


class _Side(NamedTuple):
    """One direction's limit, with one row for all the stores or a row for each."""

    headroom_kw: Floats
    first_kw: Floats
    reserve_kwh: Floats
    per_kwh_short: Floats


def solve_dispatch(
    group: Group,
    headroom: Headroom,
    reserves_kwh: tuple[Floats, Floats],
    case: Case,
    solver: Solver,
    life: LifeCost | None = None,
) -> tuple[Floats, Floats]:
    """Each store's power, and its energy after each step."""
    stores, hours = group.stores, case.hours
    prices = one_way(group.prices, group.net_kw + group.anchor_kw >= 0)
    storage = Storage.of(stores, hours, case.weights.use_weight * hours / hours[-1], prices)
    storage.max_charge_kw[:, 0], storage.max_discharge_kw[:, 0] = group.ready_kw
    if group.allowed:
        np.minimum(storage.max_charge_kw, group.allowed.highest_kw.clip(0), out=storage.max_charge_kw)
        np.minimum(storage.max_discharge_kw, (-group.allowed.lowest_kw).clip(0), out=storage.max_discharge_kw)
    meter = Meter.of(group.net_kw, prices, hours)
    unit = (
        max(float(np.abs(group.prices.buy).mean()), 0.1 * case.weights.usual_price)
        * hours
        * np.ones_like(group.net_kw)
    )
    # A distance is twice the excess less the difference, which takes one variable rather than two.
    per_kwh_away = tuning.ANCHOR_COST[case.billing] * unit
    anchor = _Anchor(group.anchor_kwh, 2 * per_kwh_away, -per_kwh_away)
    anchor.per_kwh_held[:, -1] -= leftover_price(group.prices)
    efficiency = float(stores.efficiency.mean())
    deliver_kwh, absorb_kwh = reserves_kwh
    # Filling a reserve keeps to the cool flow too. Sun that the bands would store is still stored.
    cool_kw = np.maximum(headroom.buy_kw[..., 0].T, 0)
    cool_kw = np.maximum(cool_kw, group.anchor_kw if len(cool_kw) > 1 else group.anchor_kw.sum(axis=0))
    imports = _Duty(
        np.minimum(headroom.import_kw[..., 0].T, cool_kw),
        deliver_kwh / efficiency,
        group.anchor_kw,
        storage.max_discharge_kw,
    )
    exports = _Duty(
        headroom.export_kw[..., 0].T, absorb_kwh * efficiency, -group.anchor_kw, storage.max_charge_kw
    )
    power_kw, all_rows = [], batches(len(unit))
    all_sides = [
        [duty.side(rows, stores.capacity_kwh, tuning.SHORT_COST * unit) for duty in (imports, exports)]
        for rows in all_rows
    ]
    if len(imports.headroom_kw) == 1:
        _pass_on_import(all_sides, np.array([storage.max_discharge_kw[rows, 0].sum() for rows in all_rows]))
    for rows, sides in zip(all_rows, all_sides, strict=True):
        # Stores cannot charge to hold back export with room that homes' own limits, or cars that are
        # catching up, do not leave them.
        most_kw = sides[0].first_kw.sum()
        if len(sides[0].first_kw) == len(rows):
            most_kw = np.minimum(sides[0].first_kw, storage.max_charge_kw[rows, :1]).sum()
        np.maximum(sides[1].first_kw, 1e-4 * abs(most_kw) + 1e-6 - most_kw, out=sides[1].first_kw)
        share = stores.max_discharge_kw[rows, None] / max(stores.max_discharge_kw[rows].sum(), 1e-9)
        blocks = (type(block)(*(array[rows] for array in block)) for block in (storage, meter, anchor))
        counts_kwh = tuning.RESERVE_SPREAD * share * sides[0].reserve_kwh
        own = Connection.of(PowerRange(*(kw[rows] for kw in group.allowed)) if group.allowed else None)
        part = float(stores.capacity_kwh[rows].sum() / max(stores.capacity_kwh.sum(), 1e-9))
        heat = _Life.of(life, part, case.weights) if life else None
        inputs = (*blocks, counts_kwh, own if own and own.asked else None, heat, case.weights.overload_weight)
        power_kw.append(_solve_batch(solver, sides[0], sides[1], group.anchor_kw[rows], inputs))
    return stores.replay(np.vstack(power_kw), hours)


def _pass_on_import(all_sides: list[list[_Side]], discharge_kw: Floats) -> None:
    """Move the first step's room for import to batches that need it, from those that can spare it.

    Import is divided by what each batch can discharge, and export by what it can charge. So a batch of empty
    stores would be asked to hold back all the export, and be given no room to charge.
    """
    most_kw, export_kw = np.array([[side.first_kw.item() for side in sides] for sides in all_sides]).T
    short_kw = np.maximum(-export_kw - most_kw, 0)
    spare_kw = np.maximum(most_kw + np.minimum(export_kw, _nearly_all(discharge_kw)), 0)
    if moved_kw := min(short_kw.sum(), spare_kw.sum()):
        most_kw += moved_kw * (short_kw / short_kw.sum() - spare_kw / spare_kw.sum())
        for (imports, _), kw in zip(all_sides, most_kw, strict=True):
            imports.first_kw[:] = kw


def _solve_batch(
    solver: Solver, imports: _Side, exports: _Side, anchor_kw: Floats, inputs: tuple[Any, ...]
) -> Floats:
    """Most plans come nowhere near the export limit, and are quicker to solve without it."""

    def within_export(power_kw: Floats) -> bool:
        return bool((-power_kw.sum(axis=0) <= exports.headroom_kw).all())

    if not exports.reserve_kwh.any() and within_export(anchor_kw):
        power_kw = net_power(solver.solve(_dispatch, imports, None, *inputs))
        if within_export(power_kw):
            return power_kw
    return net_power(solver.solve(_dispatch, imports, exports, *inputs))


class _Duty(NamedTuple):
    """What one direction's limit asks of all the stores. Power is positive towards the limit."""

    headroom_kw: Floats
    reserve_kwh: Floats
    anchor_kw: Floats
    relief_kw: Floats
    """How far each store can go the other way."""

    def side(self, rows: Rows, capacity_kwh: Floats, per_kwh_short: Floats) -> _Side:
        """The part that falls to `rows`: their own if each has one, or else as much as they can give."""
        if len(self.headroom_kw) == len(capacity_kwh):
            headroom_kw, relief_kw = self.headroom_kw[rows], self.relief_kw[rows]
            reserve_kwh = np.minimum(self.reserve_kwh[rows], capacity_kwh[rows, None])
        else:
            give_kw = np.maximum(self.anchor_kw + self.relief_kw, 1e-9)
            spare_kw = (self.headroom_kw - self.anchor_kw.sum(axis=0)) / give_kw.sum(axis=0)
            headroom_kw = (self.anchor_kw + give_kw * spare_kw)[rows].sum(axis=0, keepdims=True)
            relief_kw = self.relief_kw[rows].sum(axis=0, keepdims=True)
            reserve_kwh = (
                np.minimum(self.reserve_kwh / max(capacity_kwh.sum(), 1e-9), 1) * capacity_kwh[rows].sum()
            )
        # A present overload is certain and later ones are not, so it gets all the relief that there is.
        first_kw = np.maximum(headroom_kw[:, :1], -_nearly_all(relief_kw[:, :1]))
        return _Side(headroom_kw, first_kw, reserve_kwh, per_kwh_short[: len(headroom_kw)])


def _nearly_all(relief_kw: Floats) -> Floats:
    """The most to ask of stores. A hair less than they can give leaves the solver an interior."""
    return 0.9999 * relief_kw - 1e-6


def _dispatch(
    model: Model,
    imports: _Side,
    exports: _Side | None,
    storage: Storage,
    meter: Meter,
    anchor: _Anchor,
    counts_kwh: Floats,
    connection: Connection | None,
    life: _Life | None,
    weight: float,
) -> Battery:
    battery = model.battery(storage)
    power_kw, energy_kwh = battery.power_kw, battery.energy_kwh
    model.bill(meter, power_kw)
    model.keep_to(connection, power_kw, weight)
    model.pay(anchor.per_kwh_above, model.excess(energy_kwh - anchor.energy_kwh))
    model.pay(anchor.per_kwh_held, energy_kwh)
    total_kw = model.named(total(power_kw))
    if life:
        model.squared.append(model.named(cp.multiply(life.root_per_kw, total_kw)))
        model.pay(life.per_kw, total_kw)
    if exports:
        _limit(model, exports, -total_kw, total(storage.max_kwh - energy_kwh), weight)
    if imports.headroom_kw.shape == power_kw.shape:
        _limit(model, imports, power_kw, energy_kwh, weight)
    else:
        _limit(model, imports, total_kw, total(counts_kwh - model.excess(counts_kwh - energy_kwh)), weight)
    return battery


def _limit(
    model: Model, side: _Side, power_kw: cp.Expression, ready_kwh: cp.Expression, weight: float
) -> None:
    model.over(weight, power_kw - side.headroom_kw)
    model.constraints.append(power_kw[:, :1] <= side.first_kw)
    model.pay(side.per_kwh_short, model.excess(side.reserve_kwh - ready_kwh))
