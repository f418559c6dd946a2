"""No charger keeps cobatt's profiles once cobatt no longer controls it."""

import pytest
from websockets.exceptions import InvalidStatus

from cobatt_services.api.issuing import revoke_homeless
from tests.support.chargers import Gateway
from tests.support.processes import eventually
from tests.support.sites import change


async def limited(gateway, version="1.6"):
    """A charger that holds both profiles, and their ids."""
    gateway.limits = {"h1": 3.0}
    charger = await gateway.dial(version=version)
    await charger.plug_in()
    await gateway.shows(limit_kw=3.0)
    return charger, {
        profile["id"] for p in ("TxDefaultProfile", "TxProfile") for profile in charger.profiles(p)
    }


async def delete_site(bus):
    await bus.setups.change("street", lambda _: None, change())
    await revoke_homeless(bus, "test")


@pytest.mark.parametrize("how", ["home", "site"])
async def test_one_that_is_connected_is_cleared_as_its_home_or_site_goes(bus, how):
    async with Gateway(bus, {"h1": {}, "h2": {}}) as gateway:
        charger, ids = await limited(gateway, "2.0.1")
        await (gateway.set_site({"h2": {}}) if how == "home" else delete_site(bus))
        await revoke_homeless(bus, "test")
        await charger.dropped()
        assert charger.cleared() == ids


@pytest.mark.slow
async def test_one_that_is_away_is_let_in_once_to_be_cleared_even_by_another_gateway(bus):
    async with Gateway(bus, {"h1": {}}) as gateway:
        charger, ids = await limited(gateway)
        await gateway.stop()
        assert charger.cleared() == set()
        await delete_site(bus)
        await gateway.start()
        await eventually(gateway.is_listening)
        with pytest.raises(InvalidStatus, match="401"):
            await gateway.dial(password="another")
        charger = await gateway.dial()
        await charger.dropped()
        assert charger.cleared() == ids
        assert not charger.requests("SetChargingProfile")
        with pytest.raises((InvalidStatus, OSError)):
            await gateway.dial()


async def test_one_without_control_charges_with_no_limit_and_one_that_loses_it_is_cleared(bus):
    async with Gateway(bus, {"h1": {}, "h2": {"control": False}}) as gateway:
        charger, ids = await limited(gateway)
        free = await gateway.dial("h2")
        await free.plug_in()
        await free.meter(7.0)
        await gateway.shows("h2", power_kw=7.0, controllable=False, limit_kw=None)
        await gateway.set_site({"h1": {"control": False}, "h2": {"control": False}})
        await gateway.shows(controllable=False, limit_kw=None, plugged_in=True)
        await eventually(lambda: charger.cleared() == ids)
        assert not free.requests("SetChargingProfile") + free.requests("ClearChargingProfile")


async def test_a_gateway_that_stops_puts_back_the_fallback_where_nothing_would_lapse(bus):
    def only_standing(request):
        return {"status": "Rejected" if request["connectorId"] else "Accepted"}

    async with Gateway(bus, {"h1": {}}) as gateway:
        gateway.limits = {"h1": 0.0}
        charger = await gateway.dial(answers={"SetChargingProfile": only_standing})
        await charger.plug_in()
        await gateway.shows(limit_kw=1.44, controllable=True)
        assert list(gateway.alarms()) == ["charger_no_expiry"]
        await gateway.stop()
        assert [profile["limit"] for profile in charger.profiles("TxDefaultProfile")] == [8, 6, 8]
