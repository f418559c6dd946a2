"""When the plan lets cars wait, and when it releases the pool for them."""

from dataclasses import replace

import numpy as np
import pytest

from cobatt.forecast import forecast_site
from cobatt.planning.mpc.planner import make_plan
from tests.support.planning import alarm, at, between, history_of
from tests.virtual.guard.street import Street, street_setup


def plan_for(car_kw, billing="per_meter"):
    """At noon, for a 10 kVA street with one battery, whose other two homes' cars do `car_kw` each day."""
    setup = street_setup(
        3, batteries=1, billing=billing, tariff={"import": 0.3}, transformer={"rating_kva": 10}
    )
    status = Street(setup, start=at(12)).run(1).status
    ev_kw = np.tile(np.roll(np.array([0 * car_kw, car_kw, car_kw]), -24, axis=1), 7)
    history = replace(history_of(setup, ev_kw, at(12)), ev_kw=ev_kw)
    return make_plan(setup, status, forecast_site(setup, history, status), None)


def test_no_reserve_is_held_for_cars_that_can_wait_and_no_breach_is_expected():
    plan = plan_for(7.2 * between(18, 22))
    assert plan.for_cars_kw == [0] * 48
    assert max(plan.pool.power_kw) < 0.01
    assert max(plan.flow_kw) == pytest.approx(10)
    assert sum(plan.flow_kw) == pytest.approx(sum(plan.net_kw) + sum(plan.pool.power_kw), abs=0.1)
    assert not alarm(plan, "breach_expected")


@pytest.mark.parametrize(
    ("car_kw", "billing"), [(7.2 * between(4, 7), "per_meter"), (7.2 * between(18, 22), "community")]
)
def test_the_pool_fills_and_goes_first_for_cars_that_would_be_late_or_where_that_costs_nothing(
    car_kw, billing
):
    plan = plan_for(car_kw, billing)
    assert plan.for_cars_kw is None
    assert max(plan.pool.energy_kwh) > 6


def test_a_car_is_not_expected_to_catch_up_faster_than_it_has_ever_charged():
    """The houses fill the street until 03:00. Four hours at 3.3 kW cannot then make up for 26 kWh."""
    rating = {"transformer": {"rating_kva": 12}}
    setup = street_setup(2, batteries=1, max_kw=11, tariff={"import": 0.3}, **rating)
    car_kw, house_kw = 3.3 * (between(20, 24) | between(0, 4)), 11.7 * (between(20, 24) | between(0, 3))
    ev_kw, net_kw = (
        np.tile(np.roll([first_kw, car_kw], -24, axis=1), 7) for first_kw in (0 * car_kw, house_kw)
    )
    status = Street(setup, start=at(12)).run(1).status
    history = replace(history_of(setup, net_kw, at(12)), ev_kw=ev_kw)
    assert make_plan(setup, status, forecast_site(setup, history, status), None).for_cars_kw is None


def test_an_overload_that_slowing_cars_will_end_is_no_reason_to_let_one_through_now():
    setup = street_setup(3, batteries=1, billing="community", transformer={"rating_kva": 10})
    street = Street(setup, start=at(17))
    street.load["h1"] = 11
    status, car_kw = street.run(1).status, 7.2 * between(18, 24)
    ev_kw = np.tile(np.roll(np.array([0 * car_kw, car_kw, car_kw]), -34, axis=1), 7)
    history = replace(history_of(setup, ev_kw + 3, at(17)), ev_kw=ev_kw)
    assert make_plan(setup, status, forecast_site(setup, history, status), None).hold_kw is None


def test_there_is_a_plan_when_export_is_over_its_limit_and_cars_are_expected_to_take_all_the_room():
    setup = street_setup(5, batteries=2, transformer={"rating_kva": 5})
    street = Street(setup, start=at(12))
    street.load["h5"] = -8
    status, ev_kw = street.run(1).status, np.full((5, 336), 7.2)
    forecast = forecast_site(setup, replace(history_of(setup, ev_kw, at(12)), ev_kw=ev_kw), status)
    behind = {home: [30.0] * len(days) for home, days in forecast.owed_kwh.items()}
    plan = make_plan(setup, status, forecast.model_copy(update={"owed_kwh": behind}), None)
    assert abs(plan.flow_kw[0]) <= 5.001
