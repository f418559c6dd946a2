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


async def test_a_charger_that_refuses_everything_still_charges_and_says_what_it_lacks(bus):
    refusing = dict.fromkeys(("SetChargingProfile", "ChangeConfiguration"), lambda _: {"status": "Rejected"})
    async with Gateway(bus, {"h1": {}}) as gateway:
        charger = await gateway.dial(answers=refusing)
        await eventually(
            lambda: gateway.alarms().keys() == {"charger_no_fallback", "charger_no_offline_start"}
        )
        gateway.limits = {"h1": 3.0}
        await charger.plug_in()
        await charger.meter(7.0)
        await gateway.shows(power_kw=7.0, controllable=False, limit_kw=None)
        assert gateway.alarms().keys() == {"charger_refuses_limits", "charger_no_offline_start"}


async def test_measurands_are_asked_for_once_so_a_charger_that_restarts_at_that_is_in_no_loop(bus):
    def changes(charger):
        return {request["key"]: request["value"] for request in charger.requests("ChangeConfiguration")}

    async with Gateway(bus, {"h1": {}}, speed=10) as gateway:
        charger = await gateway.dial()
        await eventually(lambda: "MeterValuesSampledData" in changes(charger))
        assert changes(charger) == {
            "LocalAuthorizeOffline": "true",
            "AllowOfflineTxForUnknownId": "true",
            "MeterValueSampleInterval": "2",
            "MeterValuesSampledData": "Power.Active.Import,Energy.Active.Import.Register",
        }
        await charger.hang_up()
        charger = await gateway.dial()
        await eventually(lambda: "MeterValueSampleInterval" in changes(charger))
        await gateway.ticks(2)
        assert "MeterValuesSampledData" not in changes(charger)


@pytest.mark.slow
async def test_a_fault_a_car_that_never_starts_a_silent_meter_and_a_second_car_are_alarms(bus):
    async with Gateway(bus, {home: {} for home in ("h1", "h2", "h3")}, speed=600) as gateway:
        faulted, stuck, double = [await gateway.dial(home) for home in ("h1", "h2", "h3")]
        fault = {"connectorId": 0, "status": "Faulted", "errorCode": "<b>GroundFailure"}
        await faulted.call("StatusNotification", fault)
        await stuck.status("Preparing")
        await double.plug_in()
        await double.call("StartTransaction", {"connectorId": 2})
        await eventually(lambda: "charger_not_starting" in gateway.alarms("h2"))
        assert gateway.alarms("h1") == {"charger_fault": "The charger reports a fault: bGroundFailure."}
        assert gateway.alarms("h3").keys() == {"charger_no_readings", "charger_second_car"}


@pytest.mark.slow
@pytest.mark.parametrize(("version", "restart"), [("1.6", True), ("2.0.1", False)])
async def test_after_a_break_the_first_reading_shows_the_car_and_the_limit_that_it_is_still_on(
    bus, version, restart
):
    async with Gateway(bus, {"h1": {}}, speed=5) as gateway:
        gateway.limits = {"h1": 3.0}
        before = await gateway.dial(version=version)
        await before.plug_in()
        await gateway.shows(limit_kw=3.0)
        gateway.limits = None
        await before.hang_up()
        await eventually(lambda: gateway.reading() is None)
        if restart:
            await gateway.stop()
            await gateway.start()
        charger = await gateway.dial(version=version, boot=False)
        await eventually(lambda: charger.requests("TriggerMessage"))
        await gateway.ticks(2)
        assert gateway.reading() is None
        charger.transaction = before.transaction
        await charger.meter(3.0)
        first = await eventually(gateway.reading)
        assert (first.plugged_in, first.power_kw, first.limit_kw) == (True, 3.0, 3.0)
        gateway.limits = {"h1": 0.0}
        await gateway.shows(limit_kw=0.0)
        assert charger.profiles("TxProfile")[-1]["transactionId"] == before.transaction
