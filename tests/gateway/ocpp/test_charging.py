"""A charge from end to end, through the running gateway."""

import logging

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
    homes = ("h1", "h2", "h3", "h4")
    async with Gateway(bus, {home: {} for home in homes}, speed=600) as gateway:
        faulted, stuck, double, withholding = [await gateway.dial(home) for home in homes]
        await withholding.plug_in()
        await withholding.status("SuspendedEVSE")
        fault = {"connectorId": 0, "status": "Faulted", "errorCode": "<b>GroundFailure"}
        await faulted.call("StatusNotification", fault)
        await stuck.status("Preparing")
        await double.plug_in()
        await double.call("StartTransaction", {"connectorId": 2})
        await eventually(lambda: "charger_not_starting" in gateway.alarms("h2"))
        assert gateway.alarms("h1") == {"charger_fault": "The charger reports a fault: bGroundFailure."}
        assert gateway.alarms("h3").keys() == {"charger_no_readings", "charger_second_car"}
        assert "keeps its car waiting" in gateway.alarms("h4")["charger_not_starting"]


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


async def finish(charger, reason):
    """End the transaction with the car still plugged in."""
    charger.asked.clear()
    if charger.version == "1.6":
        await charger.status("Finishing")
        await charger.call("StopTransaction", {"transactionId": charger.transaction, "reason": reason})
    else:
        info = {"transactionId": charger.transaction, "stoppedReason": reason}
        await charger.call("TransactionEvent", {"eventType": "Ended", "transactionInfo": info})


def was_started(charger):
    return any("StartTransaction" in action for action, _ in charger.asked)


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
async def test_a_charger_that_ends_the_charge_at_a_pause_is_started_again_and_only_slowed(bus, version):
    async with Gateway(bus, {"h1": {}}, speed=10) as gateway:
        charger = await gateway.dial(version=version)
        await charger.plug_in()
        gateway.limits = {"h1": 0.0}
        await gateway.shows(limit_kw=0.0)
        await finish(charger, "Local")
        await eventually(lambda: was_started(charger), 20)
        charger.transaction = "another"
        await (charger.call("StartTransaction", {"connectorId": 1}) if version == "1.6" else charger.meter(1))
        await gateway.shows(limit_kw=1.44, wants_power=True)
        assert {profile["limit"] for profile in charger.profiles("TxProfile")} == {6}
        assert list(gateway.alarms()) == ["charger_no_pause"]


async def test_a_charge_that_a_power_cut_ended_is_started_again_but_not_one_that_its_owner_ended(bus):
    async with Gateway(bus, {"h1": {}, "h2": {}}) as gateway:
        stopped, cut = [await gateway.dial(home) for home in ("h1", "h2")]
        for charger, reason in ((stopped, "Local"), (cut, "PowerLoss")):
            await charger.plug_in()
            await finish(charger, reason)
        await eventually(lambda: was_started(cut), 20)
        await gateway.shows("h1", plugged_in=True, wants_power=False)
        assert not was_started(stopped)


async def test_a_car_that_draws_power_is_one_to_limit_whatever_its_status_says(bus):
    async with Gateway(bus, {"h1": {}}) as gateway:
        charger = await gateway.dial()
        charger.transaction = (await charger.call("StartTransaction", {"connectorId": 1}))["transactionId"]
        await charger.meter(1.9)
        await gateway.shows(power_kw=1.9, wants_power=True)
        await charger.status("SuspendedEV")
        await gateway.shows(power_kw=0.0, wants_power=False)
        await gateway.ticks(5)
        await charger.meter(1.8)
        await gateway.shows(power_kw=1.8, wants_power=True)


@pytest.mark.slow
async def test_a_setting_that_is_never_answered_makes_way_for_a_cut_and_is_tried_again(bus, monkeypatch):
    monkeypatch.setattr("cobatt_services.gateway.ocpp.server._CALL_S", 600)
    monkeypatch.setattr("cobatt_services.gateway.ocpp.link._HURRIED_S", 0.2)
    async with Gateway(bus, {"h1": {}}, speed=5) as gateway:
        charger = await gateway.dial(answers={"ChangeConfiguration": lambda _: None})
        await eventually(lambda: charger.requests("ChangeConfiguration"))
        await charger.call("StartTransaction", {"connectorId": 1})
        charger.answers.clear()
        gateway.limits = {"h1": 0.0}
        await gateway.shows(limit_kw=0.0)
        [first, *_] = charger.requests("ChangeConfiguration")
        await eventually(lambda: charger.requests("ChangeConfiguration").count(first) == 2, 20)


async def test_a_password_among_a_chargers_settings_is_not_logged(bus, caplog):
    caplog.set_level(logging.DEBUG, "cobatt_services")
    keys = {"AuthorizationKey": "its-password", "ChargeProfileMaxStackLevel": "7"}
    listed = {"configurationKey": [{"key": key, "value": value} for key, value in keys.items()]}
    async with Gateway(bus, {"h1": {}}) as gateway:
        await gateway.dial(answers={"GetConfiguration": lambda _: listed})
        await gateway.shows(limit_kw=1.92)
    assert "'TOP_LEVEL': '7'" in caplog.text
    assert "its-password" not in caplog.text
