import math
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cobatt.profiles.grid.resampling import local_midnight
from cobatt.units import HOUR_S
from cobatt_services.simulator.faults import Fault
from cobatt_services.simulator.physics.car import Car, CarSpec
from cobatt_services.simulator.physics.home import Home, HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.street import Street
from tests.support.simulated import HandClock

MIDNIGHT = local_midnight(date(2026, 1, 14), "America/Los_Angeles")


def hourly(values):
    def at(time):
        hour = int((time - MIDNIGHT) // HOUR_S)
        return (values[hour], MIDNIGHT + (hour + 1) * HOUR_S) if hour < len(values) else (0, math.inf)

    return at


class Charging:
    def __init__(self, wanted_kw):
        self._wanted = hourly(wanted_kw)

    def at(self, time):
        ev_kw, until = self._wanted(time)
        return Demand(ev_kw=ev_kw), until


def home_with(wanted_kw, offered_kw, response_s=0):
    home = Home(HomeSpec("h01", Charging(wanted_kw), ()), MIDNIGHT, lambda *_: None)
    home.car = Car(CarSpec(response_s), MIDNIGHT, hourly(offered_kw))
    home.settle()
    return home


def test_what_is_held_back_is_drawn_later_at_full_power():
    home = home_with([6], [2, 8])
    home.advance(MIDNIGHT + 1.49 * HOUR_S)
    assert home.meter.power_kw == 8
    home.advance(MIDNIGHT + 1.51 * HOUR_S)
    assert (home.meter.power_kw, home.meter.import_kwh) == (0, pytest.approx(6))


def test_the_car_leaves_in_the_morning_with_what_it_has():
    home = home_with([7, 7], [1.5] * 12)
    home.advance(MIDNIGHT + 12 * HOUR_S)
    assert (home.car.leaves, home.ev.import_kwh, home.car.late_kwh) == (None, 10.5, 3.5)


powers = st.lists(st.sampled_from([0, 0.3, 1.44, 7.2, 11]), max_size=40)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(powers, powers, st.integers(1, 50))
def test_energy_is_conserved_however_often_the_car_is_looked_at(wanted_kw, offered_kw, looks):
    home = home_with(wanted_kw, offered_kw, response_s=5)
    for look in range(looks):
        home.advance(MIDNIGHT + 41 * HOUR_S * (look + 1) / looks)
    assert home.ev.import_kwh + home.car.owed_kwh + home.car.late_kwh == pytest.approx(sum(wanted_kw))


def test_steps_in_a_homes_load_add_up_and_end():
    clock = HandClock()
    street = Street([HomeSpec("h01", Demand(1), ()), HomeSpec("h02", Demand(1), ())], clock=clock)
    street.inject(Fault(kind="load_step", home="h01", load_kw=9, at_s=10, for_s=20))
    street.inject(Fault(kind="load_step", load_kw=2, at_s=20, for_s=20))
    flows_kw = []
    for _ in range(5):
        street.advance()
        flows_kw.append(street.feeder.flow.power_kw)
        clock.time += 10
    assert flows_kw == [2, 11, 15, 6, 2]
