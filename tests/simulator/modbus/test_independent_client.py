"""pysunspec2 shares no code with the gateway or the simulator, so it checks layout and encoding."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.street import Street
from tests.support.simulated import HandClock


class Client:
    def __init__(self, device):
        self.device = device

    async def read(self, model, point):
        await asyncio.to_thread(self.device.models[model][0].read)
        return self.device.models[model][0].points[point].cvalue

    async def write(self, model, **values):
        for point, value in values.items():
            self.device.models[model][0].points[point].cvalue = value
            await asyncio.to_thread(self.device.models[model][0].write)


@asynccontextmanager
async def scanned(street, unit):
    device = SunSpecModbusClientDeviceTCP(unit, "127.0.0.1", street.ports["h01"], timeout=20)
    await asyncio.to_thread(device.scan)
    yield Client(device)
    device.close()


async def test_it_finds_the_models_at_their_published_lengths():
    async with (
        Street([HomeSpec("h01")]) as street,
        scanned(street, 1) as battery,
        scanned(street, 2) as meter,
    ):
        found = [(m.model_id, m.model_len) for c in (battery, meter) for m in c.device.model_list]
        assert found == [(1, 66), (701, 153), (702, 50), (704, 65), (713, 7), (1, 66), (203, 105)]
        assert await battery.read(1, "Mn") == "cobatt"
        assert await battery.read(702, "WChaRteMaxRtg") == 5000
        assert await battery.read(713, "WHRtg") == 13500
        assert await battery.read(701, "Var") is None


@pytest.mark.parametrize("size", [1.0, 0.002, 100.0], ids=["home", "10 W testbed", "500 kW"])
@pytest.mark.parametrize("share", [0.6, -0.6], ids=["discharge", "charge"])
async def test_a_positive_setpoint_discharges_and_lowers_the_meter(size, share):
    clock = HandClock()
    spec = HomeSpec("h01", Demand(load_kw=4 * size), (BatterySpec(13.5 * size, 5 * size, 5 * size),))
    async with (
        Street([spec], clock=clock, noise=0) as street,
        scanned(street, 1) as battery,
        scanned(street, 2) as meter,
    ):
        watts = share * 5000 * size
        await battery.write(704, WSetMod=1, WSet=watts, WSetEna=1)
        clock.time += 1800
        assert await battery.read(701, "W") == pytest.approx(watts)
        assert await meter.read(203, "W") == pytest.approx(4000 * size - watts)
        assert await meter.read(203, "TotWhImp") == pytest.approx((4000 * size - watts) / 2, rel=0.005)
        moved_kwh = 1.5 / 0.9487 if share > 0 else -1.5 * 0.9487
        assert await battery.read(713, "SoC") == pytest.approx(50 - 100 * moved_kwh / 13.5, abs=0.05)


async def test_the_revert_timer_hands_the_battery_back_to_self_consumption():
    clock = HandClock()
    street = Street([HomeSpec("h01", Demand(load_kw=1.2))], clock=clock, noise=0)
    async with street, scanned(street, 1) as battery:
        await battery.write(704, WSetRvrtTms=30, WSetMod=0, WSetPct=-100, WSetEna=1)
        clock.time += 20
        assert await battery.read(701, "W") == -5000
        assert await battery.read(704, "WSetRvrtRem") == 10
        await battery.write(704, WSetRvrtTms=30)
        clock.time += 29
        assert await battery.read(704, "WSetEna") == 1
        clock.time += 3
        assert await battery.read(704, "WSetEna") == 0
        assert await battery.read(701, "W") == 1200
