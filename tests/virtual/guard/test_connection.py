"""A home's own limits and rules, under the guard alone."""

import pytest

from tests.support.sites import with_owner
from tests.virtual.guard.street import Street, street_setup

FUSE = {"import_limit_kw": 13.8}


def test_an_owners_charging_never_passes_the_fuse_even_where_it_may_not_be_deferred():
    street = Street(street_setup(1, 1, max_kw=11, home=FUSE, defer_retained=False))
    street.configure(with_owner(street.setup, "h1", mode="backup", fraction=1.0))
    street.load["h1"] = 0.5
    street.run(5).plug(11).run(60)
    assert max(street.flows[6:]) == pytest.approx(0.99 * 13.8)
    assert street.drawn == [11]


def test_the_shared_part_relieves_the_fuse_and_then_only_that_homes_car_is_slowed():
    street = Street(street_setup(2, 1, max_kw=11, home=FUSE, transformer={"rating_kva": 50}))
    street.configure(with_owner(street.setup, "h1", mode="backup", fraction=0.5))
    street.let_cars_wait()
    street.load["h1"] = 7
    street.run(2).plug(11, 11).run(60)
    assert (street.battery_kw["h1"], street.drawn[1]) == (-2.5, 11)
    assert 13.5 < street.meter_kw("h1") <= 13.8
    assert street.alarms("car_slowed").keys() == {"h1"}
    assert "its own limit" in street.alarms("car_slowed")["h1"]
    street.load["h1"] = 16
    assert street.run(15).drawn == [0, 11]
    street.load["h1"] = 0
    assert street.run(45).drawn == [11, 11]


def test_solar_is_curtailed_to_the_homes_own_export_limit():
    street = Street(street_setup(2, solar=True, home={"export_limit_kw": 5}))
    street.run(2).sun["h1"].wants_kw, street.sun["h2"].wants_kw, street.load["h1"] = 9, 4, 1
    street.run(30)
    assert (street.meter_kw("h1"), street.meter_kw("h2")) == pytest.approx((-4.925, -4))


@pytest.mark.parametrize("billing", ["community", "per_meter"])
def test_a_battery_that_may_not_export_gives_an_overloaded_street_only_its_own_homes_load(billing):
    street = Street(street_setup(2, 1, battery={"grid_export": False}, billing=billing))
    street.load = {"h1": 1, "h2": 30}
    assert street.run(10).battery_kw["h1"] == pytest.approx(-1)


@pytest.mark.parametrize("billing", ["community", "per_meter"])
def test_a_battery_that_may_not_charge_from_the_grid_stores_only_its_own_homes_surplus(billing):
    street = Street(street_setup(2, 1, battery={"grid_charging": False}, billing=billing), soc=0.1)
    street.configure(with_owner(street.setup, "h1", mode="backup", reserve_kwh=5))
    street.load = {"h1": -1, "h2": -30}
    assert street.run(10).battery_kw["h1"] == pytest.approx(1)
