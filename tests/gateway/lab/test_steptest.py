import asyncio

import pytest

from cobatt.devices.device import Device
from cobatt.errors import InputError
from cobatt_services.gateway.lab.outcome import Outcome, Step
from cobatt_services.gateway.lab.probe import probe
from cobatt_services.gateway.lab.steptest import plan_steps, run_steps
from cobatt_services.gateway.lab.steptest_report import summary
from cobatt_services.simulator.faults import Fault
from tests.support.bench import simulated
from tests.support.registers import Bank, serving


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
