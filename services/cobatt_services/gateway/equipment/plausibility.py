"""Whether a battery's readings can be believed, and whether it does as it is told."""

from collections import deque
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from cobatt.site.model import Battery
from cobatt.units import HOUR_S
from cobatt_services.gateway.drivers.battery_reader import BatterySample, Ratings
from cobatt_services.gateway.equipment.polling import Trouble
from cobatt_services.gateway.modbus.errors import Implausible

SOC_RANGE = (-0.05, 1.05)
_SOC_JUMP = 0.1
_OVER_RATING = 4.0
"""A hybrid's AC reading includes its solar, so a reading may well pass the battery's rating."""

_CAPACITY_RATIO = 1.5
"""Usable and rated capacities differ, and cells age, but not by this much."""

_SIGN_WINDOW = 0.015
"""More than one step of a charge that is reported in whole percent."""
_SIGN_WINDOWS = 2

# Shares of the rated power.
_TOLERANCE = 0.1
_IDLE = 0.03
_FIRM = 0.15
# A device may taper or stop for its own reasons outside this range of charge.
_LOW_SOC, _HIGH_SOC = 0.2, 0.9


class Reading(NamedTuple):
    """A sample that passed, at its uptime."""

    time: float
    soc: float
    power_kw: float
    off_grid: bool
    on_grid: bool


def rating_kw(battery: Battery) -> float:
    return max(battery.max_charge_kw, battery.max_discharge_kw)


def plausible_reading(sample: BatterySample, battery: Battery, before: Reading | None) -> Reading:
    time, soc, power_kw = sample.time, sample.soc, sample.power_kw
    if soc is None or power_kw is None:
        raise Implausible(f"it gives no {'state of charge' if soc is None else 'power'}")
    if not SOC_RANGE[0] <= soc <= SOC_RANGE[1]:
        raise Implausible(f"its state of charge reads {100 * soc:.4g} %")
    most_kw = _OVER_RATING * rating_kw(battery)
    if abs(power_kw) > most_kw:
        raise Implausible(f"its power reads {power_kw:.4g} kW, against a rating of {rating_kw(battery):g} kW")
    if before:
        reach = _SOC_JUMP + most_kw * (time - before.time) / HOUR_S / battery.capacity_kwh
        if abs(soc - before.soc) > reach:
            raise Implausible(
                f"its state of charge jumped from {100 * before.soc:.0f} % to {100 * soc:.0f} %"
            )
    return Reading(time, soc, power_kw, sample.off_grid, sample.on_grid)


def nameplate_troubles(ratings: Ratings, battery: Battery) -> Iterator[Trouble]:
    """Where the device and the site file disagree. The site file's figures are the ones used."""
    if ratings.absurd_kw:
        given = " and ".join(f"{1000 * kw:g} W" for kw in dict.fromkeys(ratings.absurd_kw))
        yield Trouble(
            "rating_ignored", f"gives a rating of {given}, which is absurd, so the site file's is used."
        )
    own_kwh, site_kwh = ratings.capacity_kwh, battery.capacity_kwh
    if own_kwh and not 1 / _CAPACITY_RATIO < own_kwh / site_kwh < _CAPACITY_RATIO:
        message = f"says that it holds {own_kwh:.4g} kWh, but capacity_kwh in the site file is {site_kwh:g}."
        yield Trouble("capacity_mismatch", message)


class SignCheck:
    """Compares the energy that the power adds up to with the way that the charge has moved."""

    def __init__(self) -> None:
        self.wrong = False
        self._start_soc: float | None = None
        self._energy_kwh = 0.0
        self._contrary = 0

    def observe(self, reading: Reading, before: Reading | None, capacity_kwh: float) -> None:
        if before is None or self._start_soc is None:
            self._start_soc, self._energy_kwh = reading.soc, 0.0
            return
        self._energy_kwh += (before.power_kw + reading.power_kw) / 2 * (reading.time - before.time) / HOUR_S
        moved = reading.soc - self._start_soc
        if abs(moved) < _SIGN_WINDOW:
            return
        # Standby loss and a recalibration move the charge with next to no power, and say nothing of signs.
        ratio = self._energy_kwh / (moved * capacity_kwh)
        if abs(ratio) > 0.3:
            self._contrary = self._contrary + 1 if (ratio < 0) != self.wrong else 0
        if self._contrary >= _SIGN_WINDOWS:
            self.wrong, self._contrary = not self.wrong, 0
        self._start_soc, self._energy_kwh = reading.soc, 0.0


class Conduct(Enum):
    OBEYS = auto()
    UNCLEAR = auto()
    """Too little was asked to tell, or the battery has a reason."""
    STRAYS = auto()
    MIRRORS = auto()
    """It delivers the setpoint with the opposite sign."""


class Excuses(NamedTuple):
    """Why a battery that is in order may not do as it is told."""

    floor_soc: float
    hybrid: bool
    sunlit: bool
    solar_only: bool
    """Its own switch for grid charging may be off, and it then charges from its own solar alone."""


class Obedience:
    """Judges measured power against every setpoint that the device may still be answering."""

    def __init__(self) -> None:
        self._setpoints: deque[tuple[float, float]] = deque(maxlen=1000)

    def commanded(self, time: float, power_kw: float) -> None:
        self._setpoints.append((time, power_kw))

    def released(self) -> None:
        self._setpoints.clear()

    def conduct(self, reading: Reading, settle_s: float, rated_kw: float, excuses: Excuses) -> Conduct:
        floor_soc, hybrid, sunlit, solar_only = excuses
        setpoints, settled = self._setpoints, reading.time - settle_s
        while len(setpoints) > 1 and setpoints[1][0] <= settled:
            setpoints.popleft()
        if not setpoints or setpoints[0][0] > settled:
            return Conduct.UNCLEAR
        low, high = min(kw for _, kw in setpoints) / rated_kw, max(kw for _, kw in setpoints) / rated_kw
        power = reading.power_kw / rated_kw
        charging, discharging = low > _FIRM, high < -_FIRM
        if (charging or discharging) and low - _IDLE <= -power <= high + _IDLE:
            return Conduct.MIRRORS
        near_empty = reading.soc < max(_LOW_SOC, floor_soc + 0.05)
        if power < min(low, 0.0) - _TOLERANCE:
            return Conduct.STRAYS
        if power > max(high, 0.0) + _TOLERANCE:
            # It may be storing solar that its inverter cannot pass, or protecting its cells.
            return Conduct.UNCLEAR if hybrid or reading.soc < max(floor_soc, 0.05) else Conduct.STRAYS
        if charging:
            return _delivery(power, excused=solar_only or reading.soc > _HIGH_SOC)
        if discharging:
            return _delivery(-power, excused=hybrid or sunlit or near_empty)
        return Conduct.UNCLEAR


def _delivery(share: float, excused: bool) -> Conduct:
    """Some of what was asked is a shortfall, for the controller to make up. Only none of it is a fault."""
    if share > _IDLE:
        return Conduct.OBEYS
    return Conduct.UNCLEAR if excused else Conduct.STRAYS
