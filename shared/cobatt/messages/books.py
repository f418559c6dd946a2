"""What the controller must remember through a restart. This is a stored format: see `bus.client.FORMAT`."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import BaseModel, model_validator

from cobatt.messages import format_1
from cobatt.messages.base import Alarm
from cobatt.messages.energy import EnergyBooks
from cobatt.site.tally import Tallies
from cobatt.transformer import Heat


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
    device: str | None = None
    """Its address, by which it is known again when the site's list of batteries changes."""
    unseen: bool = False
    """It has been out of sight, and so on its own control, since it was last booked."""
    refuses_below_kwh: float | None = None
    """Where it last refused to discharge, until it is seen lower."""
    refuses_above_kwh: float | None = None


@dataclass(slots=True)
class Unwatched:
    """A home's batteries as they were left to their own control."""

    energy_kwh: float
    capacity_kwh: float
    power_kw: float
    efficiency: float


@dataclass(slots=True)
class Counter:
    """A meter's counters when it was last read, and what the batteries have done since."""

    time: float
    import_kwh: float
    export_kwh: float
    device: str | None = None
    flows_kwh: dict[int, list[float]] = field(default_factory=dict)
    """Into the retained and the shared part, by half hour since `time`."""
    unwatched: Unwatched | None = None
    uncounted_kwh: float = 0.0
    """What flowed in between the reading of the counters and `time`. It is booked already."""


@dataclass(slots=True)
class Fill:
    """What is still to be recorded of a gap that a meter's counters have accounted for."""

    account: str
    lap: int
    start: float
    end: float
    usual_kw: list[float]
    """The home's net load by UTC hour."""
    flows_kwh: dict[int, list[float]]
    unwatched: Unwatched | None
    counted_kwh: tuple[float, float]
    """Imported and exported over the whole gap."""
    scales: tuple[float, float] | None = None
    """Counted kWh for each that was expected, once that has been worked out."""


@dataclass(slots=True)
class LoadBooks:
    """What is remembered of one power, for when it cannot be read."""

    last_kw: float = 0.0
    low_kw: float = 0.0
    """The recent extremes."""
    high_kw: float = 0.0
    silent_s: float = 0.0
    sum_kwh: float = 0.0
    """Of this half hour, with `sum_h`."""
    sum_h: float = 0.0
    usual_w: dict[int, tuple[int, int, int]] = field(default_factory=dict)
    """By UTC hour, the low, mean and high of its half hours."""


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
class Untold:
    """Small transfers of one cause that the journal has not yet told of. The records already hold them."""

    since: float
    count: int = 0
    energy_kwh: float = 0.0
    cost: float = 0.0
    notice_cost: float = 0.0


@dataclass(slots=True)
class HomeBooks:
    """Only the owner's energy is kept. The shared part is what is left, so the two match the battery."""

    fraction: float
    held_fraction: float
    """The share of the power that the owner keeps until a lowering has taken full effect."""
    retained_kwh: float = 0.0
    batteries: dict[int, BatteryBooks] = field(default_factory=dict)
    """By position in the site file."""
    removed: dict[str, BatteryBooks] = field(default_factory=dict)
    """Those that edits took out of the site, latest last. By address or, with none, by position."""
    rejoin_in_s: float = 0.0
    """Stable time still needed after a blackout."""
    counter: Counter | None = None
    request: Request | None = None
    """The last one made, by which a successor books the time until its own first."""
    car: CarBooks | None = None
    loads: dict[str, LoadBooks] = field(default_factory=dict)
    """`car` and `solar` where they are metered, and the `rest`."""
    untold: dict[str, Untold] = field(default_factory=dict)
    """By cause."""
    energy: EnergyBooks = field(default_factory=EnergyBooks)


@dataclass(slots=True)
class FormerHome:
    left: float
    books: HomeBooks


@dataclass(slots=True)
class HomeSums:
    """One home's running sums for the open half hour. `virtual.sums` makes its record of them."""

    shared_opening_kwh: float = 0.0
    retained_kwh: float = 0.0
    shared_kwh: float = 0.0
    shared_capacity_kwh: float = 0.0
    shared_floor_kwh: float = 0.0
    efficiency: float = 1.0
    watched_h: float = 0.0
    metered_h: float = 0.0
    meter_kwh: float = 0.0
    into_retained_kwh: float = 0.0
    into_shared_kwh: float = 0.0
    lent_kwh_h: float = 0.0
    lent_charge_kwh: float = 0.0
    lent_discharge_kwh: float = 0.0
    battery_kwh: float = 0.0
    battery_charge_kwh: float = 0.0
    battery_discharge_kwh: float = 0.0
    ev_h: float = 0.0
    ev_kwh: float = 0.0
    solar_h: float = 0.0
    solar_kwh: float = 0.0
    ev_held_kwh: float = 0.0
    solar_held_kwh: float = 0.0
    deferred_kwh: float = 0.0
    bought_kwh: float = 0.0
    bought_cost: float = 0.0
    notice_cost: float = 0.0
    corrected_kwh: float = 0.0
    drift_kwh: float = 0.0
    filled_h: float = 0.0
    filled_import_kwh: float = 0.0
    filled_export_kwh: float = 0.0
    priced_h: float = 0.0
    """How much of `metered_h` the costs and prices below account for. Likewise the next two."""
    priced_meter_kwh: float = 0.0
    priced_shared_kwh: float = 0.0
    meter_cost: float = 0.0
    own_cost: float = 0.0
    import_price_h: float = 0.0
    export_price_h: float = 0.0


@dataclass(slots=True)
class SiteSums:
    known_h: float = 0.0
    flow_kwh: float = 0.0
    other_kwh: float = 0.0
    limited_h: float = 0.0
    """How much of `watched_h` the next two account for."""
    limit_kwh: float = 0.0
    export_limit_kwh: float = 0.0
    overload_kwh: float = 0.0
    hot_spot_c: float | None = None
    loss_of_life_pct: float = 0.0
    watched_h: float = 0.0
    priced_h: float = 0.0
    import_price_h: float = 0.0
    export_price_h: float = 0.0
    runs: list[list[float]] = field(default_factory=list)
    """For each spell of unchanged prices: the import price, the export price, and all the meters' kWh."""


@dataclass(slots=True)
class OpenHalfHour:
    start: int
    site: SiteSums = field(default_factory=SiteSums)
    homes: dict[str, HomeSums] = field(default_factory=dict)
    unpriced_from: float | None = None
    """When the energy that has no price yet began to flow. No price has changed since."""
    limits: Tallies = field(default_factory=dict)


class Books(BaseModel):
    """Homes are known by their accounts: see `SiteSetup.account`."""

    version: Literal[2] = 2
    run: str = ""
    seq: int = -1
    time: float | None = None
    uptime_s: float = 0.0
    lap: int = 0
    """Rises by one each time the clock is set back."""
    heat: Heat | None = None
    overload_kwh: float = 0.0
    other: LoadBooks | None = None
    """The load on the transformer that belongs to none of the homes."""
    homes: dict[str, HomeBooks] = {}
    former: dict[str, FormerHome] = {}
    """Homes that were removed, for as long as that can be undone."""
    half_hour: OpenHalfHour | None = None
    fills: list[Fill] = []
    alarms: list[Alarm] = []

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, stored: Any) -> Any:
        return (
            format_1.migrate_books(stored)
            if isinstance(stored, dict) and stored.get("version") == 1
            else stored
        )

    def recorded_until(self) -> float:
        """Every half hour that ends by then has been stored, with all the gaps that are being filled."""
        return min(
            [self.half_hour.start if self.half_hour else math.inf, *(fill.start for fill in self.fills)]
        )
