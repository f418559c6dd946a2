"""A home with a maker's stand-in, and the site file that its owner would write."""

from contextlib import asynccontextmanager
from dataclasses import dataclass

from cobatt.site.model import Site
from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.standin import wire
from cobatt_services.simulator.street import Street
from cobatt_services.simulator.vendors.catalogue import BATTERIES, SOLAR
from tests.support.bench import Bench
from tests.support.simulated import HandClock

SOLAR_KW = 8.0
"""Every home's AC rating for solar."""
COMMANDED = [
    "solaredge",
    "huawei",
    "sungrow",
    "sma",
    "fronius-gen24",
    "franklinwh-v12",
    "franklinwh-v10",
    "hybrid",
]


def home_entry(model, url, curtail=False, own_meter=None):
    """`own_meter` is the profile of a meter at its own unit. The model `sunspec` is the plain battery."""
    profile, stand_in = BATTERIES.get(model, ("sunspec", None))
    device = {"url": url, "profile": profile, "unit": 1}
    shares_unit = stand_in and stand_in.reads_grid and not own_meter
    meter = device if shares_unit else {"url": url, "profile": own_meter or "sunspec", "unit": 2}
    return {
        "id": "h01",
        "meter": meter,
        "solar_meter": device | {"control": True} if curtail or model in SOLAR else None,
        "batteries": [] if model in SOLAR else [{"device": device | {"control": True}}],
    }


@dataclass
class Installation:
    street: Street
    site: Site
    device: object

    @property
    def home(self):
        """Its true state now."""
        self.device.advance(self.street.now())
        return self.street.home("h01")

    @property
    def battery_kw(self):
        return self.home.batteries[0].power_kw

    @property
    def solar_kw(self):
        return -self.home.solar.power_kw

    @property
    def is_dark(self):
        """Off the grid, with less coming from the battery and the solar than the home draws."""
        home = self.home
        load_kw = home.load.at(self.street.now())[0].load_kw + home.extra_load_kw
        return home.off_grid and self.solar_kw - self.battery_kw < load_kw - 0.01

    @property
    def writes(self):
        return [(write.address, write.values) for write in self.street.writes]


@asynccontextmanager
async def installed(model, load, clock, neighbour=None, site=None, battery=None, **entry):
    """`neighbour` is the load of a second home, which has only a meter. `site` holds settings of the site."""
    batteries = () if model in SOLAR else (battery or BatterySpec(),)
    homes = [HomeSpec("h01", load, batteries, solar_meter=True)]
    homes += [HomeSpec("next", neighbour, ())] if neighbour else []
    street = Street(homes, clock=clock, noise=0)

    def site_at(port, next_port):
        entries = [home_entry(model, f"tcp://127.0.0.1:{port}", **entry)]
        entries += [{"id": "next", "meter": {"url": f"tcp://127.0.0.1:{next_port}"}}] if neighbour else []
        base = {"id": "bench", "timezone": "UTC", "tariff": "pge-ev2a", "transformer": {"rating_kva": 25}}
        return Site.model_validate(base | {"homes": entries} | (site or {}))

    models = {} if model == "sunspec" else {"h01": [model]}
    try:
        addresses = wire(site_at(1, 2), street, models, dict.fromkeys(street.homes, SOLAR_KW))
        ports = [await street.listen(address.host, 0, units) for address, units in addresses.items()]
        yield Installation(street, site_at(ports[0], ports[-1]), next(iter(addresses.values()))[1])
    finally:
        street.close()


@asynccontextmanager
async def on_bench(model, load=Demand(load_kw=1.0), **options):  # noqa: B008
    """With the gateway's devices for it, on a clock moved by hand and a link that takes no time."""
    clock = HandClock()
    async with installed(model, load, clock, **options) as rig:
        rig.device.latency_s = 0.0
        async with Bench(rig.site, clock) as bench:
            yield rig, bench


def edited(site, change):
    """`change` is given the first home's entry to alter."""
    data = site.model_dump()
    change(data["homes"][0])
    return Site.model_validate(data)
