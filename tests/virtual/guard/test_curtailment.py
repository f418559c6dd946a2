"""Solar under the guard. The limit is 25 kW, and an inverter of 10 kW obeys in 2 s."""

from datetime import UTC, datetime

import pytest

from cobatt.site.schedule import Limit
from tests.support.sites import with_owner
from tests.virtual.guard.street import Street, street_setup


def sunny(*sun_kw, soc=0.5, **setup):
    street = Street(street_setup(len(sun_kw), solar=True, **setup), soc)
    return shine(street.run(2), *sun_kw)


def shine(street, *sun_kw):
    for inverter, power_kw in zip(street.sun.values(), sun_kw, strict=True):
        inverter.wants_kw = power_kw
    return street


def output(street):
    return [inverter.power_kw for inverter in street.sun.values()]


def test_solar_is_left_alone_while_the_transformer_or_a_battery_can_take_it():
    assert sunny(8, 8, 8).run(60).setpoints.solar == {}
    assert sunny(9, 9, 9, batteries=1).run(60).setpoints.solar == {}


def test_each_home_keeps_its_own_use_and_exports_an_equal_share():
    street = sunny(9.5, 9.5, 9.5, 3)
    street.load["h1"] = 1.5
    street.run(120)
    assert output(street) == pytest.approx([8.708, 7.208, 7.208, 3], abs=0.01)
    assert -25 <= min(street.flows[8:]) <= max(street.flows[8:]) <= -24
    assert set(street.alarms("solar_curtailed")) == {"h1", "h2", "h3"}
    assert street.home("h2").solar_held_kw == pytest.approx(9.5 - 7.208, abs=0.01)
    assert max(inverter.changes for inverter in street.sun.values()) <= 2


def test_caps_are_lifted_when_there_is_room_again():
    street = sunny(9.5, 9.5, 9.5).run(60)
    street.load["h1"] = 8
    assert output(street.run(40)) == [9.5] * 3
    assert street.run(60).setpoints.solar == {}


def test_sun_that_returns_after_a_cloud_is_caught_again():
    street = shine(sunny(9.5, 9.5, 9.5).run(60), 2, 2, 2).run(120)
    shine(street, 9.5, 9.5, 9.5).run(60)
    assert sum(flow_kw < -25 for flow_kw in street.flows[180:]) <= 4
    assert street.flows[-1] < -24


def test_under_a_limit_of_no_export_the_battery_fills_before_sun_is_thrown_away():
    street = sunny(0, batteries=1, soc=0.2)
    always = {"start": datetime(2020, 1, 1, tzinfo=UTC), "end": datetime(2030, 1, 1, tzinfo=UTC)}
    street.configure(street.setup.model_copy(update={"limits": (Limit(**always, export_kw=0),)}))
    street.load["h1"] = 1
    shine(street, 9).run(300)
    assert (output(street)[0], street.battery_kw["h1"]) == pytest.approx((6, 5), abs=0.05)
    assert sum(flow_kw < -1e-6 for flow_kw in street.flows) <= 10


def test_the_sun_that_feeds_a_battery_barred_from_grid_charging_is_not_shared_out():
    rules = {"battery": {"grid_charging": False}, "billing": "community", "transformer": {"rating_kva": 4}}
    street = sunny(0, 0, 0, 0, batteries=1, **rules)
    street.configure(with_owner(street.setup, "h1", fraction=0))
    street.load = {"h1": 3.7, "h2": 8.8, "h3": 1.8, "h4": 1.5}
    shine(street.run(30), 6.9, 7.9, 6.8, 6).run(60)
    changes = sum(inverter.changes for inverter in street.sun.values())
    assert min(street.run(180).flows[90:]) >= -4
    assert sum(inverter.changes for inverter in street.sun.values()) == changes
    assert street.battery_kw["h1"] == pytest.approx(3.2, abs=0.1)
