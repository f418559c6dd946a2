"""What the controller must remember through a restart. This is a stored format: see `bus.client.FORMAT`."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import BaseModel

from cobatt.messages.base import Alarm
from cobatt.transformer import Heat

FORMAT_1_HOME_COLUMNS = (
    *("coverage", "filled", "net_kw", "meter_kw", "ev_kw", "retained_kw", "shared_kw", "retained_kwh"),
    *("shared_kwh", "shared_opening_kwh", "lent_kwh", "lent_charge_kw", "lent_discharge_kw", "efficiency"),
    *("bought_kwh", "bought_cost", "corrected_kwh", "deferred_kwh", "import_price", "export_price"),
)
"""Format 1 stored records with no names, in this order."""
FORMAT_1_SITE_COLUMNS = (
    *("coverage", "power_kw", "other_kw", "limit_kw", "overload_kwh", "hot_spot_c", "loss_of_life_pct"),
    *("import_price", "export_price"),
)


@dataclass(slots=True)
class Request:
    """What the owner and the pool asked of a home's batteries in one tick."""

    retained_kw: float
    shared_kw: float


@dataclass(slots=True)
class BatteryBooks:
    capacity_kwh: float
    energy_kwh: float
    """An estimate: measured power integrated, and pulled towards the reported charge."""
    parked_kwh: float | None = None
    """While the battery is out of the pool, the owner's energy that left with it."""


@dataclass(slots=True)
class Counter:
    """A meter's counters when it was last read, and what the parts have done since."""

    time: float
    import_kwh: float
    export_kwh: float
    retained_kwh: float = 0.0
    shared_kwh: float = 0.0


@dataclass(slots=True)
class CarBooks:
    """The car's present stay: since it was plugged in, or since it last fell due."""

    plugged_in: bool = False
    deadline: float = 0.0
    """When it is due; 0 until that has been worked out."""
    drawn_kwh: float = 0.0
    held_back_kwh: float = 0.0
    pauses: int = 0
    limit_kw: float | None = None
    usual_kw: float = 0.0
    """The highest rate that the home's car has kept up by its own choice; 0 until it has shown one."""
    ended_charge_now_id: str | None = None
    """The owner's request that ended when the car last left."""


@dataclass(slots=True)
class HomeBooks:
    """Only the owner's energy is kept. The shared part is what is left, so the two match the battery."""

    fraction: float
    held_fraction: float
    """The share of the power that the owner keeps until a lowering has taken full effect."""
    retained_kwh: float = 0.0
    batteries: dict[int, BatteryBooks] = field(default_factory=dict)
    """By position in the site file."""
    rejoin_in_s: float = 0.0
    """Stable time still needed after a blackout."""
    counter: Counter | None = None
    request: Request | None = None
    """The last one made, by which a successor books the time until its own first."""
    car: CarBooks | None = None


@dataclass(slots=True)
class OpenHalfHour:
    """Running sums, in the order of the columns in `cobatt.records`."""

    start: int
    site: list[float]
    homes: dict[str, list[float]]


class Books(BaseModel):
    version: Literal[1] = 1
    run: str = ""
    seq: int = -1
    time: float | None = None
    uptime_s: float = 0.0
    heat: Heat | None = None
    overload_kwh: float = 0.0
    homes: dict[str, HomeBooks] = {}
    half_hour: OpenHalfHour | None = None
    alarms: list[Alarm] = []
