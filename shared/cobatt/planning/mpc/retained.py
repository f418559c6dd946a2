"""A live plan's first stage: each retained part serves its owner, by their mode or for their least bill.

In `auto` a part keeps to its value bands. The owner's other choices are expressed as bands too, so one
simulation covers them all: `backup` buys up to full and holds it, `manual` charges or discharges at the
owner's kW, and a reserve buys up to its kWh.

Under per-meter billing both parts serve one meter, so the retained part's bands are found for its share:

    own load = net load * retained capacity / (retained capacity + shared capacity)
"""

from dataclasses import replace

import numpy as np

from cobatt.planning.connections import PowerRange
from cobatt.planning.convex.solver_chain import Solver
from cobatt.planning.mpc import tuning
from cobatt.planning.mpc.dispatch import Group, solve_dispatch
from cobatt.planning.mpc.headroom import Headroom
from cobatt.planning.mpc.horizon import Horizon
from cobatt.planning.mpc.policy import find_policy
from cobatt.planning.mpc.reserve import reserves_kwh
from cobatt.planning.mpc.schedule import Schedule
from cobatt.planning.mpc.value_bands import Bands, Moves, run_bands
from cobatt.units import Floats


class Retained:
    """The usable retained parts. `power_kw` is steps x homes x scenarios; `schedule` is the expected one."""

    def __init__(self, horizon: Horizon, headroom: Headroom, limit_share: Floats | None) -> None:
        """With `limit_share`, each home also keeps within that share of the limit."""
        case, rows = horizon.case, horizon.retained.usable()
        self._horizon, self._rows = horizon, rows
        self._stores = stores = horizon.retained.above(horizon.floor_kwh).take(rows)
        self._headroom = (
            headroom if limit_share is None else headroom.divided(limit_share, horizon.net_kw, rows)
        )
        own_kw = net_kw = horizon.net_kw[:, rows]
        if case.billing == "per_meter":
            # The shared part serves the same meter. Planned as if alone, the retained part would buy
            # what the home already has, and run empty first, leaving half the power for the car.
            beside_kwh = horizon.shared.above(horizon.shared_floor_kwh).capacity_kwh[rows]
            own_kw = net_kw * (1 - beside_kwh / np.maximum(stores.capacity_kwh + beside_kwh, 1e-9))[:, None]
        share = stores.max_charge_kw / max(case.batteries.max_charge_kw.sum(), 1e-9)
        count_on_kw = self._headroom.to_count_on_kw(share)
        self._allowed = case.allowed_kw(stores, rows, net_kw)
        self._policy = find_policy(horizon, stores, rows, own_kw, self._allowed, count_on_kw)
        short = headroom.beyond_power(float(horizon.shared.max_discharge_kw.sum()))
        lead = float(np.interp(short, (0, 1), tuning.RETAINED_LEAD))
        self.power_kw, self.schedule = self._run(
            own_kw + lead * np.maximum(net_kw - own_kw, 0), self._allowed
        )

    def within_limits(self, solver: Solver) -> Schedule:
        """The schedule on which the parts in `auto` also hold their homes within their limits."""
        horizon, schedule, case = self._horizon, self.schedule, self._horizon.case
        auto = np.flatnonzero([horizon.owners[row].mode_at(horizon.time) == "auto" for row in self._rows])
        if not len(auto):
            return schedule
        rows, stores = self._rows[auto], self._stores.take(auto)
        others_kw = np.delete(self.power_kw, rows, axis=1)
        # Each home has its own part of the import, so the others' power changes only the room for export.
        own = self._headroom
        headroom = replace(own.after(others_kw), import_kw=own.import_kw[:, auto], buy_kw=own.buy_kw[:, auto])
        ready_kw = stores.ready_kw(case.hours[0])
        anchor = schedule.power_kw[auto], schedule.energy_kwh[auto]
        allowed = PowerRange(*(kw[auto] for kw in self._allowed.expected())) if self._allowed else None
        group = Group(stores, ready_kw, case.net_kw[rows], case.prices_of(rows), allowed, *anchor)
        reserves = reserves_kwh(horizon, headroom, stores)
        power_kw, energy_kwh = schedule.power_kw.copy(), schedule.energy_kwh.copy()
        power_kw[auto], energy_kwh[auto] = solve_dispatch(group, headroom, reserves, case, solver)
        dispatched = replace(schedule, power_kw=power_kw, energy_kwh=energy_kwh)
        return dispatched.with_spells(
            horizon.spells, self._policy.spell_bands, schedule.energy_kwh, case.net_kw[self._rows]
        )

    def beside(self, shared_kw: Floats) -> Schedule:
        """The schedule that takes up whatever load or surplus the shared parts leave on the meters."""
        net_kw = self._horizon.case.net_kw
        # The sun that a retained part would store stays its own. A shared part that wants more buys it.
        spare_kw = np.maximum(-net_kw - self.power_kw[..., 0].T.clip(0), 0)
        served_kw = shared_kw.clip(np.minimum(-net_kw, 0), spare_kw)
        left_kw, meter_kw = ((net_kw + kw)[self._rows].T[..., None] for kw in (served_kw, shared_kw))
        return self._run(left_kw, self._horizon.case.allowed_kw(self._stores, self._rows, meter_kw))[1]

    def _run(self, net_kw: Floats, allowed: PowerRange | None) -> tuple[Floats, Schedule]:
        horizon, rows, hours = self._horizon, self._rows, self._horizon.case.hours
        moves, bands = self._obeying_owners(Moves.of(self._stores, net_kw, hours, allowed))
        headroom_kw = self._headroom.buy_kw[..., : net_kw.shape[2]]
        power_kw, energy_kwh = run_bands(self._stores, moves, bands, headroom_kw, hours)
        by_home_kw = np.zeros((len(hours), len(horizon.ids), net_kw.shape[2]))
        by_home_kw[:, rows] = power_kw
        expected_kw, expected_kwh, hold_kwh = (
            values[..., 0].T for values in (power_kw, energy_kwh, bands.hold_kwh)
        )
        schedule = Schedule(rows, self._stores, horizon.floor_kwh[rows], expected_kw, expected_kwh, hold_kwh)
        return by_home_kw, schedule.with_spells(
            horizon.spells, self._policy.spell_bands, expected_kwh, net_kw[..., 0].T
        )

    def _obeying_owners(self, moves: Moves) -> tuple[Moves, Bands]:
        """The moves and bands that carry out each owner's mode, fraction and reserve."""
        horizon, rows, hours = self._horizon, self._rows, self._horizon.case.hours
        kept_kwh = horizon.case.fraction * horizon.case.batteries.capacity_kwh
        full_kwh, reserve_kwh = (
            (kwh - horizon.floor_kwh)[rows, None] for kwh in (kept_kwh, horizon.reserve_kwh)
        )
        # After a lowering the part is over full: the excess serves the load and is not recharged.
        buy, store, hold = (np.minimum(band, full_kwh) for band in self._policy.bands[:3])
        sell, cycling = self._policy.bands.sell_kwh.copy(), self._policy.bands.cycling.copy()
        for i, row in enumerate(rows):
            owner, efficiency = horizon.owners[row], self._stores.efficiency[i]
            if owner.mode == "auto":
                continue
            modes = np.array([owner.mode_at(time) for time in horizon.times])
            power_kw = np.where(modes == "manual", owner.power_kw or 0.0, np.inf)
            asked_kwh = (np.abs(power_kw) * hours)[:, None]
            moves.buy[:, i] = np.minimum(
                moves.buy[:, i], np.where(power_kw[:, None] > 0, asked_kwh * efficiency, np.inf)
            )
            moves.surplus[:, i] = np.minimum(moves.surplus[:, i], moves.buy[:, i])
            moves.sell[:, i] = np.minimum(moves.sell[:, i], asked_kwh / efficiency)
            up, down = (modes != "auto") & (power_kw > 0), power_kw <= 0
            buy[up, i] = store[up, i] = hold[up | down, i] = full_kwh[i]
            buy[down, i] = store[down, i] = -np.inf
            sell[up, i], sell[down, i], cycling[up | down, i] = np.inf, 0, False
            if not horizon.may_defer:  # Only charging from the grid waits for headroom.
                moves.surplus[up, i] = moves.buy[up, i]
        return moves, Bands(np.maximum(buy, reserve_kwh), store, hold, sell, cycling)
