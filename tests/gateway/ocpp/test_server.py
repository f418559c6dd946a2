"""Who gets in, and what a charger that misbehaves can do to the others."""

import contextlib
import json
import socket
import ssl

import pytest
import trustme
from websockets.exceptions import ConnectionClosed, InvalidStatus

from cobatt_services.api.issuing import issue_token, revoke_token
from tests.support.chargers import Gateway
from tests.support.processes import eventually


async def refusal(gateway, *arguments, **options):
    with pytest.raises(InvalidStatus) as refused:
        await gateway.dial(*arguments, **options)
    return refused.value.response.status_code


@contextlib.asynccontextmanager
async def beside_a_charging_car(bus):
    """The car of `h1` must keep its connection throughout, and obey a cut afterwards."""
    async with Gateway(bus, {"h1": {}, "h2": {}}) as gateway:
        gateway.limits = {"h1": 7.68}
        bystander = await gateway.dial()
        await bystander.plug_in()
        yield gateway
        gateway.limits = {"h1": 3.0}
        await bystander.meter(2.5)
        await gateway.shows(limit_kw=3.0, power_kw=2.5)
        assert gateway.alarms() == {}


async def test_only_its_own_token_lets_a_charger_in_and_only_once(bus):
    async with beside_a_charging_car(bus) as gateway:
        others = [(await issue_token(bus, "test", "owner", "street", "h2"))[1], gateway.passwords["h1"]]
        others.append((await issue_token(bus, "test", "operator"))[1])
        for password in ("wrong", None, "f" * 40, *others):
            assert await refusal(gateway, "h2", password=password) == 401
        assert await refusal(gateway, "h2", user="CP-h1") == 401
        assert await refusal(gateway, "h2", additional_headers={"Authorization": "Basic \xe9"}) == 401
        assert await refusal(gateway, "h9", password=gateway.passwords["h2"]) == 404
        assert await refusal(gateway, "h2", subprotocols=["ocpp1.5"]) == 400
        assert await refusal(gateway, "h1") == 409
        # A key that is sent as the hex in which it was entered, by a charger that names no version.
        await gateway.dial("h2", password=gateway.passwords["h2"].encode().hex(), subprotocols=None)
        await gateway.shows("h2", limit_kw=1.92)


@pytest.mark.slow
async def test_broken_frames_are_refused_and_an_oversized_one_or_a_flood_is_dropped(bus):
    async with beside_a_charging_car(bus) as gateway:
        charger = await gateway.dial("h2")
        broken = [
            "{",
            "[]",
            "[" * 9999,
            '[2,{},"Heartbeat",{}]',
            b"\xff",
            '[2,"7","Heartbeat",{',
            '[2,"8",[],{}]',
        ]
        for frame in (*broken, '[2,"9","Teleport",{}]', '[3,"unasked",{}]'):
            await charger.socket.send(frame)
        for action in ("StatusNotification", "MeterValues", "StopTransaction", "Heartbeat"):
            await charger.call(action, {"connectorId": [], "meterValue": 7, "transactionId": {}, "more": 1})
        assert charger.errors == [
            *[(call, "FormationViolation") for call in ("-1",) * 5 + ("7", "8")],
            ("9", "NotImplemented"),
        ]
        with contextlib.suppress(ConnectionClosed):
            await charger.socket.send(json.dumps([2, "1", "DataTransfer", {"data": "x" * 300_000}]))
        assert await charger.dropped() in (1009, 1006)

        for frame in ('[2,"1","Heartbeat",{}]', '[2,"1","MeterValues",{}]', '[3,"1",{}]', "{"):
            charger = await gateway.dial("h2", "2.0.1")
            with contextlib.suppress(ConnectionClosed):
                for _ in range(200):
                    await charger.socket.send(frame)
            assert await charger.dropped() in (1008, 1006)


@pytest.mark.slow
async def test_a_backlog_from_a_time_offline_is_slowed_and_not_taken_for_a_flood(bus):
    async with Gateway(bus, {"h1": {}}) as gateway:
        charger = await gateway.dial()
        await charger.plug_in()
        for number in range(70):
            await charger.meter(number / 100)
        await gateway.shows(power_kw=0.69)


@pytest.mark.slow
async def test_a_charger_that_redials_over_a_dead_link_is_let_in_at_its_first_try(bus):
    async with Gateway(bus, {"h1": {}}) as gateway:
        dead = await gateway.dial()
        await dead.plug_in()
        dead.socket.transport.pause_reading()
        await gateway.dial()
        await gateway.shows(plugged_in=False, limit_kw=1.92)


async def test_a_revoked_token_ends_the_connection(bus):
    async with beside_a_charging_car(bus) as gateway:
        charger = await gateway.dial("h2")
        await revoke_token(bus, "test", gateway.tokens["h2"])
        await charger.dropped()
        assert await refusal(gateway, "h2") == 401
        await eventually(lambda: gateway.reading("h2") is None)


@pytest.mark.slow
async def test_a_charger_that_stays_away_raises_an_alarm_that_says_if_it_was_refused(bus):
    async with Gateway(bus, {"h1": {}, "h2": {}}) as gateway:
        assert await refusal(gateway, "h2", password="wrong") == 401
        await eventually(lambda: gateway.alarms("h1") and gateway.alarms("h2"))
        assert "Check its network" in gateway.alarms("h1")["charger_offline"]
        assert "password" in gateway.alarms("h2")["charger_offline"]


async def test_it_listens_only_while_a_site_has_a_charger_and_outlasts_a_port_in_use(bus):
    async with Gateway(bus, {"h1": None}) as gateway:
        assert not gateway.is_listening()
        with socket.create_server(("127.0.0.1", gateway.settings.ocpp_port)):
            await gateway.set_site({"h1": {}})
            alarms = await eventually(lambda: gateway.alarms(None))
            assert "is in use. Choose another with --ocpp-port" in alarms["charger_port"]
            await gateway.ticks(2)
        await eventually(lambda: not gateway.alarms(None))
        assert gateway.is_listening()
        await gateway.set_site({"h1": None})
        await eventually(lambda: not gateway.is_listening())


async def test_with_a_certificate_it_speaks_tls_and_a_missing_one_is_an_alarm(bus, tmp_path):
    authority, pem = trustme.CA(), tmp_path / "gateway.pem"
    trusting = ssl.create_default_context()
    authority.configure_trust(trusting)
    async with Gateway(bus, {"h1": {}}, ocpp_tls_cert=pem) as gateway:
        assert "COBATT_OCPP_TLS_CERT" in (await eventually(lambda: gateway.alarms(None)))["charger_port"]
        assert not gateway.is_listening()
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
        await eventually(lambda: not gateway.alarms(None))
        await gateway.dial(ssl=trusting)
        await gateway.shows(limit_kw=1.92)
