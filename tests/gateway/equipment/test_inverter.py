"""Curtailing solar, against stand-ins that behave as their makers' do and against real registers."""

import json
from functools import partial

import pytest
from pymodbus.constants import ExcCodes
from pytest import approx

from cobatt_services.simulator.faults import Fault
from cobatt_services.simulator.physics.loads import Demand
from tests.support.bench import Bench, site_with
from tests.support.registers import Bank, at, chain, dump, serving
from tests.support.vendors import edited, on_bench

SUN = Demand(load_kw=1.0, solar_kw=7.0)
TIMED = ["solar", "kaco"]


def set_limit(rig, percent, timer_s=0):
    """As an installer or a network operator would. The rating is 8 kW."""
    limit = rig.device.limit
    rig.device.advance(rig.street.now())
    rig.device.registers.update({limit.percent: percent, limit.enable: 1, limit.timer: timer_s})
    limit.apply()


async def most_solar_kw(rig, bench, ticks, solar_kw):
    seen = []
    for _ in range(ticks):
        await bench.hold(None, solar_kw=solar_kw)
        seen += [rig.solar_kw, rig.device.limit.applied_pct / 100 * 8]
    return max(seen)


@pytest.mark.parametrize("model", [*TIMED, "sma-sunny-boy"])
async def test_a_cap_holds_for_as_long_as_it_is_sent_and_leaves_nothing_behind(model):
    async with on_bench(model, SUN) as (rig, bench):
        found = rig.device.settings()
        await bench.hold(None, 3)
        assert (bench.home.inverter.max_kw, rig.writes) == (8, [])
        await bench.hold(None, 3, solar_kw=3.0)
        assert await most_solar_kw(rig, bench, 130, 3.0) == approx(3)
        assert bench.alarms == (set() if model in TIMED else {"no_timer"})
        await bench.hold(None, 3)
        assert (rig.solar_kw, rig.device.settings()) == (7, found)


async def test_a_cap_expires_like_any_setpoint():
    async with on_bench("solar", SUN) as (rig, bench):
        await bench.hold(None, 3, solar_kw=0.0)
        await bench.go_unanswered(4)
        assert rig.device.limit.applied_pct == 0
        await bench.go_unanswered(1)
        assert rig.device.limit.applied_pct == 100


@pytest.mark.parametrize("model", TIMED)
async def test_the_timer_ends_a_killed_gateways_cap_and_the_next_restores_the_settings(model):
    async with on_bench(model, SUN) as (rig, bench):
        found = rig.device.settings()
        await bench.hold(None, 30, solar_kw=3.0)
        await bench.kill()
        bench.clock.time += 62
        assert rig.solar_kw == 7
        async with Bench(bench.site, bench.clock, bench.stored) as restarted:
            await restarted.go_unanswered()
            assert rig.device.settings() == found


@pytest.mark.parametrize(
    ("model", "after_kill_kw", "alarms"), [("solar", 5.6, set()), ("kaco", 2, {"no_timer"})]
)
async def test_a_limit_that_was_found_is_never_raised_even_by_a_timer(model, after_kill_kw, alarms):
    async with on_bench(model, SUN) as (rig, bench):
        set_limit(rig, 70)
        found, bench.clock.time = rig.device.settings(), bench.clock.time + 2
        assert await most_solar_kw(rig, bench, 3, 7.5) == approx(5.6)
        assert (bench.home.inverter.max_kw, rig.writes, bench.alarms) == (approx(5.6), [], alarms)
        for solar_kw in (2.0, 7.5, 2.0):
            assert await most_solar_kw(rig, bench, 9, solar_kw) <= 5.6 + 1e-9
        assert bench.home.inverter.max_kw == approx(5.6)
        await bench.kill()
        bench.clock.time += 600
        assert rig.solar_kw == approx(after_kill_kw)
        async with Bench(bench.site, bench.clock, bench.stored) as restarted:
            await restarted.go_unanswered(200)
            assert (rig.solar_kw, rig.device.settings()) == (approx(5.6), found)


def intercept(device, point, answer):
    """`answer` is given each write that takes in the point, and a function that would carry it out."""
    address, write = 40000 + device.registers.points[point].offset, device.write
    device.write = lambda at, words: (
        answer(words, partial(write, at, words)) if 0 <= address - at < len(words) else write(at, words)
    )


async def test_no_timer_is_armed_over_a_found_limit_if_its_fallback_is_dropped():
    async with on_bench("solar", SUN) as (rig, bench):
        set_limit(rig, 70)
        intercept(rig.device, "704.WMaxLimPctEnaRvrt", lambda words, carry_out: None)
        await bench.hold(None, 6, solar_kw=2.0)
        assert bench.alarms == {"no_timer"}
        await bench.kill()
        bench.clock.time += 600
        assert rig.solar_kw == approx(2)


async def test_a_timer_that_cannot_be_put_back_still_falls_back_to_the_found_limit():
    async with on_bench("solar", SUN) as (rig, bench):
        set_limit(rig, 70)
        intercept(
            rig.device,
            rig.device.limit.timer,
            lambda words, carry_out: carry_out() if any(words) else ExcCodes.ILLEGAL_VALUE,
        )
        await bench.hold(None, 6, solar_kw=2.0)
        await bench.hold(None, 2)
        bench.clock.time += 600
        assert rig.solar_kw == approx(5.6)


@pytest.mark.parametrize("model", TIMED)
async def test_a_limit_that_someone_sets_meanwhile_becomes_the_ceiling(model):
    async with on_bench(model, SUN) as (rig, bench):
        await bench.hold(None, 6, solar_kw=4.0)
        set_limit(rig, 30)
        bench.clock.time += 2
        assert await most_solar_kw(rig, bench, 40, 5.0) == approx(2.4)
        assert await most_solar_kw(rig, bench, 40, None) == approx(2.4)
        assert bench.home.inverter.max_kw == approx(2.4)


async def test_jitter_is_not_written_but_the_smallest_real_cut_is_at_once():
    async with on_bench("sma-sunny-boy", SUN) as (rig, bench):
        for tick in range(50):
            await bench.hold(None, solar_kw=4.0 + 0.1 * (tick % 2))
        assert len(rig.writes) == 1
        await bench.hold(None, solar_kw=3.99)
        assert rig.device.limit.applied_pct == approx(49.87)
        await bench.hold(None, 6, solar_kw=5.0)
        assert (rig.device.limit.applied_pct, len({address for address, _ in rig.writes})) == (62.5, 1)


@pytest.mark.parametrize(
    ("writes", "code"),
    [("refused", "writes_failing"), ("dropped", "writes_ignored"), ("stored", "writes_ignored")],
)
async def test_an_inverter_that_does_not_obey_raises_an_alarm_and_is_not_counted_on(writes, code):
    async with on_bench("kaco", SUN) as (rig, bench):
        rig.street.inject(Fault(kind="ignored_writes", device="solar_meter", writes=writes))
        offered = []
        for _ in range(32):
            await bench.hold(None, solar_kw=3.0)
            offered.append(bench.home.inverter)
        assert (code in bench.alarms, None in offered) == (True, True)
        rig.street.clear_faults()
        await bench.hold(None, 70, solar_kw=3.0)
        assert (bench.alarms, rig.solar_kw) == (set(), 3)


async def test_an_inverter_that_restarts_is_capped_again():
    async with on_bench("solar", SUN) as (rig, bench):
        await bench.hold(None, 6, solar_kw=3.0)
        rig.street.inject(Fault(kind="reset", device="solar_meter"))
        await bench.hold(None, 9, solar_kw=3.0)
        assert (bench.alarms, rig.solar_kw) == (set(), 3)


async def test_without_control_nothing_is_written_and_a_cap_left_behind_is_an_alarm():
    async with on_bench("kaco", SUN) as (rig, bench):
        await bench.hold(None, 3, solar_kw=3.0)
        await bench.kill()
        rig.street.writes.clear()
        site = edited(bench.site, lambda home: home["solar_meter"].update(control=False))
        async with Bench(site, bench.clock, bench.stored) as watching:
            await watching.hold(None, 9, solar_kw=1.0)
            assert (watching.alarms, watching.home.inverter) == ({"release_failed"}, None)
            await watching.hold(None, 60, solar_kw=1.0)
            assert (watching.alarms, rig.solar_kw) == (set(), 7)
        assert rig.writes == []


async def test_nothing_is_written_until_what_was_found_is_stored():
    async with on_bench("solar", SUN) as (rig, bench):
        bench.store_works = False
        await bench.hold(None, 3, solar_kw=3.0)
        assert rig.writes == []


async def test_an_sma_has_no_solar_at_night_and_no_fault():
    async with on_bench("sma-sunny-boy") as (rig, bench):
        await bench.hold(None, 3, solar_kw=1.0)
        assert (bench.home.solar_kw, bench.alarms, rig.writes) == (0, {"no_timer"}, [])


@pytest.mark.parametrize("model", ["fronius-gen24", "hybrid"])
@pytest.mark.parametrize("battery_kw", [2.0, -1.0])
async def test_a_hybrids_solar_is_capped_without_disturbing_its_battery(model, battery_kw):
    async with on_bench(model, SUN, curtail=True) as (rig, bench):
        found = rig.device.settings()
        await bench.hold(battery_kw, 6)
        for solar_kw in (4.0, 3.0, 5.0):
            await bench.hold(battery_kw, 35, solar_kw=solar_kw)
            assert (rig.solar_kw, rig.battery_kw) == approx((solar_kw, battery_kw), abs=0.05)
            assert (bench.alarms, bench.battery.max_discharge_kw) == (set(), 5)
        await bench.devices.close()
        assert rig.device.settings() == found


async def test_a_hybrids_cap_is_lifted_in_a_blackout():
    async with on_bench("fronius-gen24", SUN, curtail=True) as (rig, bench):
        await bench.hold(0.0, 6, solar_kw=0.5)
        rig.street.inject(Fault(kind="blackout"))
        await bench.hold(0.0, solar_kw=0.5)
        assert (bench.home.inverter, rig.device.limit.applied_pct) == (None, 100)


async def test_a_hybrid_is_not_capped_where_nothing_would_free_its_backup():
    async with on_bench("fronius-gen24", SUN, curtail=True) as (rig, bench):
        set_limit(rig, 70)
        await bench.hold(None, 3, solar_kw=1.0)
        assert (bench.alarms, rig.writes) == ({"not_curtailable"}, [])


@pytest.mark.parametrize(
    ("name", "rating_kw", "writes"),
    [
        ("kaco-blueplanet-8.6", 8.6, [(40297, [60]), (40295, [104]), (40299, [1])]),
        ("der-emulator-7xx", 10, [(40312, [1000]), (40314, [0, 60]), (40311, [90]), (40310, [1])]),
        ("sma-sunnyboy-3.6", 3.68, [(40348, [2445])]),
    ],
)
async def test_real_registers_get_the_timer_then_the_limit_then_the_switch(
    reference, name, rating_kw, writes
):
    saved = json.loads((reference / "samples" / "sunspec" / f"{name}.json").read_text())
    bank = Bank(at(40000, saved["values"])) if "values" in saved else dump(reference, name)
    found = dict(bank.holding)
    async with serving(bank) as url, Bench(site_with(solar={"url": url, "control": True})) as bench:
        await bench.hold(None, solar_kw=0.9)
        assert (bench.home.inverter.max_kw, bank.writes) == (approx(rating_kw), writes)
    # The SMA read 0 % at its full output, and writing that back would switch it off.
    assert bank.holding == found | ({40348: 10000} if name.startswith("sma") else {})


INVERTER, RATING = (103, 50, {14: 3000, 15: 0}), (121, 30, {2: 5000, 22: 0})


async def test_model_123_is_used_where_704_leaves_its_limit_unimplemented():
    bank, start = chain(INVERTER, RATING, (704, 65, {}), (123, 24, {5: 100, 7: 0, 9: 1, 23: 0}))
    async with serving(bank) as url, Bench(site_with(solar={"url": url, "control": True})) as bench:
        await bench.hold(None, solar_kw=1.04)
        assert bank.get(start[123] + 5) == [20]
    assert [bank.holding[start[123] + offset] for offset in (5, 7, 9)] == [100, 0, 1]


@pytest.mark.parametrize(
    ("models", "reason"),
    [
        ([(203, 105, {18: 100, 22: 0})], "no output limit"),
        ([INVERTER, (123, 24, {5: 100, 9: 0, 23: 0})], "no AC rating"),
    ],
)
async def test_what_cannot_be_curtailed_says_why_and_is_still_read(models, reason):
    bank, _ = chain(*models)
    async with serving(bank) as url, Bench(site_with(solar={"url": url, "control": True})) as bench:
        await bench.hold(None, 2, solar_kw=0.0)
    (alarm,) = bench.frame.alarms
    assert (alarm.code, alarm.device, reason in alarm.message) == ("not_curtailable", "solar_meter", True)
    assert (bench.home.inverter, bench.home.solar_kw is None, bank.writes) == (None, False, [])
