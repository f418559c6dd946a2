import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cobatt.profiles.model import Profiles
from cobatt.units import DAY_S
from cobatt_services.simulator.faults import Fault
from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand, ProfileLoad
from cobatt_services.simulator.street import Street
from tests.support.simulated import START, HandClock


def profiles_of(load_kw, step_s=1800):
    load = np.atleast_2d(np.array(load_kw, dtype=float))
    homes = tuple(f"h{i + 1:02}" for i in range(len(load)))
    return Profiles(homes, int(START), step_s, load, np.zeros_like(load), np.zeros_like(load))


def command(street, power_kw, home="h01", index=0):
    street.home(home).batteries[index].command(power_kw, None)
    street.home(home).settle()


def test_a_battery_obeys_only_after_its_lag_and_a_slow_meter_shows_it_later_still():
    clock = HandClock()
    street = Street([HomeSpec("h01", meter_lag_s=1)], clock=clock)
    command(street, 3.0)
    seen = []
    for _ in range(3):
        clock.time += 1
        home = street.home("h01")
        seen.append((home.batteries[0].power_kw, home.meter.shown_kw()))
    assert seen == [(0, 0), (3, 0), (3, 3)]


def test_a_full_cycle_loses_the_efficiency_twice():
    clock = HandClock()
    street = Street([HomeSpec("h01", batteries=(BatterySpec(10, efficiency=0.9, soc=0),))], clock=clock)
    for power_kw in (99.0, -99.0):
        command(street, power_kw)
        clock.time += DAY_S
    meter = street.home("h01").meter
    assert (meter.import_kwh, meter.export_kwh) == pytest.approx((10 / 0.9, 9.0))


def test_standby_loss_drains_the_cells_unseen_and_stops_at_empty():
    clock = HandClock()
    street = Street([HomeSpec("h01", batteries=(BatterySpec(10, standby_kw=0.1),))], clock=clock)
    clock.time += DAY_S
    assert street.home("h01").batteries[0].energy_kwh == pytest.approx(2.6)
    clock.time += 9 * DAY_S
    assert street.home("h01").batteries[0].energy_kwh == 0
    assert street.home("h01").meter.import_kwh == 0


def test_released_batteries_cover_what_a_commanded_one_leaves():
    clock = HandClock()
    street = Street([HomeSpec("h01", Demand(load_kw=9), (BatterySpec(),) * 3)], clock=clock)
    command(street, -1.0, index=2)
    clock.time += 2
    assert [battery.power_kw for battery in street.home("h01").batteries] == [-5, -3, -1]


def test_overload_is_that_of_the_summed_flow_in_both_directions():
    profiles = profiles_of([[20, -20, 40], [10, -9, -30]])
    clock = HandClock()
    street = Street([HomeSpec(h, ProfileLoad(profiles, h), ()) for h in profiles.homes], clock=clock)
    clock.time += 5400
    street.advance()
    assert street.feeder.totals()[1:] == pytest.approx((20, 14.5, 2.5 + 2))
    assert [totals.import_kwh for totals in street.feeder.half_hours] == pytest.approx([0, 15, 15, 20])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    loads=st.lists(st.floats(-8, 12), min_size=4, max_size=12),
    orders=st.lists(st.tuples(st.none() | st.floats(-7, 7), st.integers(1, 5000)), min_size=1, max_size=6),
    taper=st.booleans(),
)
def test_energy_is_conserved_and_does_not_depend_on_how_often_it_is_read(loads, orders, taper):
    def run(reads):
        clock = HandClock()
        spec = HomeSpec("h01", ProfileLoad(profiles_of(loads), "h01"), (BatterySpec(4),))
        street = Street([spec], clock=clock)
        if taper:
            street.inject(Fault(kind="taper", above_soc=0.6))
        for power_kw, seconds in orders:
            command(street, power_kw)
            for time in np.linspace(clock.time, clock.time + seconds, reads + 1):
                clock.time = float(time)
                street.advance()
        battery = street.home("h01").batteries[0]
        moved_kwh = battery.flow.import_kwh * 0.9487 - battery.flow.export_kwh / 0.9487
        assert battery.energy_kwh == pytest.approx(2 + moved_kwh, abs=1e-6)
        return battery.energy_kwh, *street.feeder.totals()

    assert run(1) == pytest.approx(run(37), abs=1e-6)


def test_past_its_end_a_profile_repeats_on_the_same_weekday_and_hour():
    days = np.repeat(np.arange(10.0), 24)
    load = ProfileLoad(profiles_of(days, 3600), "h01")
    assert [load.at(START + day * DAY_S)[0].load_kw for day in (9, 10, 16, 17, -1)] == [9, 3, 9, 3, 6]


def test_the_last_reading_holds_across_a_gap():
    load = ProfileLoad(profiles_of([np.nan, 2, np.nan, 0]), "h01")
    assert [load.at(START + 1800 * step)[0].load_kw for step in range(4)] == [0, 2, 2, 0]
