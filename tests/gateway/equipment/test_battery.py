"""A simulated battery under faults, with setpoints given by hand."""

from random import Random

import pytest
from pytest import approx

from cobatt_services.simulator.faults import Fault
from tests.support.bench import Bench, one_home, simulated
from tests.support.processes import eventually


def cells(street):
    return street.home("h01").batteries[0]


def registers(street):
    street.advance()
    return street.devices["h01", "battery1"].registers


def edited(site, **changes):
    home = site.homes[0]
    battery = home.batteries[0].model_copy(
        update={"device": home.batteries[0].device.model_copy(update=changes)}
    )
    return site.model_copy(update={"homes": (home.model_copy(update={"batteries": (battery,)}),)})


async def test_setpoints_are_clamped_to_the_rating_and_to_the_installers_limit():
    async with simulated() as (street, bench):
        registers(street)["702.WChaRteMax"] = 3000
        await bench.hold(50.0, 3)
        assert registers(street)["704.WSet"] == -3000
        await bench.hold(-50.0, 3)
        assert registers(street)["704.WSet"] == 5000
        assert (bench.battery.max_charge_kw, bench.battery.power_kw) == (3, approx(-5, abs=0.02))


async def test_a_testbed_of_ten_watts_gets_steps_of_a_tenth_of_a_watt():
    homes = one_home(0.002, capacity_kwh=0.02, max_charge_kw=0.01, max_discharge_kw=0.01)
    async with simulated(homes, rating_kw=0.02) as (street, bench):
        for power_kw in (0.005, 0.0051, -0.0098):
            await bench.hold(power_kw, 30)
            assert cells(street).power_kw == approx(power_kw, abs=1e-6)
            assert bench.alarms == set()


async def test_a_battery_is_released_five_ticks_after_the_last_answered_frame():
    async with simulated() as (street, bench):
        await bench.hold(3.0, 3)
        await bench.go_unanswered(4)
        assert registers(street)["704.WSetEna"] == 1
        await bench.go_unanswered(1)
        assert registers(street)["704.WSetEna"] == 0
        assert (await bench.read()).homes["h01"].batteries[0].released


async def test_setpoints_that_are_expired_overtaken_or_another_runs_are_never_written():
    async with simulated() as (street, bench):
        await bench.read()
        late = bench.setpoints(1.0)
        bench.clock.time += 5
        await bench.answer(late)
        await bench.read()
        overtaken = bench.setpoints(2.0)
        await bench.answer(overtaken.model_copy(update={"run": "earlier"}))
        await bench.hold(None)
        await bench.answer(overtaken)
        assert not street.writes


async def test_a_setpoint_that_expires_on_its_way_to_the_device_is_not_written():
    async with simulated() as (street, bench):
        await bench.hold(1.0)
        await bench.read()
        assert bench.devices.apply(bench.setpoints(4.0))
        bench.clock.time += 5
        await bench.devices.settle()
        assert [1, 1, 65535, 61536] not in [write.values for write in street.writes]
        assert registers(street)["704.WSetEna"] == 0


@pytest.mark.parametrize(("tick_s", "timer_s"), [(1.0, 30), (60.0, 900)])
async def test_the_devices_timer_never_ends_a_live_setpoint_but_ends_a_killed_gateways(tick_s, timer_s):
    async with simulated(one_home(capacity_kwh=100), tick_s) as (street, bench):
        await bench.hold(5.0, 3)
        for _ in range(40):
            await bench.hold(5.0)
            assert bench.battery.power_kw == approx(5, abs=0.02)
        await bench.kill()
        bench.clock.time += timer_s + 2
        assert cells(street).setpoint_kw is None


INSTALLED = {"704.WSetEna": 1, "704.WSetMod": 0, "704.WSetPct": 10, "704.WSet": 123, "704.WSetRvrt": 45}


@pytest.mark.parametrize("killed", [False, True])
async def test_release_restores_the_installers_mode_even_after_a_kill(killed):
    async with simulated() as (street, bench):
        registers(street).update(INSTALLED)
        await bench.hold(3.0, 3)
        assert cells(street).power_kw == 3
        if killed:
            await bench.kill()
            async with Bench(bench.site, bench.clock, bench.stored) as restarted:
                await restarted.hold(2.0, 3)
        else:
            await bench.hold(None)
        assert {point: registers(street)[point] for point in INSTALLED} == INSTALLED
        assert registers(street)["704.WSetRvrtTms"] == 0


async def test_a_restarted_gateway_with_no_setpoints_releases_what_the_last_one_held():
    async with simulated() as (street, bench):
        await bench.hold(3.0, 3)
        await bench.kill()
        async with Bench(bench.site, bench.clock, bench.stored) as restarted:
            await restarted.go_unanswered()
            assert registers(street)["704.WSetEna"] == 0


async def test_a_setpoint_of_cobatts_own_is_not_restored_as_if_it_were_the_installers():
    async with simulated() as (street, bench):
        await bench.hold(5.0, 3)
        await bench.kill()
        async with Bench(bench.site, bench.clock) as forgetful:
            await forgetful.hold(1.0)
        assert registers(street)["704.WSetEna"] == 0


async def test_nothing_is_written_until_what_was_found_is_stored():
    async with simulated() as (street, bench):
        bench.store_works = False
        await bench.hold(3.0, 3)
        assert not street.writes


async def test_a_device_that_resets_itself_is_set_again():
    async with simulated() as (street, bench):
        await bench.hold(-3.0, 12)
        street.inject(Fault(kind="reset", device="battery"))
        await bench.hold(-3.0, 8)
        assert (cells(street).power_kw, registers(street)["704.WSetRvrtTms"]) == (-3, 30)
        assert bench.alarms == set()


@pytest.mark.parametrize(
    ("writes", "code"),
    [("refused", "writes_failing"), ("dropped", "writes_ignored"), ("stored", "writes_ignored")],
)
@pytest.mark.parametrize("tick_s", [1.0, 60.0])
async def test_a_deaf_battery_raises_an_alarm_that_clears_when_it_obeys_again(writes, code, tick_s):
    async with simulated(one_home(capacity_kwh=500), tick_s) as (street, bench):
        street.inject(Fault(kind="ignored_writes", writes=writes))
        controllable = []
        for _ in range(30):
            await bench.hold(3.0)
            controllable.append(bench.battery.controllable)
        assert code in bench.alarms
        assert False in controllable
        street.clear_faults()
        await bench.hold(3.0, 70)
        assert (bench.alarms, cells(street).power_kw) == (set(), 3)


async def test_a_battery_that_is_full_empty_or_tapering_is_not_at_fault():
    async with simulated(one_home(capacity_kwh=0.3, soc=0.8)) as (street, bench):
        street.inject(Fault(kind="taper"))
        for power_kw, ticks in ((5.0, 120), (-5.0, 260)):
            for _ in range(ticks):
                await bench.hold(power_kw)
                assert bench.alarms == set()
            assert cells(street).power_kw == 0


@pytest.mark.parametrize("soc_step", [0.0001, 0.01])
async def test_charge_that_rises_under_reported_discharge_is_a_sign_alarm_and_invert_mends_it(soc_step):
    async with simulated(one_home(soc_step=soc_step), tick_s=10.0) as (street, bench):
        street.inject(Fault(kind="flipped_sign", device="battery"))
        await bench.hold(-5.0, 50)
        assert (bench.alarms, bench.battery.controllable) == ({"wrong_sign"}, False)
        assert cells(street).setpoint_kw is None
        bench.devices.configure(edited(bench.site, invert=True))
        await bench.hold(-5.0, 60)
        assert (bench.alarms, cells(street).power_kw) == (set(), -5)


@pytest.mark.parametrize(
    "fault",
    [
        {"point": "713.SoC"},
        {"point": "713.SoC", "raw": 65000},
        {"point": "713.SoC", "raw": 0},
        {"point": "701.W"},
        {},
    ],
)
async def test_an_implausible_reading_is_no_reading_and_the_battery_is_released(fault):
    async with simulated() as (street, bench):
        await bench.hold(3.0, 3)
        street.inject(Fault(kind="garbage", device="battery", **fault))
        await bench.hold(3.0, 2)
        assert (bench.battery, registers(street)["704.WSetEna"]) == (None, 0)
        assert "implausible_reading" in bench.alarms
        street.clear_faults()
        await bench.hold(3.0, 8)
        assert (bench.alarms, cells(street).power_kw) == (set(), 3)


async def test_a_charge_of_101_percent_is_believed():
    async with simulated() as (street, bench):
        street.inject(Fault(kind="garbage", point="713.SoC", raw=10100))
        await bench.hold(0.0)
        assert bench.battery.soc == approx(1.01)


async def test_a_battery_is_released_as_soon_as_it_is_off_the_grid():
    async with simulated() as (street, bench):
        await bench.hold(3.0, 3)
        street.inject(Fault(kind="blackout"))
        await bench.hold(3.0)
        assert (bench.battery.off_grid, registers(street)["704.WSetEna"]) == (True, 0)


async def test_without_control_not_one_write_through_start_faults_and_shutdown():
    async with simulated() as (street, bench):
        bench.devices.configure(edited(bench.site, control=False))
        for kind in ("reset", "garbage", "flipped_sign", "blackout"):
            street.inject(Fault(kind=kind, at_s=3, for_s=None if kind == "reset" else 4))
            await bench.hold(3.0, 12, reserve_soc=0.5, urgent=True)
        await bench.go_unanswered(8)
        assert (bench.battery.controllable, bench.battery.released) == (False, True)
        await bench.devices.close()
        assert not street.writes


async def test_taking_control_away_releases_the_battery():
    async with simulated() as (street, bench):
        await bench.hold(3.0, 3)
        bench.devices.configure(edited(bench.site, control=False))
        await bench.hold(3.0, 3)
        assert registers(street)["704.WSetEna"] == 0


async def test_a_release_that_could_not_be_delivered_is_made_when_the_link_returns():
    async with simulated() as (street, bench):
        registers(street).update(INSTALLED)
        await bench.hold(3.0, 3)
        street.close()
        await bench.hold(3.0, 2)
        assert bench.battery.age_s == 2
        await bench.hold(3.0, 2)
        assert (bench.battery, bench.alarms) == (None, {"device_offline", "release_failed"})
        await street.open(ports=street.ports)

        async def well_again():
            await bench.hold(None)
            return not bench.alarms

        await eventually(well_again)
        assert registers(street)["704.WSet"] == INSTALLED["704.WSet"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tick_s", [1.0, 60.0])
async def test_after_any_run_of_faults_control_returns_and_release_restores(seed, tick_s, caplog):
    random = Random(seed)
    faults = [{"kind": "ignored_writes", "writes": writes} for writes in ("dropped", "stored", "refused")]
    faults += [{"kind": "garbage", "point": point} for point in (None, "713.SoC", "701.W", "702.WChaRteMax")]
    faults += [{"kind": "blackout"}, {"kind": "taper", "above_soc": 0.1}]
    async with simulated(one_home(capacity_kwh=500), tick_s, seed=seed) as (street, bench):
        registers(street).update(INSTALLED)
        await bench.hold(1.0)
        for _ in range(12):
            street.inject(Fault(**random.choice(faults), for_s=tick_s * random.uniform(1, 8)))
            await bench.hold(random.choice([None, 0.0, random.uniform(-9, 9)]), random.randint(1, 6))
            await bench.go_unanswered(random.choice([0, 0, 6]))
            assert abs(registers(street)["704.WSet"]) <= 5000
        street.clear_faults()
        await bench.hold(2.0, 50)
        assert (bench.alarms, cells(street).power_kw) == (set(), 2)
        await bench.devices.close()
        assert {point: registers(street)[point] for point in INSTALLED} == INSTALLED
    assert "Traceback" not in caplog.text


async def test_a_setting_that_cannot_be_restored_does_not_keep_the_setpoint_in_force():
    async with simulated() as (street, bench):
        registers(street)["704.WSetMod"] = 7
        await bench.hold(3.0, 3)
        await bench.hold(None, 2)
        assert (registers(street)["704.WSetEna"], bench.alarms) == (0, {"release_failed"})
