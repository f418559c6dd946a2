"""A silent meter: following uses what is measured, the guard a range, and people see an estimate."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from benchmarks.ledger_street import START, House, Street, day
from cobatt.messages.books import LoadBooks
from cobatt.records import gather
from cobatt.settlement.statement import settle
from cobatt.site.schedule import DatedPrice, Limit
from cobatt.units import utc
from cobatt.virtual import counters
from cobatt.virtual.guard.pool import Band
from cobatt.virtual.net_load import Lapse, NetLoad, learn, miss, remember
from cobatt.virtual.recorder import FILLED_PER_TICK
from tests.support.sites import MIDNIGHT, make_setup
from tests.virtual.rig import Rig, track
from tests.virtual.test_guard import powers, resting


def limited(rig, **limits):
    limit = Limit(start=utc(MIDNIGHT), end=utc(MIDNIGHT + 1e6), **limits)
    rig.configure(rig.setup.model_copy(update={"limits": (limit,)}))
    return rig


def test_the_pool_does_not_cover_a_charge_that_ended_behind_a_dead_meter():
    rig = Rig(make_setup(homes=4, fraction=0.0), soc=0.9, tick_s=30)
    rig.load.update(h1=11.0, h2=1.0)
    rig.run(10).silent_meters.add("h1")
    rig.run(10).load["h1"] = 0.0
    assert rig.run(180).flows[-180:] == approx([0] * 180, abs=1e-6)
    assert rig.status.pool.power_kw == approx(-1)


def test_an_export_limit_holds_when_a_dead_meters_load_ends():
    rig = limited(resting(soc=0.5, tick_s=30), export_kw=5)
    rig.plan.pool = track(-1000.0, 0.0)
    rig.load.update(h1=11.0, h2=-10.5)
    rig.run(10).silent_meters.add("h1")
    rig.run(2).load["h1"] = 0.0
    assert min(rig.run(60).flows) == approx(-4.95)


@pytest.mark.parametrize("restart", [False, True])
def test_the_range_survives_a_restart_and_the_flow_is_marked_as_an_estimate(restart):
    rig = resting(tick_s=10)
    rig.load.update(h1=20.0, h2=10.0)
    rig.run(10).silent_meters.add("h1")
    rig.run(10)
    if restart:
        rig.restart()
    transformer = rig.run(3).status.transformer
    assert (rig.flow_kw, transformer.power_kw) == (approx(24.75), approx(24.75))
    assert (transformer.estimated, transformer.blind) == (True, False)
    assert [(event.kind, event.detail["code"]) for event in rig.events] == [("alarm", "flow_estimated")]


def test_a_site_where_no_meter_answers_says_so_at_once():
    rig = resting().run(2)
    rig.silent_meters.update(rig.load)
    assert rig.run().status.transformer.blind
    assert rig.alarms() == {("no_readings", None)}


def test_a_home_that_is_off_the_grid_is_no_load_on_the_transformer():
    rig = resting()
    rig.load["h1"] = 9.0
    rig.run(3).cells["h1"][0].extras = {"off_grid": True}
    rig.silent_meters.add("h1")
    assert (rig.run(2).status.transformer.power_kw, rig.status.transformer.estimated) == (0, False)


def test_the_range_fades_to_what_is_usual_for_the_hour():
    books = LoadBooks()
    for power_kw in (1.0, 3.0, -2.0):
        remember(books, power_kw, Lapse.of(0, 1800, 1800, 9 * 3600))
        learn(books, 9)
    remember(books, 11.0, Lapse.of(0, 1, 1e5, 0))
    at_first, later = (miss(books, Lapse.of(0, s, s, 9 * 3600)) for s in (1, 8 * 3600))
    assert at_first == approx((-2, 11, 11), abs=0.01)
    assert later == approx((-2, 0.805, 2.25), abs=0.01)


def test_a_silent_homes_range_moves_with_its_charger_and_its_solar_meter():
    net, lapse = NetLoad({}), Lapse.of(0, 1, 1, 0)
    net.configure(metered=True, car=True, solar=True)
    net.measure(2.0 + 7.0 - 3.0, 0, 0)
    net.follow(True, 7.0, 3.0, lapse)
    net.follow(False, 1.5, 4.0, lapse)
    assert (net.low_kw, net.high_kw) == approx((1.5 - 4, 2 + 1.5 - 4))
    net.follow(False, None, None, lapse)
    assert (net.low_kw, net.high_kw) == approx((-4, 2 + 7), abs=0.01)


def test_where_the_range_is_wider_than_the_limits_the_batteries_rest():
    rig = limited(resting(), import_kw=5, export_kw=0)
    rig.load["h1"] = 11.0
    assert sum(powers(rig.run(3))) == approx(-6.05)
    rig.silent_meters.add("h1")
    assert powers(rig.run(2)) == [0] * 4
    assert Band.around((8, 20), 5, 0, 25).fit(0) == -8


def test_a_site_that_returns_after_days_does_a_bounded_amount_in_each_tick(monkeypatch):
    houses = {f"h{n}": House(day(), battery=False) for n in range(60)}
    street = Street(houses, "per_meter", tick_s=3600, replan_s=0)
    edges = [utc(START + 300 * n) for n in range(2881)]
    prices = [DatedPrice(start=a, end=b, import_price=0.2) for a, b in pairwise(edges)]
    street.configure(street.setup.model_copy(update={"prices": tuple(prices)}))
    street.run(1).go_dark(4 * 24)
    street.tick_s, shares, take_share = 1, [], counters.take_share
    monkeypatch.setattr(counters, "take_share", lambda *given: shares.append(1) or take_share(*given))
    for tick in range(60):
        stored = len(street.stored)
        shares.clear()
        street.run(1 / 3600)
        assert len(street.stored) - stored <= FILLED_PER_TICK + 1
        assert len(shares) < 6000
        if tick == 20:
            street.restart()
    assert not street.controller.books.fills
    home = street.records().home
    assert home["coverage"] == approx(np.ones((60, 194)))
    assert home["meter_cost"][0].sum() == approx(street.true_bill("h0", START, START + 97 * 3600))


def test_a_clock_set_back_while_no_gateway_ran_loses_no_energy():
    rig = Rig(make_setup(batteries=()), tick_s=10)
    rig.load["h1"] = 3.6
    rig.run(200).go_dark(100)
    rig.clock_offset_s = -7200
    rig.run(200).load["h1"] = 0.0
    rig.run(400)
    assert sum(
        r.home_values[0, 0] * np.nan_to_num(r.home_values[0, 3]) for r in rig.half_hours
    ) / 2 == approx(5, abs=0.02)


def test_removing_the_first_of_two_batteries_leaves_the_second_its_books():
    device = {"url": "tcp://127.0.0.1:9", "control": True}
    first, second = {"device": device | {"unit": 8}}, {"capacity_kwh": 6, "device": device | {"unit": 9}}
    rig = Rig(make_setup(homes=1, batteries=(first, second)))
    rig.cells["h1"][1].energy_kwh = 6.0
    rig.run(2).configure(make_setup(homes=1, batteries=(second,)))
    del rig.cells["h1"][0]
    home = rig.run(2).home("h1")
    assert (home.battery.energy_kwh, home.retained.energy_kwh, rig.events) == (6, approx(3), [])


@pytest.mark.parametrize("billing", ["community", "per_meter"])
def test_a_meter_that_keeps_dropping_out_is_billed_once_though_its_counters_move_in_steps(billing):
    rig = Rig(make_setup(homes=1, batteries=(), tariff={"import": 3.0}), tick_s=10)
    rig.load["h1"] = 1.0
    for tick in range(362):
        rig.counters["h1"] = [round(tick / 360, 1), 0.0]
        rig.silent_meters = {"h1"} if tick % 2 else set()
        rig.run()
    statement = settle(gather(rig.half_hours, int(MIDNIGHT), int(MIDNIGHT) + 3600), billing)
    assert statement.total == approx(3.0, rel=0.01)


@pytest.mark.parametrize("power_kw", [3.6, -3.6])
@pytest.mark.parametrize("age_on_return_s", [0, 3])
def test_counters_that_are_read_less_often_than_the_power_bill_nothing_twice(power_kw, age_on_return_s):
    rig = Rig(make_setup(homes=1, batteries=()))
    rig.load["h1"] = power_kw
    for second in range(1801):
        rig.silent_meters = {"h1"} if second % 30 >= 19 else set()
        rig.counters_age_s = (second + age_on_return_s) % 10
        rig.counters["h1"] = [100.0, 100.0]
        rig.counters["h1"][power_kw < 0] += (second - rig.counters_age_s) / 1000
        rig.run()
    home = gather(rig.run().half_hours, int(MIDNIGHT), int(MIDNIGHT) + 1800).home
    assert home["meter_kw"][0, 0] == approx(power_kw, rel=1e-4)
