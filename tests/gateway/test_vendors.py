"""Each commanding profile against a stand-in that behaves as its owners report."""

import asyncio
import json
from dataclasses import replace

import pytest
from pytest import approx

from cobatt_services.simulator.faults import Fault
from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.loads import Demand
from tests.support.bench import Bench, one_home, simulated
from tests.support.vendors import COMMANDED, edited, on_bench

pytestmark = pytest.mark.slow

STANDING = {
    "sma": {"no_timer"},
    "franklinwh-v12": {"no_timer"},
    "franklinwh-v10": {"no_timer", "rating_ignored"},
}
NOT_RESTORED = {"solaredge": {57357: 7}}
"""An unset command cannot be written back."""


def read_only(home):
    home["batteries"][0]["device"]["control"] = False


@pytest.mark.parametrize("model", COMMANDED)
async def test_it_follows_setpoints_beside_its_solar_and_is_left_as_found(model):
    async with on_bench(model, Demand(load_kw=4.0, solar_kw=2.0)) as (rig, bench):
        found = rig.device.settings()
        for power_kw in (2.0, 0.0, -1.5):
            await bench.hold(power_kw, 32)
            assert (rig.battery_kw, bench.battery.power_kw) == approx((power_kw, power_kw), abs=0.01)
            assert bench.home.meter.power_kw == approx(2 + power_kw, abs=0.01)
            assert bench.alarms == STANDING.get(model, set())
        await bench.hold(None, 12)
        assert (rig.battery_kw, rig.device.settings()) == (-2, found | NOT_RESTORED.get(model, {}))


@pytest.mark.parametrize("model", COMMANDED)
async def test_a_blackout_releases_it_within_seconds(model):
    async with on_bench(model, Demand(load_kw=3.0)) as (rig, bench):
        await bench.hold(-0.5, 21)
        assert rig.device.is_commanded
        rig.street.inject(Fault(kind="blackout"))
        await bench.hold(-0.5, {"sma": 15, "huawei": 5}.get(model, 1))
        assert not rig.device.is_commanded
        await bench.hold(-0.5, 3)
        assert not rig.is_dark
        assert "meter_dead" in bench.alarms if model == "sma" else bench.battery.off_grid


async def test_a_gen24s_cap_outlasts_a_killed_gateway_by_less_than_a_minute():
    async with on_bench("fronius-gen24", Demand(load_kw=3.0)) as (rig, bench):
        for _ in range(100):
            await bench.hold(-0.5)
            assert rig.device.is_commanded
        await bench.kill()
        rig.street.inject(Fault(kind="blackout"))
        assert rig.is_dark
        bench.clock.time += 50
        assert not rig.is_dark


@pytest.mark.parametrize("meter", ["sunspec", "sdm120", "sdm630"])
async def test_a_battery_that_cannot_tell_is_released_at_0_volts_but_not_at_0_watts(meter):
    async with on_bench("sma", Demand(load_kw=1.0), own_meter=meter) as (rig, bench):
        await bench.hold(-1.0, 30)
        assert (bench.home.meter.power_kw, rig.device.is_commanded) == (0, True)
        rig.street.inject(Fault(kind="blackout", for_s=5))
        await bench.hold(-1.0)
        assert (rig.device.is_commanded, bench.battery.off_grid, "meter_dead" in bench.alarms) == (
            False,
            True,
            True,
        )
        await bench.hold(-1.0, 6)
        assert (rig.device.is_commanded, bench.alarms) == (True, {"no_timer"})


@pytest.mark.parametrize(("model", "commanded"), [("sungrow", False), ("solaredge", False), ("huawei", True)])
async def test_five_seconds_of_a_silent_meter_release_a_battery_unless_it_sees_the_grid(model, commanded):
    async with on_bench(model) as (rig, bench):
        await bench.hold(-1.0, 6)
        rig.street.inject(Fault(kind="silence", device="meter"))
        await bench.hold(-1.0, 5)
        assert rig.device.is_commanded
        await bench.hold(-1.0, 1)
        assert (rig.device.is_commanded, "meter_dead" in bench.alarms) == (commanded, not commanded)
        assert not bench.battery.off_grid


async def test_a_symo_hybrid_is_read_in_both_directions_and_never_written_to():
    async with on_bench("fronius-symo-hybrid", Demand(load_kw=2.0), curtail=True) as (rig, bench):
        await bench.hold(1.0, 2)
        assert (bench.battery.power_kw, bench.battery.controllable) == (-2, False)
        rig.street.set_load("h01", Demand(solar_kw=3.0))
        await bench.hold(1.0)
        assert (bench.battery.power_kw, bench.home.solar_kw, rig.writes) == (3, 3, [])


async def test_a_symo_hybrid_is_not_trusted_with_a_timer_even_if_it_shows_one():
    async with on_bench("fronius-symo-hybrid") as (rig, bench):
        rig.device.registers["124.InOutWRte_RvrtTms"] = 0
        await bench.hold(0.0, 2)
        assert (bench.battery.controllable, rig.writes) == (False, [])


async def test_an_agates_absurd_ratings_give_way_to_the_site_files():
    async with on_bench("franklinwh-v10") as (rig, bench):
        await bench.hold(-9.0, 8)
        assert (rig.battery_kw, "rating_ignored" in bench.alarms) == (-5, True)


async def test_a_hybrid_whose_setpoint_is_its_batterys_alone_is_found_out():
    async with on_bench("hybrid", Demand(solar_kw=3.0)) as (rig, bench):
        rig.device.commands_port = False
        await bench.hold(1.0, 13)
        assert (rig.battery_kw, bench.alarms) == (1, set())


async def test_a_hybrid_that_was_only_slow_is_not_misjudged_for_ever():
    async with on_bench("hybrid", Demand(load_kw=3.0, solar_kw=3.0)) as (rig, bench):
        rig.device.battery.spec = replace(rig.device.battery.spec, response_s=7.0)
        await bench.hold(3.0, 8)
        await bench.hold(1.0, 60)
        assert (rig.battery_kw, bench.alarms) == (1, set())


async def test_a_synergys_meter_is_found_past_its_production_meter_and_its_third_pack_counts():
    async with on_bench("solaredge-synergy", Demand(load_kw=12.0, solar_kw=2.0), curtail=True) as (_, bench):
        await bench.hold(-3.0, 6)
        assert (bench.home.meter.power_kw, bench.home.solar_kw) == (7, 2)
        assert (bench.battery.power_kw, bench.battery.max_discharge_kw) == approx((-3, 5))
        assert bench.alarms == {"not_curtailable"}


async def test_a_solaredge_with_no_grid_meter_does_not_pass_off_another():
    async with on_bench("solaredge") as (rig, bench):
        rig.device.holding.text(40329, 8, "Consumption")
        await bench.read()
    assert bench.home.meter is None
    assert "only Production and Consumption" in bench.frame.alarms[0].message


@pytest.mark.parametrize("model", ["solaredge", "solaredge-synergy"])
async def test_a_solaredge_first_read_as_garbage_does_not_settle_on_its_production_meter(model):
    async with on_bench(model, Demand(load_kw=12.0, solar_kw=2.0)) as (rig, bench):
        rig.street.inject(Fault(kind="garbage", device="battery", for_s=2))
        await bench.hold(None, 12)
        assert (bench.home.meter.power_kw, bench.alarms) == (5, set())


async def test_a_solaredge_that_keeps_leaving_remote_mode_raises_an_alarm_and_is_spared():
    async with on_bench("solaredge-enrolled") as (rig, bench):
        await bench.hold(2.0, 60)
        for _ in range(900):
            assert "writes_ignored" in bench.alarms
            await bench.hold(2.0)
        assert json.loads(*bench.stored.values())["flash_writes"] <= 14
        rig.device.leaves_remote_after_s = float("inf")
        bench.clock.time += 3600
        await bench.hold(-1.0, 130)
        assert (bench.alarms, rig.battery_kw) == (set(), -1)


async def test_a_huawei_keeps_within_its_installers_limits():
    async with on_bench("huawei") as (rig, bench):
        rig.device.holding.put(47075, "I", 1500)
        rig.device.holding.put(47077, "I", 2500)
        await bench.hold(5.0, 6)
        assert (bench.battery.max_charge_kw, bench.battery.max_discharge_kw) == (1.5, 2.5)
        assert rig.device.holding.number(47247, "I") == 1500


@pytest.mark.parametrize("model", ["huawei", "fronius-gen24"])
async def test_a_link_on_which_each_request_takes_a_tick_still_carries_a_command(model):
    async with on_bench(model) as (rig, bench):
        await bench.hold(None)
        rig.device.latency_s = 0.02
        for _ in range(45):
            bench.clock.time += 0.1
            bench.frame = await bench.devices.read(0)
            bench.devices.apply(bench.setpoints(-2.0))
            bench.clock.time += 1
            await asyncio.sleep(0.02)
        assert (rig.device.is_commanded, bench.alarms) == (True, set())


async def test_an_sma_is_given_back_its_own_ratings_however_cautious_the_site_file():
    async with on_bench("sma", Demand(load_kw=4.0)) as (rig, bench):
        bench.devices.configure(
            edited(bench.site, lambda home: home["batteries"][0].update(max_discharge_kw=0.2))
        )
        await bench.hold(-3.0, 10)
        assert rig.battery_kw == -0.2
        await bench.hold(None, 10)
        assert rig.battery_kw == -4


async def test_a_command_left_behind_without_control_is_an_alarm_until_it_is_released():
    async with on_bench("solaredge") as (rig, bench):
        await bench.hold(-3.0, 5)
        await bench.kill()
        rig.street.writes.clear()
        async with Bench(edited(bench.site, read_only), bench.clock, bench.stored) as watching:
            await watching.hold(0.0, 12)
            assert (watching.alarms, rig.writes) == ({"release_failed"}, [])
            rig.device.write(57348, [1])
            await watching.hold(0.0, 6)
            assert (watching.alarms, rig.writes) == (set(), [])


async def test_a_battery_that_leaves_the_site_with_a_command_that_nothing_ends_is_an_alarm():
    async with on_bench("sma") as (rig, bench):
        await bench.hold(-3.0, 2)
        await bench.kill()
        without = edited(bench.site, lambda home: home.update(batteries=[]))
        async with Bench(without, bench.clock, bench.stored) as restarted:
            await restarted.hold(None, 2)
            assert [(alarm.code, alarm.home) for alarm in restarted.frame.alarms] == [
                ("release_failed", None)
            ]
            restarted.devices.configure(bench.site)
            await restarted.hold(None, 2)
            assert (restarted.alarms, rig.device.is_commanded) == ({"no_timer"}, False)


async def test_a_memo_of_the_first_release_still_restores_an_agate_whose_timer_it_had_armed():
    async with on_bench("franklinwh-v10") as (rig, bench):
        found = rig.device.settings()
        changed = [318, 319, 320, 321, 322, 323, 326, 327, 328]
        memo = {"found": dict.fromkeys(changed, 0), "changed": changed, "day": 0, "flash_writes": 0}
        rig.device.write(327, [0, 30])
        rig.device.write(318, [1, 1, 0, 1500])
        name = bench.site.homes[0].meter.url.removeprefix("tcp://") + "/1"
        async with Bench(bench.site, bench.clock, {name: json.dumps(memo)}) as upgraded:
            await upgraded.go_unanswered()
            assert rig.device.settings() == found


async def test_a_charge_that_sticks_is_counted_instead_even_across_a_restart():
    async with simulated(one_home(4.0, soc=1.0), tick_s=60.0) as (street, bench):
        street.inject(Fault(kind="garbage", point="713.SoC", raw=10000))
        await bench.hold(-4.0, 60)
        assert bench.alarms == {"charge_stuck"}
        await bench.kill()
        async with Bench(bench.site, bench.clock, bench.stored, 60.0) as restarted:
            await restarted.hold(-4.0, 30)
            assert restarted.battery.soc == approx(street.home("h01").batteries[0].soc, abs=0.02)
            street.clear_faults()
            await restarted.hold(-4.0, 6)
            assert restarted.alarms == set()


async def test_a_capacity_far_from_the_site_files_is_a_warning():
    async with on_bench("huawei", battery=BatterySpec(capacity_kwh=20)) as (_, bench):
        bench.devices.configure(edited(bench.site, lambda home: home["batteries"][0].update(capacity_kwh=5)))
        await bench.hold(0.0)
        (alarm,) = bench.frame.alarms
    assert (alarm.code, "20 kWh" in alarm.message, bench.battery.controllable) == (
        "capacity_mismatch",
        True,
        True,
    )
