"""Small sites and messages for tests that need no devices."""

from datetime import UTC, datetime

from cobatt.messages.journal import Change
from cobatt.messages.telemetry import BatteryReading, HomeReading, MeterReading, Telemetry
from cobatt.site.model import Site
from cobatt.site.setup import SiteSetup

MIDNIGHT = datetime(2026, 1, 5, tzinfo=UTC).timestamp()


def make_site(homes=2, fraction=0.5, batteries=({},), **fields):
    device = {"url": "tcp://127.0.0.1:9"}
    return Site.model_validate(
        {
            "id": "street",
            "timezone": "UTC",
            "billing": "community",
            "tariff": {"import": 0.3, "periods": [{"start": "16:00", "end": "21:00", "import": 0.6}]},
            "transformer": {"rating_kva": 25},
            "homes": [
                {
                    "id": f"h{n}",
                    "retained_fraction": fraction,
                    "batteries": batteries,
                    "meter": device | {"unit": n},
                }
                for n in range(1, homes + 1)
            ],
        }
        | fields
    )


def make_setup(**fields):
    site = make_site(**fields)
    return SiteSetup(site=site).with_site(site)


def with_owner(setup, home, **settings):
    owners = {**setup.owners, home: setup.owners[home].model_copy(update=settings)}
    return setup.model_copy(update={"owners": owners, "revision": setup.revision + 1})


def change(action="edited", **fields):
    return Change(time=MIDNIGHT, actor="test", action=action, **fields)


def idle_frame(site, seq, time=None, load_kw=1.0, soc=0.5):
    """Every battery at rest."""
    homes = {
        home.id: HomeReading(MeterReading(load_kw), [BatteryReading(0.0, soc) for _ in home.batteries])
        for home in site.homes
    }
    time = MIDNIGHT + seq if time is None else time
    return Telemetry(
        site=site.id, run="run", seq=seq, time=time, uptime_s=time - MIDNIGHT, tick_s=1, homes=homes
    )
