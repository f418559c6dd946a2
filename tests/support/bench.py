"""A site's devices driven tick by tick, over real sockets, on a clock moved by hand."""

import asyncio
from contextlib import asynccontextmanager

from cobatt.messages.setpoints import BatterySetpoint, Setpoints
from cobatt.site.model import Site
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.modbus.link import Links
from cobatt_services.gateway.site import SiteDevices
from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.street import Street
from tests.support.simulated import HandClock


class Bench:
    def __init__(self, site, clock=None, stored=None, tick_s=1.0):
        self.site, self.clock, self.tick_s = site, clock or HandClock(), tick_s
        self.stored = {} if stored is None else stored
        self.store_works = True
        self.impatient = False
        """Like the service, wait for no slow device. Otherwise each tick waits for every request."""
        timing = Timing(self.clock, self.clock, tick_s)
        self.devices = SiteDevices(site.id, Links(), timing, self.stored, self._store)
        self.devices.configure(site)
        self.frame = None

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        await self.devices.close()

    async def _store(self, name, text):
        if self.store_works:
            self.stored[name] = text
        return self.store_works

    async def read(self):
        self.clock.time += self.tick_s
        self.frame = await self.devices.read(0.05 if self.impatient else 30.0)
        return self.frame

    async def answer(self, setpoints):
        if setpoints is None or not self.devices.apply(setpoints):
            self.devices.carry_on()
        await (asyncio.sleep(0.01) if self.impatient else self.devices.settle())

    def setpoints(self, power_kw, solar_kw=None, **options):
        """The same for every battery, and for every home's solar."""
        homes = {
            home: [BatterySetpoint(power_kw, **options) for _ in reading.batteries]
            for home, reading in self.frame.homes.items()
        }
        solar = {} if solar_kw is None else dict.fromkeys(homes, solar_kw)
        return Setpoints(site=self.site.id, run=self.frame.run, seq=self.frame.seq, homes=homes, solar=solar)

    async def hold(self, power_kw, ticks=1, **options):
        for _ in range(ticks):
            await self.read()
            await self.answer(self.setpoints(power_kw, **options))

    async def go_unanswered(self, ticks=1):
        for _ in range(ticks):
            await self.read()
            await self.answer(None)

    async def kill(self):
        """End as `kill -9` would: with no release."""
        for device in self.devices._devices():
            device._task.cancel()
            device._link.close()
        self.devices._batteries, self.devices._inverters, self.devices._meters = {}, {}, {}

    @property
    def home(self):
        return next(iter(self.frame.homes.values()))

    @property
    def battery(self):
        return self.home.batteries[0]

    @property
    def alarms(self):
        return {alarm.code for alarm in self.frame.alarms}


def site_with(device=None, meter=None, solar=None, **nameplate):
    """One home, with a battery on `device`, a `meter` and `solar`, each given as in a site file."""
    home = {"id": "h01", "meter": meter, "batteries": [{"device": device, **nameplate}] if device else []}
    return Site.model_validate(
        {
            "id": "bench",
            "timezone": "UTC",
            "tariff": "pge-ev2a",
            "transformer": {"rating_kva": 25},
            "homes": [home | {"solar_meter": solar}],
        }
    )


def one_home(load_kw=1.0, **spec):
    return [HomeSpec("h01", Demand(load_kw=load_kw), (BatterySpec(**spec),))]


@asynccontextmanager
async def simulated(homes=None, tick_s=1.0, site=None, **options):
    """A simulated street and the gateway's devices for it. `site` holds settings of the site."""
    clock = HandClock()
    async with (
        Street(homes or one_home(), clock=clock, **options) as street,
        Bench(street.site(id="bench", **(site or {})), clock, tick_s=tick_s) as bench,
    ):
        yield street, bench
