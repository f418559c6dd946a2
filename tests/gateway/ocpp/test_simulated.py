"""The gateway with simulated chargers, judged by what each really offers its car."""

import asyncio
import contextlib
import logging
from typing import get_args

import pytest

from cobatt.devices.charger import Charger
from cobatt_services.gateway.ocpp.profiles import STANDING_ID
from cobatt_services.runtime.process import cancel
from cobatt_services.simulator.faults import Fault, Quirk
from cobatt_services.simulator.ocpp.firmware import Firmware
from cobatt_services.simulator.ocpp.link import run_charger
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.street import Street
from tests.support.chargers import CHARGER, VERSIONS, Gateway
from tests.support.processes import eventually

pytestmark = pytest.mark.slow


@contextlib.asynccontextmanager
async def street_of(bus, quirks):
    """A charging car on a charger of each version for each quirk."""
    firmwares = {
        f"{quirk}-{version[0]}": Firmware(version, redial_s=0.2, quirks=frozenset({quirk} - {"plain"}))
        for quirk in quirks
        for version in VERSIONS
    }
    async with Gateway(bus, {home: {} for home in firmwares}) as gateway:
        street = Street([HomeSpec(home, Demand(1, ev_kw=7.2), ()) for home in firmwares], clock=bus.clock.now)
        stations = {
            home: street.fit_charger(home, Charger(id=f"CP-{home}", **CHARGER), firmware)
            for home, firmware in firmwares.items()
        }
        tasks = [
            asyncio.create_task(run_charger(station, gateway.url, gateway.passwords[home]))
            for home, station in stations.items()
        ]
        try:
            yield gateway, stations
        finally:
            for task in tasks:
                await cancel(task)


async def offers(stations, wanted):
    def wrong():
        return {h: s.offered_kw for h, s in stations.items() if s.offered_kw != pytest.approx(wanted(h))}

    with contextlib.suppress(AssertionError):
        await eventually(lambda: not wrong(), 30)
        return
    assert wrong() == {}


async def test_every_quirk_is_slowed_paused_resumed_and_picked_up_after_a_restart(bus):
    async with street_of(bus, get_args(Quirk)) as (gateway, stations):

        async def limit(power_kw):
            gateway.limits = dict.fromkeys(stations, power_kw)
            await offers(stations, lambda home: max(power_kw, 1.44 * home.startswith("refuses_tx")))

        await limit(4.8)
        for home in stations:
            await gateway.shows(home, power_kw=pytest.approx(4.8, abs=0.3), limit_kw=4.8, controllable=True)
        await eventually(lambda: gateway.alarms("read_only_keys-1"))  # Setting up comes after the limits.
        alarms = {home[:-2]: list(gateway.alarms(home)) for home in stations if gateway.alarms(home)}
        assert alarms == {
            "refuses_tx_profile": ["charger_no_expiry"],
            "read_only_keys": ["charger_no_offline_start"],
        }
        transactions = [station.memory.transaction.id for station in stations.values()]
        await limit(0)
        await gateway.stop()
        await gateway.start()
        await limit(2.4)
        await limit(0)
        gateway.limits = None
        await offers(stations, lambda _: 1.92)
        assert [station.memory.transaction.id for station in stations.values()] == transactions


async def test_a_charger_that_accepts_and_ignores_limits_is_found_out_and_later_taken_back(bus):
    async with street_of(bus, ["plain"]) as (gateway, stations):
        gateway.limits = dict.fromkeys(stations, 7.68)
        await offers(stations, lambda _: 7.68)
        for station, writes in zip(stations.values(), ("dropped", "stored"), strict=True):
            station.set_faults([Fault(kind="ignored_writes", writes=writes)], station.now())
        gateway.limits = dict.fromkeys(stations, 0.0)
        for home in stations:
            await gateway.shows(home, controllable=False)
            assert "charger_ignores_limits" in gateway.alarms(home)
        await gateway.ticks(40)
        for station in stations.values():
            station.set_faults([], station.now())
        gateway.limits = dict.fromkeys(stations, 3.0)
        for home in stations:
            await gateway.shows(home, controllable=True, power_kw=3.0)
            assert gateway.alarms(home) == {}


async def test_a_charger_that_ignored_limits_for_a_minute_gets_one_that_expires_again(bus):
    async with street_of(bus, ["plain"]) as (gateway, stations):
        gateway.limits = dict.fromkeys(stations, 7.2)
        await offers(stations, lambda _: 7.2)
        await gateway.ticks(40)
        for station in stations.values():
            station.set_faults([Fault(kind="ignored_writes", writes="stored")], station.now())
            install = station.install

            def recover(profile, station=station, install=install):
                """The fault ends just as the gateway has come down to the standing profile."""
                if profile.id == STANDING_ID:
                    station.set_faults([], station.now())
                return install(profile)

            station.install = recover
        gateway.limits = dict.fromkeys(stations, 3.0)
        await eventually(lambda: all("charger_no_expiry" in gateway.alarms(home) for home in stations), 30)
        await eventually(lambda: not any(map(gateway.alarms, stations)), 30)
        gateway.limits = dict.fromkeys(stations, 0.0)
        await offers(stations, lambda _: 0)
        await gateway.stop()
        await offers(stations, lambda _: 1.92)


async def test_neither_side_logs_a_password(bus, caplog):
    caplog.set_level(logging.DEBUG)
    async with street_of(bus, ["plain"]) as (gateway, stations):
        await offers(stations, lambda _: 1.92)
    assert "a charger connected" in caplog.text
    assert not [secret for secret in ("Basic ", *gateway.passwords.values()) if secret in caplog.text]
