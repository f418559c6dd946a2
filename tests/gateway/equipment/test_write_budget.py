"""Writes to flash: the deadband, the budget and the reserve."""

from contextlib import asynccontextmanager

from pytest import approx

from tests.support.bench import Bench, site_with
from tests.support.registers import Bank, fronius, serving

POWER = {"address": 1, "type": "int16"}


@asynccontextmanager
async def flash_backed(stored=None, **control):
    """A device whose setpoint register is also its reading, so that it always obeys."""
    control |= {"setpoint": [POWER | {"value": "power_w"}], "release": [POWER | {"value": 0}]}
    profile = {"name": "flash", "battery": {"soc_pct": {"address": 0}, "power_w": POWER, "control": control}}
    bank = Bank({0: 50, 1: 0})
    async with (
        serving(bank) as url,
        Bench(site_with({"url": url, "profile": profile, "control": True}), stored=stored) as bench,
    ):
        yield bank, bench


async def test_a_thousand_equal_setpoints_are_one_write():
    async with flash_backed() as (bank, bench):
        await bench.hold(2.0, 1000)
        assert bank.writes == [(1, [2000])]
        assert bench.battery.flash_backed


async def test_small_changes_are_not_written_but_a_stop_is():
    async with flash_backed() as (bank, bench):
        for power_kw in (0.2, 0.4, 0.1, 0.0, 0.1, 0.3):
            await bench.hold(power_kw)
        assert [values for _, values in bank.writes] == [[200], [0], [300]]


async def swing(bench, ticks, **options):
    for tick in range(ticks):
        await bench.hold(4.0 if tick % 2 else 2.0, **options)


async def test_the_budget_ends_in_a_release_and_keeps_a_part_for_the_guard():
    async with flash_backed(writes_per_day=20) as (bank, bench):
        await swing(bench, 40)
        assert (len(bank.writes), bank.get(1)) == (15, [0])
        assert "flash_budget" in bench.alarms
        await swing(bench, 40, urgent=True)
        assert (len(bank.writes), bank.get(1)) == (20, [0])
        assert not bench.battery.controllable
        bench.clock.time += 86_400
        await swing(bench, 2)
        assert bank.get(1) == [4000]
        assert "flash_budget" not in bench.alarms


async def test_a_restart_does_not_renew_the_budget():
    async with flash_backed(writes_per_day=20) as (bank, bench):
        await swing(bench, 40)
        bank.writes.clear()
        async with Bench(bench.site, bench.clock, bench.stored) as restarted:
            await swing(restarted, 5)
        assert bank.writes == []


async def test_the_reserve_is_the_higher_of_the_installers_and_the_owners_and_outlasts_release():
    bank, start = fronius(at7=1000)
    reserve = start[124] + 7
    async with serving(bank) as url:
        async with Bench(site_with({"url": url, "control": True})) as bench:
            await bench.hold(0.7, 3, reserve_soc=0.05)
            assert reserve not in dict(bank.writes)
            await bench.hold(0.7, 50, reserve_soc=0.296)
            assert (bench.battery.holds_reserve, bench.battery.floor_soc) == (True, approx(0.1))
        assert [values for address, values in bank.writes if address == reserve] == [[3000]]
        assert bank.get(reserve) == [3000]

        async with Bench(bench.site, bench.clock, bench.stored) as restarted:
            await restarted.hold(None, 2, reserve_soc=0.0)
            assert bank.get(reserve) == [1000]
            bank.set(reserve, 2000)
            await restarted.hold(None, 40, reserve_soc=0.15)
            assert (bank.get(reserve), restarted.battery.floor_soc) == ([2000], approx(0.2))


async def test_a_device_without_control_keeps_its_own_reserve():
    bank, _ = fronius()
    async with serving(bank) as url, Bench(site_with({"url": url})) as bench:
        await bench.hold(1.0, 3, reserve_soc=0.5)
        assert not bench.battery.holds_reserve
    assert bank.writes == []
