"""Addresses and raw values here are worked out from the SunSpec models, not from the simulator."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from pydantic import ValidationError
from pymodbus.exceptions import ModbusIOException

from cobatt.errors import InputError
from cobatt_services.simulator.faults import Fault
from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.street import Street
from tests.support.simulated import HandClock, client_for

FIRST_MODEL = 40_070
CONN_ST, INVERTER_W = FIRST_MODEL + 5, FIRST_MODEL + 10
W_SET_ENA = FIRST_MODEL + 155 + 52 + 22
SOC = FIRST_MODEL + 155 + 52 + 67 + 4
METER_W, METER_IMPORT = FIRST_MODEL + 18, FIRST_MODEL + 46
DISCHARGE_3_KW = [1, 1, 0, 3000]


class Bench:
    def __init__(self, street, clock, client):
        self.street, self.clock, self.client = street, clock, client

    async def read(self, address, unit=1, count=1):
        reply = await self.client.read_holding_registers(address, count=count, device_id=unit)
        return reply.registers[0] if count == 1 else reply.registers

    async def discharge(self):
        reply = await self.client.write_registers(W_SET_ENA, DISCHARGE_3_KW)
        self.clock.time += 2
        return reply

    @property
    def power_kw(self):
        return self.street.home("h01").batteries[0].power_kw


@asynccontextmanager
async def bench_with(battery=None, **fault):
    clock = HandClock()
    homes = [HomeSpec("h01", Demand(load_kw=1), (battery or BatterySpec(),)), HomeSpec("h02")]
    async with Street(homes, clock=clock, noise=0) as street, client_for(street.ports["h01"]) as client:
        if fault:
            street.inject(Fault(home="h01", **fault))
        yield Bench(street, clock, client)


async def test_silence_keeps_to_its_device_and_its_time():
    async with bench_with(kind="silence", device="battery", at_s=10, for_s=5) as bench:
        assert await bench.read(SOC) == 5000
        bench.clock.time += 10
        async with client_for(bench.street.ports["h01"], timeout=0.2) as impatient:
            with pytest.raises(ModbusIOException):
                await impatient.read_holding_registers(SOC)
        assert await bench.read(40_000, unit=2) == 0x5375
        bench.clock.time += 5
        assert await bench.read(INVERTER_W) == 1000


async def test_a_slow_home_stalls_no_other():
    async with bench_with(kind="delay", delay_s=1) as bench, client_for(bench.street.ports["h02"]) as other:
        slow = asyncio.create_task(bench.read(SOC))
        assert (await other.read_holding_registers(SOC)).registers == [5000]
        assert not slow.done()
        assert await slow == 5000


async def test_garbage_spoils_the_reply_but_not_the_device():
    async with bench_with(kind="garbage") as bench:
        assert await bench.read(40_000, count=2) != [0x5375, 0x6E53]
        bench.street.clear_faults()
        assert await bench.read(40_000, count=2) == [0x5375, 0x6E53]


@pytest.mark.parametrize(("raw", "expected"), [(None, 0xFFFF), (10_100, 10_100)])
async def test_garbage_can_be_one_point(raw, expected):
    async with bench_with(kind="garbage", point="713.SoC", raw=raw) as bench:
        assert await bench.read(SOC, count=2) == [expected, 10_000]


@pytest.mark.parametrize(
    ("writes", "error", "read_back"), [("dropped", False, 0), ("stored", False, 1), ("refused", True, 0)]
)
async def test_ignored_writes_move_no_power_but_are_logged(writes, error, read_back):
    async with bench_with(kind="ignored_writes", writes=writes) as bench:
        assert (await bench.discharge()).isError() == error
        assert await bench.read(W_SET_ENA) == read_back
        assert bench.power_kw == -1
        assert [write[1:] for write in bench.street.writes] == [
            ("h01", "battery1", W_SET_ENA, DISCHARGE_3_KW)
        ]


async def test_a_reset_forgets_the_setpoint_and_the_counters_at_its_own_time():
    async with bench_with(kind="reset", at_s=1801.5) as bench:
        await bench.discharge()
        bench.clock.time += 1790
        assert await bench.read(METER_IMPORT - 8, unit=2, count=2) == [0, 995]
        bench.clock.time += 3600
        assert await bench.read(W_SET_ENA, count=4) == [0, 0, 0, 0]
        assert await bench.read(METER_IMPORT - 8, unit=2, count=2) == [0, 1]
        assert bench.street.home("h01").meter.export_kwh == pytest.approx(1.0, abs=0.001)


async def test_a_flipped_battery_charges_while_it_reports_discharge():
    async with bench_with(kind="flipped_sign", device="battery") as bench:
        await bench.discharge()
        bench.clock.time += 600
        assert await bench.read(INVERTER_W) == 3000
        assert await bench.read(SOC) > 5300
        assert await bench.read(METER_W, unit=2) == 4000


async def test_a_flipped_meter_reads_export_as_positive():
    async with bench_with(kind="flipped_sign", device="meter") as bench:
        await bench.discharge()
        assert await bench.read(METER_W, unit=2) == 2000


async def test_charging_tapers_near_full():
    async with bench_with(BatterySpec(soc=0.98), kind="taper") as bench:
        await bench.client.write_registers(W_SET_ENA, [1, 1, 0xFFFF, 0x10000 - 5000])
        bench.clock.time += 2
        assert bench.power_kw == pytest.approx(2.0, abs=0.01)


async def test_in_a_blackout_the_battery_serves_the_home_whatever_its_setpoint():
    async with bench_with(kind="blackout", for_s=60) as bench:
        await bench.discharge()
        assert (await bench.read(CONN_ST), await bench.read(METER_W, unit=2), bench.power_kw) == (0, 0, -1)
        bench.clock.time += 60
        assert (await bench.read(CONN_ST), bench.power_kw) == (1, -3)


async def test_bad_requests_get_the_exceptions_that_the_standard_asks_for():
    async with bench_with() as bench:
        client = bench.client
        replies = [
            await client.write_register(SOC, 1),
            await client.write_register(W_SET_ENA + 3, 1),  # half of a 32-bit point
            await client.write_register(W_SET_ENA, 7),
            await client.write_register(METER_W, 1, device_id=2),
            await client.read_holding_registers(0),
            await client.read_input_registers(40_000),
            await client.read_holding_registers(40_000, device_id=9),
        ]
        assert [reply.exception_code for reply in replies] == [2, 2, 3, 2, 2, 1, 11]
        assert (await client.write_register(W_SET_ENA + 1, 1)).registers == [1]


async def test_charge_can_be_reported_in_whole_percents():
    async with bench_with(BatterySpec(soc=0.4262, soc_step=0.01)) as bench:
        assert await bench.read(SOC) == 4300


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "silence", "home": "h09"}, "no home 'h09'"),
        ({"kind": "taper", "device": "meter"}, "no meter can have the fault taper"),
        ({"kind": "garbage", "point": "713.Soc"}, "has the point 713.Soc"),
        ({"kind": "silence", "delay_s": 3}, "delay_s goes with kind: delay"),
    ],
)
def test_a_fault_that_could_never_happen_is_refused(fault, message):
    with pytest.raises((InputError, ValidationError), match=message):
        Street([HomeSpec("h01")]).inject(Fault(**fault))
