"""The simulator, the gateway and the controller together, over real sockets, counting ticks."""

from contextlib import asynccontextmanager
from dataclasses import replace
from itertools import pairwise

import pytest
from pytest import approx

from cobatt.devices.registermap import RegisterMap
from cobatt.site.setup import SiteSetup
from cobatt.virtual.controller import Controller
from cobatt_services.gateway.drivers.points import sunspec_unit
from cobatt_services.gateway.drivers.sunspec import discover
from cobatt_services.gateway.modbus.link import Link
from cobatt_services.simulator.faults import Fault
from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from tests.support.bench import simulated
from tests.support.processes import eventually
from tests.support.vendors import on_bench

pytestmark = pytest.mark.slow

_NOISE_KW = 0.15
POOLED = {"scheme": "joint", "billing": "community"}


class Loop:
    def __init__(self, street, bench):
        self.street, self.bench = street, bench
        self.controller = Controller(SiteSetup(site=bench.site).with_site(bench.site))
        self.status = None

    async def run(self, ticks, watch=lambda: None):
        """What `watch` sees at each tick's readings."""
        seen = []
        for _ in range(ticks):
            tick = self.controller.tick(await self.bench.read(), None)
            self.street.advance()
            seen.append(watch())
            await self.bench.answer(tick.setpoints)
            self.status = tick.status
        return seen

    def flow_kw(self):
        return self.street.feeder.flow.power_kw

    def power_kw(self, home="h01", battery=0):
        return self.street.home(home).batteries[battery].power_kw

    @property
    def alarms(self):
        return {(alarm.code, alarm.home) for alarm in self.status.alarms}


@asynccontextmanager
async def closed_loop(homes, site=POOLED, **options):
    async with simulated(homes, site=site, **options) as (street, bench):
        yield Loop(street, bench)


def homes(count, load_kw=0.0, meter_lag_s=0.0, **battery):
    return [
        HomeSpec(f"h{n:02}", Demand(load_kw=load_kw), (BatterySpec(**battery),), meter_lag_s=meter_lag_s)
        for n in range(1, count + 1)
    ]


def street_near_its_limit(**options):
    """Only the guard will move these batteries: their own homes draw nothing, and bills are per meter."""
    return [*homes(4, **options), HomeSpec("big", Demand(load_kw=22), ())]


def swing(series):
    """How far a series moves against its overall direction."""
    return (sum(abs(b - a) for a, b in pairwise(series)) - abs(series[-1] - series[0])) / 2


@pytest.mark.parametrize("scheme", ["joint", "hybrid"])
@pytest.mark.parametrize(("home", "load_kw"), [("big", 22), ("h01", 0)])
async def test_an_unannounced_charger_is_countered_within_five_ticks_without_oscillation(
    scheme, home, load_kw
):
    async with closed_loop(street_near_its_limit(response_s=1.5), {"scheme": scheme}) as loop:
        await loop.run(6)
        loop.street.set_load(home, Demand(load_kw=load_kw, ev_kw=11))
        flows = await loop.run(25, loop.flow_kw)
    assert flows[0] > 32
    assert max(flows[4:]) <= 25
    assert max(flows[4:]) - min(flows[4:]) < 0.3


async def polled_every(loop, home, poll_s):
    """Give a home's devices their own SunSpec maps, but with a slow poll."""
    site, slowed = loop.bench.site, {}
    entry = site.home(home)
    link = Link(entry.meter.address)
    for name, device in (("meter", entry.meter), ("battery", entry.batteries[0].device)):
        layout = await discover(sunspec_unit(link, device.unit))
        profile = RegisterMap.model_validate(layout.model_dump() | {"poll_s": poll_s})
        slowed[name] = device.model_copy(update={"profile": profile})
    link.close()
    battery = entry.batteries[0].model_copy(update={"device": slowed["battery"]})
    entry = entry.model_copy(update={"meter": slowed["meter"], "batteries": (battery,)})
    loop.bench.devices.configure(
        site.model_copy(update={"homes": tuple(entry if h.id == home else h for h in site.homes)})
    )


@pytest.mark.parametrize("wait", [11, 15, 20])
async def test_a_site_with_a_device_polled_every_ten_seconds_stays_stable(wait):
    async with closed_loop(street_near_its_limit(), {"scheme": "joint"}) as loop:
        await polled_every(loop, "h01", 10)
        await loop.run(wait)
        loop.street.set_load("big", Demand(load_kw=22, ev_kw=11))
        flows = await loop.run(80, loop.flow_kw)
        assert loop.power_kw("h01") < -1
        assert {code for code, _ in loop.alarms} <= {"no_plan"}
    assert max(flows[12:]) <= 25
    assert max(flows[35:]) - min(flows[35:]) < 0.3
    assert min(flows) > 21


@pytest.mark.parametrize("site", [POOLED, {"scheme": "hybrid"}])
async def test_a_step_to_zero_with_lag_and_a_late_meter_neither_overshoots_nor_oscillates(site):
    async with closed_loop(homes(1, load_kw=5.0, response_s=3.0, meter_lag_s=1.0), site) as loop:
        assert (await loop.run(30, loop.power_kw))[-1] == approx(-5, abs=_NOISE_KW)
        loop.street.set_load("h01", Demand())
        powers = await loop.run(40, loop.power_kw)
    assert max(powers) < _NOISE_KW
    assert swing(powers) < 0.3
    assert powers[10:] == approx([0] * 30, abs=_NOISE_KW)


@pytest.mark.parametrize("writes", ["refused", "dropped", "stored"])
async def test_the_others_take_over_from_a_deaf_battery_and_the_status_says_so(writes):
    async with closed_loop(street_near_its_limit(), {"scheme": "joint"}) as loop:
        await loop.run(8)
        loop.street.inject(Fault(kind="ignored_writes", home="h01", writes=writes))
        loop.street.set_load("big", Demand(load_kw=22, ev_kw=11))
        flows = await loop.run(70, loop.flow_kw)
        assert loop.alarms & {("writes_failing", "h01"), ("writes_ignored", "h01")}
    assert sum(flow > 25 for flow in flows) <= 12


async def test_a_tapering_batterys_shortfall_goes_to_the_others_with_no_alarm():
    street = [*homes(3), HomeSpec("sun", Demand(solar_kw=7), ())]
    street[0] = replace(street[0], batteries=(BatterySpec(soc=0.9),))
    async with closed_loop(street) as loop:
        loop.street.inject(Fault(kind="taper", home="h01", above_soc=0.0))
        loop.street.set_load("sun", Demand(solar_kw=10.3))
        flows = await loop.run(50, loop.flow_kw)
        assert loop.power_kw("h01") == approx(0.5, abs=0.02)
        assert loop.alarms == set()
    assert flows[20:] == approx([0] * 30, abs=0.3)


async def test_two_batteries_in_one_home_never_run_against_each_other():
    home = HomeSpec("h01", Demand(), (BatterySpec(soc=0.4), BatterySpec(soc=0.6)))
    async with closed_loop([home], {"scheme": "hybrid"}) as loop:
        for demand, total_kw in ((Demand(load_kw=3), -3), (Demand(solar_kw=4), 4), (Demand(), 0)):
            loop.street.set_load("h01", demand)
            pairs = await loop.run(15, lambda: (loop.power_kw(battery=0), loop.power_kw(battery=1)))
            assert not any(min(pair) < -0.02 and max(pair) > 0.02 for pair in pairs)
            assert sum(pairs[-1]) == approx(total_kw, abs=_NOISE_KW)


async def test_a_silent_meter_stops_grid_charging_and_raises_an_alarm():
    async with closed_loop(homes(1, load_kw=2.0, soc=0.2), {"scheme": "individual"}) as loop:
        setup = SiteSetup(site=loop.bench.site).with_site(loop.bench.site)
        owner = setup.owners["h01"].model_copy(update={"mode": "backup"})
        loop.controller.configure(setup.model_copy(update={"owners": {"h01": owner}}))
        assert (await loop.run(10, loop.power_kw))[-1] > 1
        loop.street.inject(Fault(kind="silence", device="meter"))
        loop.bench.impatient = True

        async def stopped():
            await loop.run(1)
            return ("device_offline", "h01") in loop.alarms and loop.bench.battery and loop.power_kw() <= 0

        await eventually(stopped)
        assert max(await loop.run(10, loop.power_kw)) <= 0
        assert loop.status.homes[0].net_kw >= 2 - _NOISE_KW


async def test_a_battery_with_no_state_of_charge_leaves_the_pool_and_comes_back():
    async with closed_loop(homes(2, load_kw=1.0)) as loop:
        loop.street.inject(Fault(kind="garbage", home="h01", point="713.SoC", at_s=5, for_s=10))
        await loop.run(10)
        assert ([h.in_pool for h in loop.status.homes], loop.status.pool.capacity_kwh) == (
            [False, True],
            13.5,
        )
        await loop.run(20)
        assert (loop.status.pool.capacity_kwh, loop.alarms) == (27, set())


async def test_a_home_in_a_blackout_is_released_and_rejoins_after_five_stable_minutes():
    async with closed_loop(homes(2, load_kw=1.0), tick_s=10.0) as loop:

        def commanded():
            return loop.street.home("h01").batteries[0].setpoint_kw is not None

        assert (await loop.run(3, commanded))[-1]
        loop.street.inject(Fault(kind="blackout", home="h01", for_s=60))
        assert not any((await loop.run(35, commanded))[1:])
        assert (await loop.run(20, commanded))[-1]


async def test_a_hybrid_whose_solar_leaves_no_room_to_discharge_is_not_at_fault():
    street = [
        HomeSpec("h01", Demand(solar_kw=5), (BatterySpec(),)),
        *homes(3)[1:],
        HomeSpec("big", Demand(11), ()),
    ]
    async with closed_loop(street) as loop:
        await loop.run(3)
        loop.street.home("h01").batteries[0].spec = BatterySpec(max_discharge_kw=0.0)
        loop.street.devices["h01", "battery1"].obey()
        flows = await loop.run(55, loop.flow_kw)
        assert (loop.power_kw("h01"), loop.alarms) == (0, set())
    assert flows[15:] == approx([0] * 40, abs=0.3)


async def test_a_charge_stuck_at_full_does_not_cost_the_owner_their_reserve():
    async with closed_loop(homes(1, load_kw=4.0, soc=1.0), {"scheme": "individual"}, tick_s=60.0) as loop:
        setup = SiteSetup(site=loop.bench.site).with_site(loop.bench.site)
        owner = setup.owners["h01"].model_copy(update={"reserve_kwh": 5.0})
        loop.controller.configure(setup.model_copy(update={"owners": {"h01": owner}}))
        loop.street.inject(Fault(kind="garbage", point="713.SoC", raw=10000))
        await loop.run(240)
        assert loop.street.home("h01").batteries[0].energy_kwh == approx(5, abs=0.25)
        assert ("charge_stuck", "h01") in loop.alarms


@pytest.mark.parametrize("model", ["kaco", "fronius-gen24", "hybrid"])
async def test_solar_that_no_battery_can_take_is_curtailed_steadily_and_freed_when_there_is_room(model):
    site = {"scheme": "joint", "transformer": {"rating_kva": 7}}
    options = {
        "neighbour": Demand(solar_kw=4),
        "site": site,
        "battery": BatterySpec(soc=1.0),
        "curtail": True,
    }
    async with on_bench(model, Demand(solar_kw=6), **options) as (rig, bench):
        loop = Loop(rig.street, bench)
        flows = await loop.run(90, loop.flow_kw)
        assert flows[15:] == approx([-6.75] * 75, abs=0.25)
        rig.street.set_load("next", Demand())
        await loop.run(90)
        assert (rig.solar_kw, bench.alarms) == (6, set())
