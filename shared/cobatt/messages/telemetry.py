"""One frame of readings for a site, each tick."""

from dataclasses import dataclass, field

from pydantic import Field

from cobatt.messages.base import Alarm, Message


@dataclass(slots=True)
class MeterReading:
    power_kw: float
    age_s: float = 0.0
    """Site seconds from the reading to the frame."""
    import_kwh: float | None = None
    """None if the meter has no such counter, or it has just jumped. Between jumps it only rises."""
    export_kwh: float | None = None
    counters_age_s: float = 0.0
    """The counters are read less often than the power."""


@dataclass(slots=True)
class BatteryReading:
    power_kw: float
    soc: float
    """0 to 1, as reported, so it may be slightly outside."""
    age_s: float = 0.0
    controllable: bool = True
    """False while the gateway will not or cannot command it: read-only, wrong sign, failing writes."""
    released: bool = False
    """Running on its own control rather than on a setpoint."""
    max_charge_kw: float | None = None
    """The device's rating or the installer's limit, where it reports one."""
    max_discharge_kw: float | None = None
    floor_soc: float = 0.0
    """The installer's reserve, below which the device will not discharge."""
    response_s: float = 2.0
    """From a setpoint being sent to a reading that shows it: the device's lag plus its poll time."""
    flash_backed: bool = False
    holds_reserve: bool = False
    """The owner's reserve is written to the device."""
    off_grid: bool = False


@dataclass(slots=True)
class ChargerReading:
    """Of a charger that is connected."""

    plugged_in: bool
    power_kw: float | None = None
    """Its last meter value. 0 whenever its status says that nothing flows, and None while it is charging
    but has given no value since it began."""
    age_s: float = 0.0
    """Site seconds from that value to the frame."""
    wants_power: bool = True
    """False with no car, or with one that is full or waiting for its own timer. A paused car wants power."""
    controllable: bool = True
    """False while the gateway will not or cannot limit it: read-only, refusing limits or ignoring them."""
    limit_kw: float | None = None
    """The limit that it has accepted and that has not lapsed, the fallback included. None is no limit."""
    response_s: float = 7.0
    """From a limit being sent to the home's meter showing it."""
    can_pause: bool = True
    """False for one that is held at 6 A when told to pause."""


@dataclass(slots=True)
class InverterReading:
    """Of a solar inverter that can be curtailed now."""

    max_kw: float
    """Its AC rating, or the limit that was found set if that is lower."""
    response_s: float = 3.0
    """From a cap being sent to a reading that shows it."""


@dataclass(slots=True)
class HomeReading:
    """A device that has missed three polls, or reads implausibly, is None."""

    meter: MeterReading | None = None
    batteries: list[BatteryReading | None] = field(default_factory=list)
    """One entry for each of the home's batteries, in the site file's order."""
    solar_kw: float | None = None
    """Positive when generating."""
    ev_kw: float | None = None
    """From the EV meter. Without one, the controller takes the charger's reading."""
    charger: ChargerReading | None = None
    inverter: InverterReading | None = None


class Telemetry(Message):
    run: str
    """New each time a gateway takes the site."""
    seq: int
    time: float
    """Site time, which can step."""
    uptime_s: float
    """Site seconds since the run began, which never steps."""
    tick_s: float
    homes: dict[str, HomeReading]
    transformer: MeterReading | None = None
    alarms: list[Alarm] = Field(default_factory=list)
