"""Batteries whose site forbids charging from the grid, on the makers that have a switch for it."""

import pytest
from pytest import approx

from cobatt_services.simulator.physics.loads import Demand
from tests.support.bench import Bench
from tests.support.vendors import edited, on_bench

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("model", ["solaredge", "huawei", "fronius-gen24"])]


def forbidding(site):
    return edited(site, lambda home: home["batteries"][0].update(grid_charging=False))


def switch(rig, model):
    """Its address."""
    return {"solaredge": 57349, "huawei": 47087}.get(model) or (
        40000 + rig.device.registers.points["124.ChaGriSet"].offset
    )


def is_written(rig, address):
    return any(0 <= address - at < len(words) for at, words in rig.writes)


async def test_surplus_is_stored_with_the_switch_untouched_and_a_cloud_is_no_disobedience(model):
    async with on_bench(model, Demand(load_kw=1.0, solar_kw=4.0)) as (rig, bench):
        bench.devices.configure(forbidding(bench.site))
        await bench.hold(2.0, 15)
        assert (rig.battery_kw, rig.device.is_commanded) == (approx(2), True)
        rig.street.set_load("h01", Demand(load_kw=1.0))
        for _ in range(70):
            await bench.hold(2.0)
            assert (bench.alarms, bench.battery.controllable) == (set(), True)
        assert rig.battery_kw == 0
        await bench.hold(None, 6)
        assert (rig.device.is_commanded, is_written(rig, switch(rig, model))) == (False, False)


@pytest.mark.parametrize("killed", [False, True])
async def test_a_switch_that_cobatt_turned_on_is_turned_off_once_the_site_forbids_it(model, killed):
    async with on_bench(model) as (rig, bench):
        await bench.hold(2.0, 10)
        assert (rig.battery_kw, rig.device.settings()[switch(rig, model)]) == (approx(2), 1)
        site = forbidding(bench.site)
        if killed:
            await bench.kill()
            bench = Bench(site, bench.clock, bench.stored)
        async with bench:
            bench.devices.configure(site)
            await bench.hold(2.0, 30)
            assert (rig.battery_kw, rig.device.settings()[switch(rig, model)], bench.alarms) == (0, 0, set())


async def test_a_switch_that_was_found_on_is_not_put_back_on_after_someone_turns_it_off(model):
    async with on_bench(model) as (rig, bench):
        address = switch(rig, model)
        rig.device.write(address, [1])
        bench.devices.configure(forbidding(bench.site))
        await bench.hold(-1.0, 6)
        rig.device.write(address, [0])
        await bench.hold(-1.0, 30)
        await bench.hold(None, 6)
        assert (rig.device.is_commanded, is_written(rig, address), bench.alarms) == (False, False, set())


async def test_sparing_the_flash_does_not_keep_a_charge_going_after_its_surplus(model):
    async with on_bench(model, Demand(solar_kw=4.0)) as (rig, bench):
        bench.devices.configure(forbidding(bench.site))
        await bench.hold(3.0, 6)
        (battery,) = bench.devices._batteries.values()
        for _ in range(220):
            battery._saved.count_write(bench.clock.time)
        await bench.hold(2.5, 12)
        assert rig.battery_kw == approx(2.5)
