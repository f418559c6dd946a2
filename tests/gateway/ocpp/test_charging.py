"""A charge from end to end, through the running gateway."""

import pytest

from tests.support.chargers import Gateway, seconds
from tests.support.processes import eventually


@pytest.mark.parametrize(("version", "speed"), [("1.6", 60), ("2.0.1", 600)])
async def test_a_car_is_started_read_slowed_and_paused(bus, version, speed):
    async with Gateway(bus, {"h1": {}}, speed) as gateway:
        assert gateway.reading() is None
        charger = await gateway.dial(version=version, boot=False)
        before = bus.clock.now()
        assert before - 1 <= seconds((await charger.boot())["currentTime"]) <= bus.clock.now()
        await gateway.shows(plugged_in=False, wants_power=False, power_kw=0.0, limit_kw=1.92)
        gateway.limits = {"h1": 7.68}
        await charger.plug_in()
        await gateway.shows(plugged_in=True, wants_power=True, power_kw=None, limit_kw=7.68)
        await charger.meter(2.0)
        gateway.limits = {"h1": 3.0}
        await gateway.shows(power_kw=2.0, limit_kw=3.0)
        assert gateway.reading().response_s >= 5 + 2 * bus.clock.tick_s
        gateway.limits = {"h1": 0.0}
        await eventually(lambda: charger.profiles("TxProfile")[-1]["limit"] == 0)
        await charger.status("SuspendedEVSE")
        await gateway.shows(power_kw=0.0, limit_kw=0.0, wants_power=True)
        assert charger.profiles("TxProfile")[-1]["transactionId"] == charger.transaction
        await charger.unplug()
        await gateway.shows(plugged_in=False, limit_kw=1.92)
        assert gateway.alarms() == {}
        assert not [action for action, _ in charger.asked if "Stop" in action]
