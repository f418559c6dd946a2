"""Cars under the guard. The limit is 25 kW, a car obeys in 5 s, and its charger reports every 10 s."""

import random
from datetime import UTC, datetime

import pytest

from cobatt.site.owner import ChargingSettings
from cobatt.site.schedule import Limit
from tests.support.sites import with_owner
from tests.virtual.guard.street import Street, street_setup

FLOOR_KW = 1.44


def street_of(homes, house_kw=0.0, **setup):
    street = Street(street_setup(homes, **setup))
    street.load[f"h{homes}"] = house_kw
    return street.run(2)


def held_at_the_limit(flows, limit_kw=25):
    return 0.96 * limit_kw <= min(flows) <= max(flows) <= limit_kw


def posted(street, import_kw):
    always = {"start": datetime(2020, 1, 1, tzinfo=UTC), "end": datetime(2030, 1, 1, tzinfo=UTC)}
    street.configure(street.setup.model_copy(update={"limits": (Limit(**always, import_kw=import_kw),)}))


def test_with_room_to_spare_no_car_is_slowed():
    street = street_of(3, house_kw=3).plug(7.2, 7.2, 7.2).run(120)
    assert [car.changes for car in street.cars.values()] == [0, 0, 0]
    assert street.drawn == [7.2] * 3
    assert not street.alarms("car_slowed")


def test_an_overload_is_gone_within_seconds_and_the_cars_take_all_the_room():
    street = street_of(6, house_kw=5).plug(*[7.2] * 5).run(300)
    assert sum(flow_kw > 25 for flow_kw in street.flows) <= 7
    assert held_at_the_limit(street.flows[10:])
    assert street.drawn[:5] == pytest.approx([3.93] * 5, abs=0.05)
    assert max(car.changes for car in street.cars.values()) <= 2
    assert "the transformer is full" in street.alarms("car_slowed")["h1"]
    assert street.home("h1").car.held_back_kwh == pytest.approx((7.2 - 3.93) * 300 / 3600, rel=0.05)


def test_cars_are_freed_once_the_room_has_lasted_and_the_owner_is_told():
    street = street_of(4, house_kw=15).plug(7.2, 7.2, 7.2).run(60)
    street.load["h4"] = 0
    assert street.run(15).drawn[0] < 4
    assert street.run(15).drawn == [7.2, 7.2, 7.2, 0]
    assert not street.run(90).alarms("car_slowed")
    told = [e.kind for e in street.events if e.home == "h1" and e.detail.get("code") == "car_slowed"]
    assert told == ["alarm", "alarm_cleared"]


def test_every_car_has_its_floor_before_any_has_more_and_no_limit_is_below_it():
    street = street_of(6, house_kw=20).plug(*[7.2] * 5)
    limits = set()
    for _ in range(120):
        limits.update(street.run(1).setpoints.chargers.values())
    assert all(limit_kw == 0 or limit_kw >= FLOOR_KW for limit_kw in limits)
    assert sorted(kw > 0 for kw in street.drawn[:5]) == [False, False, True, True, True]
    assert held_at_the_limit(street.flows[15:])


def test_a_charger_that_cannot_pause_keeps_its_floor_and_another_is_paused():
    street = street_of(3, house_kw=22.5)
    street.never_pause.add("h2")
    street.owner("h1", ready_by="05:00")
    assert street.plug(7.2, 7.2).run(30).drawn[:2] == pytest.approx([0, 2.125])


def test_twelve_paused_cars_resume_one_at_a_time_within_a_minute():
    street = street_of(13, house_kw=26).plug(*[7.2] * 12).run(60)
    assert not any(street.drawn)
    street.load["h13"] = 4
    running = [sum(kw > 0 for kw in street.run(1).drawn) for _ in range(60)]
    assert running[-1] == 12
    assert {after - before for before, after in zip(running, running[1:], strict=False)} == {0, 1}  # noqa: RUF007
    assert max(street.flows[-60:]) <= 25


def test_the_earliest_ready_by_goes_first_and_is_paused_last():
    street = street_of(3, house_kw=14.625)
    street.owner("h2", ready_by="06:00")
    assert street.plug(7.2, 7.2).run(60).drawn[:2] == pytest.approx([2.8, 7.2])
    street.load["h3"] = 23
    assert street.run(30).drawn[:2] == pytest.approx([0, 1.625])


def test_of_cars_due_together_the_one_held_back_most_gets_more():
    street = street_of(3, house_kw=23).plug(7.2).run(1800)
    street.load["h3"] = 17
    first_kw, second_kw, _ = street.plug(7.2, 7.2).run(60).drawn
    assert first_kw - second_kw == pytest.approx((7.2 - 1.625) / 2 / 2, abs=0.4)


def test_charge_now_is_slowed_last_and_ends_when_the_car_leaves():
    street = street_of(3, house_kw=17)
    street.owner("h1", charge_now_id="a")
    assert street.plug(7.2, 7.2).run(60).drawn[:2] == [7.2, 0]
    street.load["h3"] = 20
    assert street.run(30).drawn[:2] == pytest.approx([4.625, 0])
    street.unplugged.add("h1")
    street.plug(0).run(5).unplugged.clear()
    assert not street.plug(7.2).run(5).home("h1").car.charge_now
    street.owner("h1", charge_now_id="b")
    assert street.run(1).home("h1").car.charge_now


def test_room_that_a_small_car_leaves_goes_to_the_others():
    street = street_of(3, house_kw=15).plug(2.3, 7.2).run(30)
    street.load["h3"] = 17
    assert street.run(120).drawn[:2] == pytest.approx([2.3, 5.325], abs=0.05)
    assert list(street.alarms("car_slowed")) == ["h2"]


@pytest.mark.parametrize("uses", [0.7, 0.84, 0.9, 1.05])
def test_a_car_that_keeps_well_under_or_just_over_its_limit_does_not_hunt(uses):
    street = street_of(4, house_kw=12)
    for car in street.cars.values():
        car.uses = uses
    street.plug(7.2, 7.2, 7.2).run(300)
    changes = sum(car.changes for car in street.cars.values())
    street.run(600)
    assert sum(car.changes for car in street.cars.values()) - changes <= 3
    assert held_at_the_limit(street.flows[300:])


def test_a_kettle_going_off_beside_a_free_car_moves_no_other_cars_limit():
    street = street_of(4, house_kw=10)
    street.owner("h1", ready_by="06:00")
    street.load["h1"] = 2
    street.plug(7.2, 7.2, 7.2).run(60).load["h1"] = 0
    drawn = [street.run(1).drawn[1] for _ in range(90)]
    assert drawn == sorted(drawn)
    assert drawn[-1] - drawn[0] == pytest.approx(1, abs=0.05)


def test_a_load_that_comes_and_goes_pauses_no_car_more_than_four_times():
    street, chance = street_of(3).plug(7.2, 7.2), random.Random(1)
    for _ in range(25):
        for house_kw in (24.5, 20):
            street.load["h3"] = house_kw
            street.run(chance.randint(30, 240))
    assert 1 <= max(car.pauses for car in street.cars.values()) <= 4


def test_a_posted_limit_is_held_however_often_that_pauses_a_car():
    street = street_of(2).plug(7.2)
    posted(street, 10)
    for _ in range(7):
        street.load["h2"] = 9.5
        assert street.run(15).flows[-1] <= 10
        street.load["h2"] = 0
        assert street.run(60).drawn[0] == 7.2
    street.load["h2"] = 5
    assert "set by the utility" in street.run(5).alarms("car_slowed")["h1"]


def test_the_pool_goes_first_unless_the_plan_holds_it_back():
    spent, spared = (street_of(5, house_kw=12, batteries=2).plug(0, 0, 7.2, 7.2) for _ in range(2))
    spared.let_cars_wait()
    assert spent.run(60).drawn[2:4] == [7.2, 7.2]
    assert sum(spent.battery_kw.values()) == pytest.approx(-1.65)
    assert spared.run(60).drawn[2:4] == pytest.approx([6.3125] * 2)
    assert sum(spared.battery_kw.values()) == pytest.approx(0)
    assert sum(flow_kw > 25 for flow_kw in spared.flows) <= 1, "the batteries bridge the cars' delay"


def test_the_pool_is_spent_before_a_car_is_paused_and_before_a_posted_limit_slows_one():
    street = street_of(3, house_kw=24, batteries=1).plug(0, 7.2)
    street.let_cars_wait()
    assert street.run(60).drawn[1] == FLOOR_KW
    street.load["h3"] = 14
    posted(street, 20)
    assert street.run(60).drawn[1] == 7.2
    assert street.flows[-1] <= 20


@pytest.mark.parametrize(("may_defer", "owner_kw", "car_kw"), [(True, 1.55, 7.2), (False, 5, 3.625)])
def test_an_owners_charging_is_deferred_before_a_car_is_slowed(may_defer, owner_kw, car_kw):
    street = street_of(3, house_kw=16, batteries=1, defer_retained=may_defer)
    street.configure(with_owner(street.setup, "h1", mode="backup", fraction=1.0))
    street.let_cars_wait()
    street.plug(0, 7.2).run(60)
    assert (street.battery_kw["h1"], street.drawn[1]) == pytest.approx((owner_kw, car_kw))


def test_a_car_slows_gently_as_the_pool_runs_out():
    street = Street(street_setup(3, batteries=1), soc=0.1)
    street.load["h3"] = 20
    street.plug(0, 7.2).run(2400)
    assert held_at_the_limit(street.flows[2:])
    assert street.drawn[1] == pytest.approx(4.7, abs=0.3)


def test_a_restart_leaves_slowed_and_paused_cars_as_they_were():
    street = street_of(6, house_kw=20).plug(*[7.2] * 5).run(120)
    before, held_kwh = street.drawn, street.home("h1").car.held_back_kwh
    street.restart()
    assert street.run(60).drawn == pytest.approx(before, abs=0.05)
    assert max(street.flows[120:]) <= 25
    assert street.home("h1").car.held_back_kwh > held_kwh


def test_a_silent_home_meter_does_not_drive_its_car_down_to_a_pause():
    street = street_of(3, house_kw=15).plug(7.2, 7.2).run(60)
    street.silent_meters.add("h1")
    street.run(600)
    assert min(street.drawn[:2]) > 3
    assert max(street.flows[60:]) <= 25


def test_the_other_cars_make_way_for_one_whose_charger_is_lost():
    street = street_of(3, house_kw=14).plug(7.2, 7.2).run(60)
    street.silent_chargers.add("h1")
    street.run(1).cars["h1"] = type(street.cars["h1"])(0, 7.2, cap_kw=7.2)
    assert street.run(30).drawn[:2] == pytest.approx([7.2, 3.425])
    assert not street.home("h1").car.connected


def test_a_car_that_is_still_behind_at_its_ready_by_stays_first():
    street = street_of(3, house_kw=20)
    street.owner("h1", ready_by="00:02")
    street.plug(7.2).run(180)
    assert street.plug(7.2, 7.2).run(30).drawn[:2] == pytest.approx([3.185, FLOOR_KW])


def test_a_car_that_is_behind_keeps_its_place_while_its_charger_is_briefly_lost():
    street = street_of(3, house_kw=20)
    street.owner("h1", ready_by="00:02")
    street.plug(7.2).run(180).silent_chargers.add("h1")
    street.run(5).silent_chargers.clear()
    assert street.run(5).home("h1").car.deadline == street.start + 120


def test_a_deadline_follows_a_change_made_during_a_restart_and_a_clock_that_is_put_right():
    street = street_of(1).plug(7.2).run(5)
    street.setup = with_owner(street.setup, "h1", charging=ChargingSettings(ready_by="05:00"))
    street.restart()
    assert street.run(1).home("h1").car.deadline == street.start + 5 * 3600
    for step_s in (30 * 86400, -30 * 86400):
        street.start += step_s
        assert street.run(2).home("h1").car.deadline == street.start + 5 * 3600


def test_charge_now_leaves_room_for_a_car_that_cannot_be_paused():
    street = street_of(3, house_kw=19)
    street.never_pause.add("h2")
    street.owner("h1", charge_now_id="a")
    assert street.plug(7.2, 7.2).run(60).drawn[1] == FLOOR_KW
    assert held_at_the_limit(street.flows[-30:])


def test_cars_take_turns_where_there_is_room_for_only_one():
    street = street_of(3, house_kw=22).plug(7.2, 7.2).run(60)
    first = street.drawn.index(max(street.drawn))
    books = street.controller.books.homes[street.setup.account(f"h{first + 1}")].car
    books.drawn_kwh = 4.9
    assert street.run(60).drawn[1 - first] == 0
    street.run(240)
    assert (street.drawn[first], street.drawn[1 - first]) == pytest.approx((0, 2.625))
    assert [car.pauses for car in street.cars.values()] == [1, 1, 0]
    assert sum(flow_kw > 25 for flow_kw in street.flows[60:]) <= 2


def test_a_paused_car_whose_meter_reads_just_under_zero_stays_paused():
    class Backwards(Street):
        def _frame(self):
            frame = super()._frame()
            frame.homes["h1"].ev_kw = self.cars["h1"].power_kw - 0.004
            return frame

    street = Backwards(street_setup(2))
    street.load["h2"] = 26
    street.plug(7.2).run(60).load["h2"] = 23.8
    assert {street.run(1).setpoints.chargers["h1"] for _ in range(60)} == {0}


def test_cars_that_take_twelve_seconds_to_obey_are_not_paused_for_it():
    street = street_of(4, house_kw=14)
    for car in street.cars.values():
        car.lag_s = 12
    street.plug(7.2, 7.2, 7.2).run(300)
    assert not any(car.pauses for car in street.cars.values())
    assert 23.5 < min(street.flows[-200:]) <= max(street.flows[-200:]) <= 25


def test_under_a_limit_of_no_import_noise_does_not_keep_changing_a_cars_limit():
    street, chance = street_of(2, house_kw=-5), random.Random(1)
    posted(street, 0)
    street.plug(7.2)
    for _ in range(600):
        street.load["h2"] = chance.gauss(-5, 0.02)
        street.run(1)
    assert street.cars["h1"].changes <= 10
    assert street.drawn[0] > 4.8


def test_a_car_that_its_own_battery_supplies_does_not_chase_its_own_lag():
    street = Street(street_setup(4, 1, transformer={"rating_kva": 12}))
    street.configure(with_owner(street.setup, "h1", fraction=0))
    street.plug(0, 7.2).run(110).load = {"h1": 2.32, "h2": 1.48, "h3": 2.46, "h4": 0.14}
    assert max(street.plug(*[7.2] * 4).run(120).flows[-90:]) <= 12
