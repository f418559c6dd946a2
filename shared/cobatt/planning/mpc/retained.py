"""A live plan's first stage: each retained part serves its owner, by their mode or for their least bill."""

from dataclasses import replace

import numpy as np

from cobatt.planning.convex.solver_chain import Solver
from cobatt.planning.mpc.dispatch import Group, steer
from cobatt.planning.mpc.headroom import Room
from cobatt.planning.mpc.horizon import Outlook
from cobatt.planning.mpc.schedule import Course
from cobatt.planning.mpc.value_bands import Bands, Moves, find_bands, run_bands
from cobatt.units import Floats

_LEAD = 0.5
"""How much of the shared part's share of a load the retained part takes on, to leave the guard more."""


class Retained:
    """The usable retained parts. `power_kw` is steps x homes x scenarios; `course` is the expected one."""

    def __init__(self, outlook: Outlook, room: Room, limit_share: Floats | None) -> None:
        """With `limit_share`, each home also keeps within that share of the limit."""
        case, rows = outlook.case, outlook.retained.usable()
        self._outlook, self._rows = outlook, rows
        self._stores = stores = outlook.retained.above(outlook.floor_kwh).take(rows)
        self._room = room if limit_share is None else room.divided(limit_share, outlook.net_kw, rows)
        own_kw = net_kw = outlook.net_kw[:, rows]
        if case.billing == "per_meter":
            # The shared part serves the same meter. Planned as if alone, the retained part would buy
            # what the home already has, and run empty first, leaving half the power for the car.
            beside_kwh = outlook.shared.above(outlook.shared_floor_kwh).capacity_kwh[rows]
            own_kw = net_kw * (1 - beside_kwh / np.maximum(stores.capacity_kwh + beside_kwh, 1e-9))[:, None]
        share = stores.max_charge_kw / max(case.batteries.max_charge_kw.sum(), 1e-9)
        count_on_kw = self._room.to_count_on_kw(share)
        self._bands = find_bands(
            stores, own_kw[..., 1:], count_on_kw[..., 1:], case.prices_of(rows), case.hours
        )
        self.power_kw, self.course = self._run(own_kw + _LEAD * np.maximum(net_kw - own_kw, 0))

    def within_limits(self, solver: Solver) -> Course:
        """The course on which the parts in `auto` also hold their homes within their limits."""
        outlook, course, case = self._outlook, self.course, self._outlook.case
        auto = np.flatnonzero([outlook.owners[row].mode_at(outlook.time) == "auto" for row in self._rows])
        if not len(auto):
            return course
        rows, stores = self._rows[auto], self._stores.take(auto)
        others_kw = np.delete(self.power_kw, rows, axis=1)
        room = replace(self._room.after(others_kw), import_kw=self._room.import_kw[:, auto])
        ready_kw = stores.ready_kw(case.hours[0])
        anchor = course.power_kw[auto], course.energy_kwh[auto]
        group = Group(stores, ready_kw, case.net_kw[rows], case.prices_of(rows), *anchor)
        power_kw, energy_kwh = course.power_kw.copy(), course.energy_kwh.copy()
        power_kw[auto], energy_kwh[auto] = steer(group, room, case, solver)
        return replace(course, power_kw=power_kw, energy_kwh=energy_kwh)

    def beside(self, shared_kw: Floats) -> Course:
        """The course that takes up whatever load or surplus the shared parts leave on the meters."""
        net_kw = self._outlook.case.net_kw
        served_kw = shared_kw.clip(np.minimum(-net_kw, 0), np.maximum(-net_kw, 0))
        return self._run((net_kw + served_kw)[self._rows].T[..., None])[1]

    def _run(self, net_kw: Floats) -> tuple[Floats, Course]:
        outlook, rows, hours = self._outlook, self._rows, self._outlook.case.hours
        moves, bands = self._obeying_owners(Moves.of(self._stores, net_kw, hours))
        room_kw = self._room.buy_kw[..., : net_kw.shape[2]]
        power_kw, energy_kwh = run_bands(self._stores, moves, bands, room_kw, hours)
        by_home_kw = np.zeros((len(hours), len(outlook.ids), net_kw.shape[2]))
        by_home_kw[:, rows] = power_kw
        expected = (values[..., 0].T for values in (power_kw, energy_kwh, bands.hold_kwh))
        return by_home_kw, Course(rows, self._stores, outlook.floor_kwh[rows], *expected)

    def _obeying_owners(self, moves: Moves) -> tuple[Moves, Bands]:
        """The moves and bands that carry out each owner's mode, fraction and reserve."""
        outlook, rows, hours = self._outlook, self._rows, self._outlook.case.hours
        kept_kwh = outlook.case.fraction * outlook.case.batteries.capacity_kwh
        full_kwh, reserve_kwh = (
            (kwh - outlook.floor_kwh)[rows, None] for kwh in (kept_kwh, outlook.reserve_kwh)
        )
        # After a lowering the part is over full: the excess serves the load and is not recharged.
        buy, store, hold = (np.minimum(band, full_kwh) for band in self._bands[:3])
        sell = self._bands.sell_kwh.copy()
        for i, row in enumerate(rows):
            owner, efficiency = outlook.owners[row], self._stores.efficiency[i]
            if owner.mode == "auto":
                continue
            modes = np.array([owner.mode_at(time) for time in outlook.times])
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
            sell[up, i], sell[down, i] = np.inf, 0
            if not outlook.may_defer:  # Only charging from the grid waits for room.
                moves.surplus[up, i] = moves.buy[up, i]
        return moves, Bands(np.maximum(buy, reserve_kwh), store, hold, sell)
