from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from cobatt_services.gateway.drivers.meter_reader import Count
from cobatt_services.gateway.equipment.meter import Counter
from cobatt_services.simulator.faults import Fault
from cobatt_services.simulator.physics.loads import Demand
from tests.support.bench import Bench, simulated, site_with
from tests.support.registers import chain, fronius, serving, words

WRAP_KWH = 2**32 / 1e6


def counted(*readings_kwh):
    counter, totals = Counter(), []
    for tick, kwh in enumerate(readings_kwh):
        counter.update(None if kwh is None else Count(kwh, WRAP_KWH), 10.0 * tick, most_kw=50)
        totals.append(counter.kwh)
    return totals


def test_a_counter_carries_on_across_its_wrap():
    assert counted(WRAP_KWH - 0.01, 0.02) == approx([WRAP_KWH - 0.01, WRAP_KWH + 0.02])


def test_after_a_reset_or_a_new_scale_the_count_is_what_a_restarted_gateway_would_read():
    assert counted(100, 0.1, 0.2, None, 0.3, 300, 300.1) == approx([100, None, 0.2, None, 0.3, None, 300.1])


@given(st.lists(st.none() | st.floats(0, WRAP_KWH)))
def test_between_its_jumps_a_counter_only_rises_and_never_faster_than_is_possible(readings_kwh):
    for before, after in pairwise(counted(*readings_kwh)):
        if None not in (before, after):
            assert 0 <= after - before <= 50 * 130 * len(readings_kwh) / 3600


async def test_a_meter_that_reads_garbage_is_dropped_until_it_has_read_well_three_times():
    async with simulated() as (street, bench):
        street.inject(Fault(kind="garbage", device="meter", at_s=2, for_s=20))
        meters = [(await bench.read()).homes["h01"].meter for _ in range(28)]
    assert meters[1:23] == [None] * 22
    assert None not in (meters[0], meters[-1])


async def test_a_meter_that_flows_at_0_volts_has_only_left_its_voltage_unfilled():
    bank, start = chain((203, 105, {7: 0, 8: 0x8000, 11: 0x8000, 15: 0, 18: 900, 22: 0}))
    async with serving(bank) as meter_url, serving(fronius()[0]) as url:
        site = site_with({"url": url, "control": True}, meter={"url": meter_url})
        async with Bench(site) as bench:
            await bench.hold(0.7, 2)
            bank.set(start[203] + 18, 0)
            await bench.hold(0.7, 2)
            assert (bench.alarms, bench.battery.off_grid) == (set(), False)


@pytest.mark.parametrize(("watts", "volts"), [(900, 230), (0x8000, 24), (0x8000, 0)])
async def test_one_wild_voltage_does_not_make_a_live_meter_seem_dead(watts, volts):
    bank, start = chain((203, 105, {7: volts, 8: 0x8000, 11: 0x8000, 15: 0, 18: 900, 22: 0}))
    async with serving(bank) as meter_url, serving(fronius()[0]) as url:
        site = site_with({"url": url, "control": True}, meter={"url": meter_url})
        async with Bench(site) as bench:
            for raw_volts, raw_watts, ticks in ((volts, 900, 2), (23_000, watts, 1), (volts, 900, 4)):
                bank.set(start[203] + 7, raw_volts)
                bank.set(start[203] + 18, raw_watts)
                await bench.hold(0.7, ticks)
            assert (bench.alarms, bench.battery.off_grid) == (set(), False)


async def test_a_reading_says_how_much_older_than_its_power_its_counters_are():
    async with simulated() as (street, bench):
        street.set_load("h01", Demand(load_kw=36))
        meters = [(await bench.read()).homes["h01"].meter for _ in range(25)][3:]
    assert max(meter.counters_age_s for meter in meters) == 9
    carried_kwh = [meter.import_kwh + meter.power_kw * meter.counters_age_s / 3600 for meter in meters]
    assert np.diff(carried_kwh[10:]) == approx(meters[-1].power_kw / 3600, abs=0.0011)


def counting(export_wh):
    """A SunSpec meter that has imported 5 kWh, with the addresses of its power and of that counter."""
    bank, start = chain((203, 105, {18: 900, 22: 0, 38: words("I", export_wh), 46: words("I", 5000), 54: 0}))
    return bank, start[203] + 18, start[203] + 46


async def counts(bench, ticks):
    meters = []
    for _ in range(ticks):
        await bench.go_unanswered()
        meters.append(bench.home.meter)
    return [meter and (meter.import_kwh, meter.export_kwh) for meter in meters]


async def test_an_export_counter_of_0_is_believed_until_the_home_is_seen_to_export():
    bank, power, _ = counting(0)
    async with serving(bank) as url, Bench(site_with(meter={"url": url})) as bench:
        assert await counts(bench, 1) == [(5, 0)]
        bank.set(power, *words("h", -900))
        assert (await counts(bench, 20))[-1] == (5, None)


async def test_counters_that_are_missing_for_a_reading_beside_a_gap_still_account_for_it():
    bank, power, imported = counting(2000)
    async with serving(bank) as url, Bench(site_with(meter={"url": url})) as bench:
        await counts(bench, 10)
        bank.set(imported, 0, 0)
        assert await counts(bench, 1) == [(5, 2)]
        assert bench.home.meter.counters_age_s == 10
        bank.set(power, 0x8000)
        assert await counts(bench, 1) == [None]
        bank.set(power, 900)
        assert await counts(bench, 1) == [None]
        bank.set(imported, *words("I", 5010))
        assert (await counts(bench, 5))[-1] == approx((5.01, 2))
        bank.set(imported, 0, 0)
        assert (await counts(bench, 20))[-1] == (None, 2), "one that has lost them for good is still read"


async def test_a_dropout_does_not_make_a_blank_export_counter_pass_for_0():
    bank, power, imported = counting(200_000)
    exported = imported - 8
    async with serving(bank) as url, Bench(site_with(meter={"url": url})) as bench:
        await counts(bench, 1)
        bank.set(power, 0x8000)
        bank.set(exported, 0, 0)
        assert await counts(bench, 5) == [None] * 5
        bank.set(power, 900)
        await counts(bench, 2)
        bank.set(exported, *words("I", 200_010))
        assert next(filter(None, await counts(bench, 5))) == approx((5, 200.01))
