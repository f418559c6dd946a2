"""The site file's shape, which is also the API's."""

from collections import Counter
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from cobatt.devices.device import Device
from cobatt.fields import Fraction, TimeZone, Written
from cobatt.tariff.builtin import BUILT_IN_TARIFFS
from cobatt.tariff.model import Tariff
from cobatt.transformer import ThermalModel

MAX_HOMES = 500

Scheme = Literal["individual", "uneven", "joint", "hybrid", "dynamic"]
Billing = Literal["per_meter", "community"]


def _check_home_id(text: str) -> str:
    if "/" in text or not text.isprintable() or text != text.strip() or text in (".", ".."):
        raise ValueError("a home's id goes in URLs, so it cannot hold a slash or start or end with a space")
    return text


def _check_tariff_name(tariff: str | Tariff) -> str | Tariff:
    if isinstance(tariff, str) and tariff not in BUILT_IN_TARIFFS:
        raise ValueError(f"{tariff!r} is not a built-in tariff ({', '.join(BUILT_IN_TARIFFS)})")
    return tariff


SiteId = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]*$", max_length=64)]
HomeId = Annotated[str, Field(min_length=1, max_length=64), AfterValidator(_check_home_id)]
Name = Annotated[str, Field(max_length=200)]
SiteTariff = Annotated[str | Tariff, AfterValidator(_check_tariff_name)]


class Battery(Written):
    """The defaults are a Powerwall 2's."""

    capacity_kwh: float = Field(default=13.5, gt=0, le=100_000)
    max_charge_kw: float = Field(default=5.0, gt=0, le=100_000)
    max_discharge_kw: float = Field(default=5.0, gt=0, le=100_000)
    efficiency: float = Field(default=0.9487, ge=0.5, le=1)
    """One way."""
    device: Device | None = None
    """A study needs none. Live, a battery without one that may be controlled is part of the load."""


class Home(Written):
    id: HomeId
    name: Name | None = None
    retained_fraction: Fraction = 0.5
    """The starting value; afterwards the owner's choice stands."""
    tariff: SiteTariff | None = None
    meter: Device | None = None
    """The whole home, battery included."""
    solar_meter: Device | None = None
    ev_meter: Device | None = None
    batteries: tuple[Battery, ...] = Field(default=(), max_length=16)


class Transformer(ThermalModel):
    meter: Device | None = None
    """Needed where some homes on the transformer do not take part."""


class Planning(Written):
    """Weights in the planner's objective."""

    overload_weight: float = Field(default=100.0, ge=0, le=1e6)
    """Per kW squared over the limit, each step."""
    use_weight: float = Field(default=0.01, ge=0, le=1e3)
    """Per kW charged or discharged, each step."""
    wear_per_cycle: float = Field(default=0.0, ge=0, le=1e6)
    """A battery's cost over its warranted cycles."""


class Site(Written):
    id: SiteId
    name: Name | None = None
    timezone: TimeZone
    scheme: Scheme = "hybrid"
    billing: Billing = "per_meter"
    tariff: SiteTariff
    transformer: Transformer
    defer_retained: bool = True
    """Whether the guard may slow owners' charging or export when the pool is not enough."""
    planning: Planning = Planning()
    homes: tuple[Home, ...] = Field(min_length=1, max_length=MAX_HOMES)

    @field_validator("homes")
    @classmethod
    def _ids_differ(cls, homes: tuple[Home, ...]) -> tuple[Home, ...]:
        home_id, count = Counter(home.id for home in homes).most_common(1)[0]
        if count > 1:
            raise ValueError(f"the id {home_id!r} is used by {count} homes")
        return homes

    def home(self, home_id: str) -> Home | None:
        return next((home for home in self.homes if home.id == home_id), None)
