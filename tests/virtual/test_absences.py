"""Batteries that leave the pool, blackouts, gaps, restarts and clock steps, in the books and the records."""

import numpy as np
import pytest
from pytest import approx

from cobatt.bus.archive import record_field
from cobatt.records import gather
from cobatt.settlement.statement import settle
from cobatt.site.schedule import Limit
from cobatt.units import utc
from tests.support.sites import MIDNIGHT, make_setup, make_site
from tests.virtual.rig import Rig


def records(rig, half_hours):
    return gather(rig.half_hours, int(MIDNIGHT), int(MIDNIGHT) + 1800 * half_hours)


def test_a_silent_battery_leaves_the_pool_and_rejoins_with_its_use_booked_to_the_owner():
    rig = Rig(make_setup(), tick_s=10).run(2)
    rig.cells["h1"][0].silent = True
    rig.load["h1"] = 2.0
    rig.run(180)
    assert (rig.home("h1").online, rig.status.pool.capacity_kwh) == (False, 6.75)
    rig.cells["h1"][0].silent = False
    home = rig.run().home("h1")
    assert (home.online, rig.status.pool.capacity_kwh) == (True, 13.5)
    assert (home.retained.energy_kwh, home.shared.energy_kwh) == (approx(3.375 - 1 / 0.9487), approx(3.375))


def test_one_of_two_batteries_leaves_and_returns_without_moving_energy():
    rig = Rig(make_setup(homes=1, fraction=0.3, batteries=({}, {"capacity_kwh": 6})))
    before = rig.run(2).home("h1").retained
    rig.cells["h1"][1].silent = True
    assert rig.run(2).home("h1").battery.capacity_kwh == 13.5
    rig.cells["h1"][1].silent = False
    assert rig.run(2).home("h1").retained.energy_kwh == approx(before.energy_kwh)


def test_in_a_blackout_the_home_has_the_whole_battery_and_buys_the_pools_share():
    rig = Rig(make_setup(), tick_s=10).run(2)
    rig.cells["h1"][0].extras = {"off_grid": True}
    rig.load["h1"] = 4.0
    rig.run(450)
    assert rig.setpoints["h1"][0].power_kw is None
    assert ("blackout", "h1") in rig.alarms()
    rig.load["h1"], rig.cells["h1"][0].extras = 0.0, {}
    assert not rig.run(29).home("h1").in_pool
    assert rig.run(200).home("h1").in_pool
    assert np.sum(records(rig, 3).home["bought_kwh"][0]) == approx(5 / 0.9487 - 3.375, abs=0.21)


def test_homes_rejoin_after_a_blackout_at_different_times():
    rig = Rig(make_setup(homes=6), tick_s=5).run(2)
    for (cell,) in rig.cells.values():
        cell.extras = {"off_grid": True}
    rig.run(2)
    for (cell,) in rig.cells.values():
        cell.extras = {}
    back = [sum(home.in_pool for home in rig.run().status.homes) for _ in range(90)]
    assert (back[58], back[-1]) == (0, 6)
    assert len(set(back)) > 4


def test_a_half_hour_record_adds_up():
    rig = Rig(make_setup(), tick_s=7)
    rig.load.update(h1=4.0, h2=-1.0)
    home = records(rig.run(520), 2).home
    assert home["coverage"] == approx(np.ones((2, 2)))
    assert home["net_kw"] == approx(np.array([[4, 4], [-1, -1]]))
    assert home["meter_kw"].sum() / 2 == approx(sum(rig.flows[:514]) * 7 / 3600, abs=0.01)
    assert home["shared_opening_kwh"][:, 1] == approx(home["shared_kwh"][:, 0], abs=0.01)
    assert home["lent_kwh"] == approx(np.full((2, 2), 6.75))
    assert home["import_price"] == approx(np.full((2, 2), 0.3))
    assert home["meter_cost"][0] == approx(0.3 * home["meter_kw"][0] / 2, abs=0.01)


@pytest.mark.parametrize("whole_site", [False, True])
def test_meter_counters_fill_a_gap_and_the_record_says_so(whole_site):
    rig = Rig(make_setup(batteries=()), tick_s=10)
    rig.load["h1"] = 3.0
    rig.run(90)
    if whole_site:
        rig.go_dark(360)
    else:
        rig.silent_meters.add("h1")
        rig.run(360).silent_meters.clear()
    home = records(rig.run(200), 3).home
    assert home["coverage"][0] == approx([1, 1, 1])
    assert home["meter_kw"][0] == approx([3, 3, 3])
    assert home["filled"][0] == approx([0.5, 1, 0.5], abs=0.02)


def test_a_limit_shows_only_in_the_half_hours_that_it_touches():
    rig = Rig(make_setup(), tick_s=70)
    limit = Limit(start=utc(MIDNIGHT + 1800), end=utc(MIDNIGHT + 3600), import_kw=15)
    rig.configure(rig.setup.model_copy(update={"limits": (limit,)}))
    assert list(records(rig.run(80), 3).site["limit_kw"]) == [25, 15, 25]


def test_a_restart_from_the_stored_books_changes_no_record():
    def run(restart):
        rig = Rig(make_setup(), tick_s=10)
        rig.load["h1"] = 2.0
        rig.run(100)
        if restart:
            rig.restart()
        return rig.run(100).half_hours[0].home_values

    assert run(True) == approx(run(False), abs=0.01, nan_ok=True)


@pytest.mark.parametrize("step_s", [-7200, -2000, -30, -1, 30, 4000])
def test_a_clock_step_counts_no_energy_twice_and_invents_none(step_s):
    rig = Rig(make_setup(batteries=()), tick_s=10)
    rig.load["h1"] = 3.6
    rig.run(200).clock_offset_s = step_s
    rig.run(400).load["h1"] = 0.0
    rig.run(400)
    names = [record_field(record) for record in rig.half_hours]
    assert len(names) == len(set(names))
    home = gather(rig.half_hours, int(MIDNIGHT) - 7200, int(MIDNIGHT) + 18000).home
    assert np.nansum(home["meter_kw"][0] * home["coverage"][0]) / 2 == approx(6, abs=0.02)


def test_a_frame_delivered_twice_is_known():
    rig = Rig(make_setup()).run(3)
    frame = rig._frame()
    assert not rig.controller.has_seen(frame)
    rig.controller.tick(frame, None)
    assert rig.controller.has_seen(frame)


def test_resizing_a_battery_keeps_the_owners_share_and_sells_nothing():
    rig = Rig(make_setup(homes=1)).run(2)
    rig.configure(rig.setup.with_site(make_site(homes=1, batteries=({"capacity_kwh": 27},))))
    home = rig.run(2).home("h1")
    assert (home.retained.energy_kwh, home.shared.energy_kwh) == (approx(6.75), approx(6.75))
    rig.cells["h1"][0].rating, rig.cells["h1"][0].energy_kwh = rig.setup.site.homes[0].batteries[0], 13.5
    rig.run(1800)
    (line,) = settle(records(rig, 1), "community").homes
    assert (line.bought_kwh, line.stored, line.amount) == (0, 0, 0)
    assert records(rig, 1).home["drift_kwh"][0, 0] == approx(6.75)
