"""Chargers against other processes: an OCPP client that is not ours, and a gateway that is killed."""

import asyncio
import json
import os
from pathlib import Path

import pytest

from cobatt.devices.charger import Charger
from cobatt_services.runtime.process import cancel
from cobatt_services.simulator.ocpp.firmware import Firmware
from cobatt_services.simulator.ocpp.link import run_charger
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.street import Street
from tests.support.chargers import CHARGER, VERSIONS, Gateway
from tests.support.processes import COBATT, environment, eventually

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]
MODULES = ROOT / ".tools/ocpp-rpc/node_modules"


@pytest.fixture
def node(needs):
    program = needs("node")
    if not (MODULES / "ocpp-rpc").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("ocpp-rpc is not installed; .ci/run shows how")
    return program


@pytest.mark.parametrize("version", VERSIONS)
async def test_ocpp_rpc_in_strict_mode_completes_a_charge(node, bus, version):
    async with Gateway(bus, {"h1": {}}) as gateway:
        gateway.limits = {"h1": 7.68}
        script = ROOT / "tests/support/ocpp_rpc/charge.js"
        arguments = (script, gateway.url, "CP-h1", gateway.passwords["h1"], version)
        charger = await asyncio.create_subprocess_exec(
            node, *arguments, env=environment(NODE_PATH=MODULES), stdout=asyncio.subprocess.PIPE
        )
        try:
            for power_kw in (7.68, 6.1 * 0.24, 0.0):
                gateway.limits = {"h1": power_kw}
                await gateway.shows(limit_kw=power_kw, power_kw=power_kw, plugged_in=True)
            gateway.limits = {"h1": 3.0}
            printed, _ = await asyncio.wait_for(charger.communicate(), 30)
        finally:
            if charger.returncode is None:
                charger.kill()
        assert json.loads(printed) == {"faults": [], "fallback": 8, "limits": [32, 6.1, 0, 12.5]}


async def test_after_kill_9_each_charger_falls_to_its_fallback_and_a_new_car_starts(bus, valkey):
    limits = {"free": 7.68, "paused": 0.0, "late": 0.0}
    async with Gateway(bus, {home: {} for home in limits}) as gateway:
        await gateway.stop()
        gateway.limits = limits
        street = Street([HomeSpec(home, Demand(1, ev_kw=7.2), ()) for home in limits], clock=bus.clock.now)
        stations = {
            home: street.fit_charger(
                home, Charger(id=f"CP-{home}", **CHARGER), Firmware(version, redial_s=0.2)
            )
            for home, version in zip(limits, ("1.6", "2.0.1", "1.6"), strict=True)
        }
        flags = ("--redis", valkey.url, "--ocpp-port", str(gateway.settings.ocpp_port))
        process = await asyncio.create_subprocess_exec(*COBATT, "serve", "gateway", *flags, env=environment())
        tasks = [
            asyncio.create_task(run_charger(station, gateway.url, gateway.passwords[home]))
            for home, station in stations.items()
        ]
        try:
            await eventually(lambda: all(station.memory.transaction for station in stations.values()))
            await eventually(lambda: {home: s.offered_kw for home, s in stations.items()} == limits)
            await eventually(lambda: stations["late"].memory.settings["MeterValueSampleInterval"] != "10")
            await gateway.stop_answering()
            process.kill()
            valkey.kill()
            await process.wait()
            killed = bus.clock.now()
            stations["late"].end("EVDisconnected")  # The car that is there is now one without a transaction.
            await eventually(lambda: bus.clock.now() > killed + 120 and stations["late"].memory.transaction)
            assert [station.offered_kw for station in stations.values()] == pytest.approx([1.92] * 3)
        finally:
            if process.returncode is None:
                process.kill()
            for task in tasks:
                await cancel(task)
