import asyncio
import time
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from cobatt.devices.device import Device
from cobatt.errors import InputError
from cobatt_services.gateway.lab.outcome import Outcome, Step
from cobatt_services.gateway.lab.probe import probe
from cobatt_services.gateway.lab.steptest import plan_steps, run_steps
from cobatt_services.gateway.lab.steptest_report import as_json, page, summary
from cobatt_services.simulator.faults import Fault
from cobatt_services.simulator.physics.loads import Demand
from tests.support.bench import simulated
from tests.support.registers import Bank, serving
from tests.support.vendors import installed


def test_response_time_runs_until_the_power_stays_near_the_setpoint():
    ringing = Step(2.0, 10.0, 0.0, [(11, 0.0), (12, 2.0), (13, 3.0), (14, 2.1), (15, 1.9)])
    outcome = Outcome([Step(0.0, 0.0, None, [(1, 5.0)]), ringing])
    assert (outcome.response_s, outcome.settled_rmse_kw) == pytest.approx((4, 0.1))
    assert outcome.rmse_kw == pytest.approx(((4 + 1 + 0.02) / 5) ** 0.5)


def test_power_opposite_to_the_setpoint_is_named():
    outcome = Outcome([Step(2.0, 0.0, 0.0, [(1, -2.0)])])
    assert outcome.response_s is None
    assert "opposite" in next(summary(outcome))


async def test_a_test_that_is_not_safe_is_refused():
    async with simulated() as (street, _):
        battery, meter = [await probe(street.device("h01", name)) for name in ("battery1", "meter")]
    with pytest.raises(InputError, match="more than the 5 kW"):
        plan_steps(battery, 5.1, None)
    with pytest.raises(InputError, match="is not a battery"):
        plan_steps(meter, None, None)


async def test_a_fault_ends_the_test_and_the_battery_is_released():
    async with simulated() as (street, _):
        device = street.device("h01", "battery1")
        steps = plan_steps(await probe(device), None, 0.01)

        def announce(power_kw):
            if power_kw:
                street.inject(Fault(kind="garbage", point="701.W"))

        outcome = await run_steps(device, steps, asyncio.Event(), announce)
    assert (outcome.failure, outcome.release_failure) == ("it gave no power", None)
    assert street.devices["h01", "battery1"].registers["704.WSetEna"] == 0


async def test_a_scale_that_moves_far_too_much_power_ends_the_test():
    register = {"address": 1, "type": "int16"}
    control = {"setpoint": [register | {"value": "power_w"}], "release": [register | {"value": 0}]}
    battery = {"soc_pct": {"address": 0}, "power_w": register | {"scale": 10}, "control": control}
    bank = Bank({0: 50, 1: 0})
    async with serving(bank) as url:
        device = Device(url=url, profile={"name": "tenfold", "battery": battery})
        outcome = await run_steps(device, plan_steps(await probe(device), 1.0, 0.01), asyncio.Event(), print)
    assert outcome.failure.startswith("it moved 5 kW when asked for 0.5")
    assert [values for _, values in bank.writes] == [[0], [500], [0]]


def hurried(speed):
    began = time.time()
    return lambda: began + speed * (time.time() - began)


async def step_once(rig, power_kw, **changes):
    """To rest, and then one step."""
    found = await probe(rig.site.homes[0].batteries[0].device)
    steps = replace(plan_steps(found, power_kw, 1.0, fail_safe=True), setpoints_kw=(0.0, power_kw), **changes)
    return found, await run_steps(found.device, steps, asyncio.Event(), print)


@pytest.mark.slow
async def test_the_fail_safe_is_timed_and_reported_with_the_date_the_address_and_the_steps():
    async with installed("hybrid", Demand(load_kw=3.0, solar_kw=2.0), hurried(10)) as rig:
        found, outcome = await step_once(rig, 1.0)
        assert not rig.device.is_commanded
    assert outcome.scored[0].samples[-1][1] == 1
    assert 3 <= as_json(outcome)["fail_safe"]["ended_after_s"] < 30  # Its 30 s pass ten times as fast.
    html = page(outcome, found, datetime(2026, 3, 1, 9, 30, tzinfo=UTC))
    assert f"Tested on 2026-03-01 at 09:30 UTC, at {found.device.url}, unit 1, profile sunspec." in html
    assert "<tr><td>1</td><td>1</td>" in html


@pytest.mark.slow
async def test_power_that_outlasts_the_silence_is_called_out_and_then_released():
    async with installed("franklinwh-v12", Demand(load_kw=1.0), hurried(100)) as rig:
        _, outcome = await step_once(rig, 1.0, watch_s=1.0)
        assert not rig.device.is_commanded
    assert as_json(outcome)["fail_safe"] == {"timer_s": None, "ended_after_s": None}
    assert "THE POWER DID NOT END" in list(summary(outcome))[-1]


@pytest.mark.parametrize(("gives_ratings", "most_w"), [(True, 5000), (False, 6000)])
async def test_a_small_test_does_not_leave_an_sma_limited_to_it(gives_ratings, most_w):
    async with installed("sma", Demand(), time.time) as rig:
        if not gives_ratings:
            del rig.device.holding[40189], rig.device.holding[40191]
        device, stop = rig.site.homes[0].batteries[0].device, asyncio.Event()
        await run_steps(device, plan_steps(await probe(device), 0.2, None), stop, lambda _: stop.set())
    assert [rig.device.holding.number(limit, "I") for limit in (40795, 40799)] == [most_w, most_w]
