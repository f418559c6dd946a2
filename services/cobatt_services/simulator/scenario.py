"""What a demo plays: its homes, their profiles and where it starts."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

from pydantic import ValidationError

from cobatt.errors import InputError
from cobatt.profiles import Profiles, read_profiles
from cobatt.profiles.generated import generate_street
from cobatt.profiles.grid.resampling import fill_gaps, local_midnight, pick_homes, window
from cobatt.reading.problems import find_problems
from cobatt.reading.text import quote
from cobatt.site.model import MAX_HOMES, Home, Site
from cobatt.units import HOUR_S
from cobatt_services.simulator.options import DemoOptions
from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import ProfileLoad
from cobatt_services.simulator.street import Street

SITE_ID = "demo"

_GENERATED_DAY = date(2026, 1, 14)
_GENERATED_HOUR = 20
"""With no flags the demo opens as the cars come home, when there is most to see."""
_GENERATED_DAYS = 28
"""Both before the start and after it."""
_BATTERY = BatterySpec(standby_kw=0.005)


@dataclass(frozen=True)
class Scenario:
    options: DemoOptions
    profiles: Profiles
    start: float

    @classmethod
    def read(cls, options: DemoOptions) -> "Scenario":
        zone = options.timezone
        if options.profiles:
            profiles = read_profiles(
                options.profiles, timezone=zone, units=options.units, date_order=options.date_order
            )
            start: float = window(profiles, zone, options.start).start
        else:
            day = options.start or _GENERATED_DAY
            first = day - timedelta(days=_GENERATED_DAYS)
            profiles = generate_street(start=first, days=2 * _GENERATED_DAYS, timezone=zone)
            start = local_midnight(day, zone) + (0 if options.start else _GENERATED_HOUR * HOUR_S)
        if options.homes is not None:
            profiles = pick_homes(profiles, [home.strip() for home in options.homes.split(",")])
        if len(profiles.homes) > MAX_HOMES:
            raise InputError(f"a site has at most {MAX_HOMES} homes; choose some with --homes")
        for home in profiles.homes:
            try:
                Home(id=home)
            except ValidationError as error:
                raise InputError(f"the home {quote(home)}: {find_problems(error.errors(), {})[0]}") from None
        return cls(options, profiles, start)

    @classmethod
    def check(cls, options: DemoOptions) -> tuple[str, ...]:
        """Refuse whatever the service would, before anything starts. Returns the readers' notes."""
        scenario = cls.read(options)
        street = scenario.street(lambda: scenario.start)
        if options.faults:
            street.inject_file(options.faults)
        return fill_gaps(scenario.profiles).notes

    def street(self, clock: Callable[[], float]) -> Street:
        """The paper's equipment in every home."""
        profiles, generated = fill_gaps(self.profiles), self.options.profiles is None
        homes = [
            HomeSpec(
                home, ProfileLoad(profiles, home), (_BATTERY,), solar_meter=generated, ev_meter=generated
            )
            for home in profiles.homes
        ]
        return Street(homes, clock=clock)

    def site(self, street: Street) -> Site:
        options = self.options
        return street.site(
            options.host,
            id=SITE_ID,
            name="Demo street",
            timezone=options.timezone,
            scheme=options.scheme,
            billing="community",
        )
