"""Simulated chargers against a scripted server, which holds every frame to OCPP's own JSON schemas."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest
from ocpp.messages import Call, CallResult, validate_payload
from websockets.asyncio.server import basic_auth, serve

from cobatt.devices.charger import Charger
from cobatt.units import utc
from cobatt_services.runtime.process import cancel
from cobatt_services.simulator.faults import Fault
from cobatt_services.simulator.ocpp import link
from cobatt_services.simulator.ocpp.firmware import Firmware
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.street import Street
from tests.support.processes import eventually
from tests.support.simulated import HandClock

both_versions = pytest.mark.parametrize("version", ["1.6", "2.0.1"])
VARIABLES = {
    "AllowOfflineTxForUnknownId": ("AuthCtrlr", "OfflineTxForUnknownIdEnabled"),
    "MeterValuesSampledData": ("SampledDataCtrlr", "TxUpdatedMeasurands"),
    "MeterValueSampleInterval": ("SampledDataCtrlr", "TxUpdatedInterval"),
}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(link, "_POLL_S", 0.005)
    monkeypatch.setattr(link, "_SHORTEST_SAMPLE_WALL_S", 0.005)
    monkeypatch.setattr(link, "_MOST_CALLS_A_SECOND", 1000)


class Server:
    def __init__(self, version, quirks):
        self.version, self.old, self.clock = version, version == "1.6", HandClock()
        self.street = Street([HomeSpec("h01", Demand(1, ev_kw=7.2), ())], clock=self.clock)
        firmware = Firmware(version, redial_s=0.01, quirks=frozenset(quirks))
        self.station = self.street.fit_charger("h01", Charger(id="CP-1", max_kw=7.68), firmware)
        self.heard, self.broken, self.answers, self.socket = [], [], asyncio.Queue(), None

    async def handle(self, socket):
        self.socket = socket
        accepted, time = {"status": "Accepted"}, utc(self.clock.time).isoformat()
        answers = {
            "BootNotification": accepted | {"currentTime": time, "interval": 300},
            "Authorize": {"idTagInfo" if self.old else "idTokenInfo": accepted},
            "StartTransaction": {"idTagInfo": accepted, "transactionId": 7},
        }
        try:
            async for text in socket:
                if not text.endswith("]"):
                    self.broken.append(text)
                elif (frame := json.loads(text))[0] == 2:
                    await validate_payload(Call(*frame[1:]), self.version)
                    await socket.send(json.dumps([3, frame[1], answers.get(frame[2], {})]))
                    self.heard.append(frame[2:])
                else:
                    self.answers.put_nowait(frame)
        finally:
            self.socket = None

    async def ask(self, action, payload):
        await self.socket.send(json.dumps([2, "1", action, payload]))
        kind, _, answer, *_ = await self.answers.get()
        if kind == 3:
            await validate_payload(CallResult("1", answer, action), self.version)
        return answer

    async def configure(self, key, value):
        if self.old:
            return (await self.ask("ChangeConfiguration", {"key": key, "value": value}))["status"]
        component, variable = ({"name": name} for name in VARIABLES[key])
        data = {"component": component, "variable": variable, "attributeValue": value}
        answer = await self.ask("SetVariables", {"setVariableData": [data]})
        return answer["setVariableResult"][0]["attributeStatus"]

    async def limit(self, amps, purpose="TxProfile", level=0, unit="A", number=None, **schedule):
        schedule |= {
            "startSchedule": utc(self.clock.time - 60).isoformat(),
            "chargingRateUnit": unit,
            "chargingSchedulePeriod": [{"startPeriod": 0, "limit": amps}],
        }
        number = number or len(purpose) + 100 * level
        connector = int(purpose == "TxProfile")
        if purpose == "Max":
            purpose = "ChargePointMaxProfile" if self.old else "ChargingStationMaxProfile"
        profile = {"stackLevel": level, "chargingProfilePurpose": purpose, "chargingProfileKind": "Absolute"}
        if self.old:
            profile |= {"chargingProfileId": number, "chargingSchedule": schedule}
            request = {"connectorId": connector, "csChargingProfiles": profile}
        else:
            profile |= {"id": number, "chargingSchedule": [schedule | {"id": 1}]}
            if connector and (events := self.payloads("TransactionEvent")):
                profile["transactionId"] = events[-1]["transactionInfo"]["transactionId"]
            request = {"evseId": connector, "chargingProfile": profile}
        answer = await self.ask("SetChargingProfile", request)
        return answer["status"] if isinstance(answer, dict) else answer

    def payloads(self, action):
        return [payload for name, payload in self.heard if name == action]

    async def hears(self, word, times=1):
        await eventually(lambda: json.dumps(self.heard).count(f'"{word}"') >= times)

    def car_kw_after(self, seconds):
        """As the home's meter shows it."""
        self.clock.time += seconds
        return pytest.approx(self.street.home("h01").meter.power_kw - 1)


@asynccontextmanager
async def charging(version="1.6", *quirks, first="Charging"):
    server = Server(version, quirks)
    guard = basic_auth(credentials=("CP-1", "secret"))
    async with serve(
        server.handle, "127.0.0.1", 0, subprotocols=[f"ocpp{version}"], process_request=guard
    ) as listener:
        url = f"ws://127.0.0.1:{listener.sockets[0].getsockname()[1]}/ocpp"
        task = asyncio.create_task(link.run_charger(server.station, url, "secret"))
        try:
            await server.hears(first)
            yield server
            assert not task.done()
        finally:
            await cancel(task)


@both_versions
async def test_a_charge_from_plugging_in_to_leaving(version):
    async with charging(version) as server:
        assert server.heard[0][0] == "BootNotification"
        assert await server.configure("MeterValuesSampledData", "Power.Active.Import") == "Accepted"
        assert await server.configure("MeterValueSampleInterval", "1") == "Rejected"
        assert (server.car_kw_after(4), server.car_kw_after(2)) == (0, 7.68)
        server.clock.time += 4
        await server.hears("Power.Active.Import")
        assert float(server.heard[-1][1]["meterValue"][0]["sampledValue"][0]["value"]) == 7680
        server.street.set_load("h01", Demand(1))
        assert server.car_kw_after(10) == 0
        await server.hears("SuspendedEV")
        server.heard.clear()
        server.clock.time += 86_400
        await server.hears("EVDisconnected")
        await server.hears("Available")


@both_versions
async def test_limits_stack_and_lapse_by_themselves(version):
    async with charging(version) as server:
        assert await server.limit(8, "TxDefaultProfile") == "Accepted"
        assert server.car_kw_after(5) == 1.92
        await server.limit(24, duration=180)
        await server.limit(10, level=1, duration=90)
        await server.limit(20, "Max")
        assert [server.car_kw_after(seconds) for seconds in (34, 2, 88, 2)] == [2.4, 4.8, 4.8, 1.92]
        criteria = {"chargingProfilePurpose": "TxDefaultProfile"}
        await server.ask(
            "ClearChargingProfile", criteria if server.old else {"chargingProfileCriteria": criteria}
        )
        assert server.car_kw_after(5) == 4.8
        await server.limit(5.9)
        assert server.car_kw_after(5) == 0
        await server.hears("SuspendedEVSE")


@both_versions
async def test_what_the_standard_forbids_is_refused(version):
    async with charging(version) as server:
        assert await server.limit(2000, unit="W") == "Rejected"
        assert await server.limit(8, level=9) == "Rejected"
        assert await server.limit(8) == "Accepted"
        assert await server.limit(8, number=2) == ("Accepted" if server.old else "Rejected")
        assert await server.ask("UnlockConnector", {"connectorId": 1}) == "NotImplemented"
        assert (await server.limit(8.25) == "Accepted") != server.old


@both_versions
@pytest.mark.parametrize("allowed", [False, True])
async def test_with_no_server_a_car_starts_only_if_that_was_allowed(version, allowed):
    async with charging(version) as server:
        await server.limit(8, "TxDefaultProfile")
        await server.configure("AllowOfflineTxForUnknownId", str(allowed).lower())
        server.street.inject(Fault(kind="disconnect"))
        server.street.inject(Fault(kind="reset", device="charger"))
        await eventually(lambda: server.socket is None)
        server.station.watch()
        assert server.car_kw_after(5) == 1.92 * allowed
        server.street.clear_faults()
        await server.hears("PowerLoss")
        await server.hears("Charging", 2)
        assert len(server.payloads("BootNotification")) == 2


@both_versions
async def test_one_that_waits_is_started_by_the_server_and_stays_stopped(version):
    first = "Preparing" if version == "1.6" else "Occupied"
    async with charging(version, "waits_for_remote_start", first=first) as server:
        assert await server.limit(8) == "Rejected"
        token = {"idToken": {"idToken": "A", "type": "Central"}, "remoteStartId": 1}
        start = (
            ("RemoteStartTransaction", {"idTag": "A"}) if server.old else ("RequestStartTransaction", token)
        )
        assert (await server.ask(*start))["status"] == "Accepted"
        await server.hears("Charging")
        number = 7 if server.old else server.heard[-1][1]["transactionInfo"]["transactionId"]
        await server.ask(start[0].replace("Start", "Stop"), {"transactionId": number})
        await server.hears("Remote")
        assert (await server.ask(*start))["status"] == "Rejected"


@pytest.mark.parametrize(
    ("fault", "limit", "answer"),
    [
        ({"kind": "ignored_writes"}, {}, "Accepted"),
        ({"kind": "ignored_writes", "writes": "stored"}, {}, "Accepted"),
        ({"kind": "ignored_writes", "writes": "refused"}, {}, "Rejected"),
        ({"kind": "quirk", "quirk": "refuses_tx_profile"}, {}, "Rejected"),
        ({"kind": "quirk", "quirk": "refuses_station_maximum"}, {"purpose": "Max"}, "Rejected"),
        ({"kind": "quirk", "quirk": "only_stack_level_0"}, {"level": 1}, "Rejected"),
        ({"kind": "quirk", "quirk": "only_relative"}, {}, "Rejected"),
    ],
)
async def test_a_faulty_charger_takes_no_limit_until_it_mends(fault, limit, answer):
    async with charging() as server:
        server.street.inject(Fault(**fault, for_s=10))
        assert (await server.limit(10, **limit), server.car_kw_after(10)) == (answer, 7.68)
        assert (await server.limit(10, **limit), server.car_kw_after(5)) == ("Accepted", 2.4)


@pytest.mark.parametrize(
    ("quirk", "powers_kw"), [("full_power_on_resume", [0, 7.68, 2.4]), ("sleeps_when_paused", [0, 0, 0])]
)
async def test_a_pause_can_end_badly(quirk, powers_kw):
    async with charging("1.6", quirk) as server:
        for amps, power_kw in zip((0, 10, 10), powers_kw, strict=True):
            await server.limit(amps)
            assert server.car_kw_after(5) == power_kw


async def test_a_dropped_link_is_redialled_without_a_boot_and_the_charge_goes_on():
    async with charging() as server:
        server.street.inject(Fault(kind="disconnect", for_s=60))
        await eventually(lambda: server.socket is None)
        assert server.car_kw_after(60) == 7.68
        await server.hears("Charging", 2)
        assert len(server.payloads("BootNotification")) == len(server.payloads("StartTransaction")) == 1


async def test_readings_can_be_odd_or_not_json_at_all():
    async with charging("1.6", "kw_per_phase") as server:
        await server.configure("MeterValuesSampledData", "Power.Active.Import")
        server.clock.time += 10
        await server.hears("MeterValues")
        (value,) = server.heard[-1][1]["meterValue"][0]["sampledValue"]
        assert (value["value"], value["unit"], value["phase"]) == ("7.68", "kW", "L1")
        server.street.inject(Fault(kind="garbage", device="charger"))
        server.clock.time += 10
        await eventually(lambda: server.broken)


async def test_a_silent_charger_keeps_its_link_and_carries_nothing_out():
    async with charging() as server:
        server.street.inject(Fault(kind="silence", device="charger", for_s=60))
        socket, asking = server.socket, asyncio.create_task(server.limit(10))
        await asyncio.sleep(0)
        await (await socket.ping())  # The request went before this, so it has arrived.
        await eventually(lambda: not server.station.online)
        assert (asking.done(), server.car_kw_after(60)) == (False, 7.68)
        await cancel(asking)
        assert (await server.limit(10), server.socket) == ("Accepted", socket)


async def test_after_a_blackout_it_boots_and_the_car_catches_up():
    async with charging() as server:
        server.street.inject(Fault(kind="blackout", for_s=3600))
        server.clock.time += 3600
        await server.hears("Charging", 2)
        assert server.station.car.owed_kwh == pytest.approx(7.2)
        assert (len(server.payloads("BootNotification")), server.car_kw_after(5)) == (2, 7.68)
