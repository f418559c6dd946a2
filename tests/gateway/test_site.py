import asyncio

import pytest
from pytest import approx

from cobatt_services.simulator.faults import Fault
from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.street import Street
from tests.support.bench import Bench, one_home, simulated, site_with
from tests.support.processes import eventually
from tests.support.registers import Bank, fronius, serving
from tests.support.simulated import HandClock

TWO_HOMES = [HomeSpec(home, Demand(load_kw=1), (BatterySpec(),)) for home in ("h01", "h02")]


def with_homes(site, *homes):
    return site.model_copy(update={"homes": homes})


async def test_a_frame_holds_solar_ev_and_transformer_meters_and_every_battery():
    batteries = (BatterySpec(soc=0.4), BatterySpec(soc=0.6))
    home = HomeSpec("h01", Demand(load_kw=1, solar_kw=3, ev_kw=7), batteries, solar_meter=True, ev_meter=True)
    async with simulated([home], transformer_meter=True, noise=0) as (_, bench):
        await bench.hold(0.0, 4)
        assert (bench.home.solar_kw, bench.home.ev_kw, bench.home.meter.power_kw) == approx((3, 7, 5))
        assert [battery.soc for battery in bench.home.batteries] == approx([0.4, 0.6], abs=0.001)
        assert bench.frame.transformer.power_kw == approx(5)


async def test_an_edit_releases_what_leaves_and_does_not_disturb_what_stays():
    async with simulated(TWO_HOMES) as (street, bench):
        await bench.hold(2.0, 3)
        street.writes.clear()
        bench.devices.configure(
            with_homes(bench.site, bench.site.homes[1].model_copy(update={"id": "renamed"}))
        )
        await bench.hold(2.0, 3)
        assert list(bench.frame.homes) == ["renamed"]
        assert {write.home for write in street.writes} == {"h01"}
        assert [street.home(home).batteries[0].setpoint_kw for home in ("h01", "h02")] == [None, 2]


async def test_setpoints_for_another_number_of_batteries_are_not_guessed_at():
    async with simulated() as (street, bench):
        await bench.read()
        setpoints = bench.setpoints(2.0)
        setpoints.homes["h01"] *= 2
        await bench.answer(setpoints)
        assert not street.writes


async def test_one_device_named_twice_is_commanded_once():
    async with simulated() as (_, bench):
        home = bench.site.homes[0]
        bench.devices.configure(with_homes(bench.site, home, home.model_copy(update={"id": "copy"})))
        await bench.hold(2.0)
        assert bench.frame.homes["copy"].batteries == [None]
        assert [(alarm.code, alarm.home) for alarm in bench.frame.alarms] == [("device_repeated", "copy")]


async def test_a_device_in_the_wrong_place_says_what_to_check():
    async with serving(fronius()[0]) as url, Bench(site_with(meter={"url": url})) as bench:
        (alarm,) = (await bench.read()).alarms
    assert (alarm.code, alarm.home, alarm.device) == ("device_offline", "h01", "meter")
    assert "unit 1 has no meter under the profile sunspec; check the unit" in alarm.message


async def test_a_silent_link_goes_offline_and_then_no_frame_waits_for_it():
    async with simulated(TWO_HOMES) as (street, bench):
        await bench.hold(2.0)
        street.inject(Fault(kind="silence", home="h01"))
        bench.impatient = True

        async def offline():
            await bench.hold(2.0)
            return bench.home.meter is None and bench.battery is None

        await eventually(offline)
        assert {alarm.home for alarm in bench.frame.alarms} == {"h01"}
        for _ in range(10):
            # Waiting for the silent link would take a timeout each time.
            frame = await asyncio.wait_for(bench.devices.read(wait_s=60), 2.5)
            assert frame.homes["h02"].meter is not None
        street.clear_faults()


async def test_a_slow_poll_across_many_short_ticks_drops_nothing():
    async with simulated() as (street, bench):
        await bench.hold(2.0)
        street.inject(Fault(kind="delay", delay_s=0.05))
        for _ in range(10):
            frame = await bench.devices.read(wait_s=0)
            assert (frame.alarms, frame.homes["h01"].batteries[0].controllable) == ([], True)
        street.clear_faults()


async def test_a_following_home_costs_few_requests_a_tick():
    bank, _ = fronius()
    async with serving(bank) as url, Bench(site_with({"url": url, "control": True})) as bench:
        await bench.hold(0.7, 2)
        bank.reads.clear()
        await bench.hold(0.7, 60)
    assert len(bank.reads) < 60 * 2.5


async def test_ages_and_response_times_tell_when_things_really_happened():
    clock = HandClock()

    def ten_seconds_a_request():
        clock.time += 10
        return clock.time

    async with (
        Street(one_home(), clock=ten_seconds_a_request) as street,
        Bench(street.site(id="bench"), clock, tick_s=60) as bench,
    ):
        await bench.hold(1.0, 2)
        await bench.go_unanswered()
        # The battery's power was read before the meter's, though its poll ended later.
        assert bench.battery.age_s > bench.home.meter.age_s
        assert bench.battery.response_s > 10


async def test_an_inverter_can_be_a_homes_solar_meter():
    async with serving(fronius()[0]) as url:
        site = site_with(meter={"url": url})
        home = site.homes[0].model_copy(update={"meter": None, "solar_meter": site.homes[0].meter})
        async with Bench(with_homes(site, home)) as bench:
            await bench.read()
    assert bench.home.solar_kw == 1.7  # Its DC inputs: the AC output has lost what the battery stores.


async def test_a_map_whose_reading_mirrors_its_setpoint_is_released_within_seconds():
    register = {"address": 1, "type": "int16"}
    control = {"setpoint": [register | {"value": "power_w"}], "release": [register | {"value": 0}]}
    battery = {"soc_pct": {"address": 0}, "power_w": register | {"scale": -1}, "control": control}
    bank = Bank({0: 50, 1: 0})
    async with serving(bank) as url:
        device = {"url": url, "control": True, "profile": {"name": "mirror", "battery": battery}}
        async with Bench(site_with(device)) as bench:
            await bench.hold(3.0, 13)
            assert (bank.get(1), "wrong_sign" in bench.alarms) == ([0], True)


@pytest.mark.slow
async def test_units_that_wait_their_turn_on_a_slow_link_are_not_offline():
    home = HomeSpec("h01", Demand(load_kw=1), solar_meter=True, ev_meter=True)
    async with simulated([home]) as (street, bench):
        await bench.hold(None)
        street.inject(Fault(kind="delay", delay_s=0.35))  # Four units make a round of 1.4 s.
        bench.impatient = True
        for _ in range(60):
            await bench.hold(None)
            await asyncio.sleep(0.04)
            assert bench.alarms == set()
        street.clear_faults()
