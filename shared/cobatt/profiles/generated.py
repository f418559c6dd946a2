"""An invented street, for trying cobatt without a file.

The shapes are made up to look like a mild, sunny suburb at about 37 degrees north. They are fitted
to no data, so a result on them says nothing about a real street.
"""

import math
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from cobatt.profiles.grid.resampling import local_midnight
from cobatt.profiles.model import Profiles
from cobatt.units import DAY_S, HOUR_S, STEP_S, Floats

_STEP_H = STEP_S / HOUR_S
_HOURS = (np.arange(DAY_S // STEP_S) + 0.5) * _STEP_H
"""The middle of each step of a day, on the local clock."""
_LATITUDE = math.radians(37.5)
_HOUSEHOLD, _WEATHER, _LOAD, _CAR = range(4)
"""Separate random streams, so that nothing depends on which homes or days are asked for."""


@dataclass(frozen=True)
class _Household:
    key: tuple[int, int]
    base_kw: float
    evening_kw: float
    dinner_h: float
    cooling_kw: float
    solar_kw: float
    charger_kw: float
    arrival_h: float


def generate_street(
    homes: int = 12, *, start: date, days: int, seed: int = 0, timezone: str = "America/Los_Angeles"
) -> Profiles:
    """Half-hourly profiles for `h01`, `h02` and so on, from local midnight on `start`.

    Twelve homes overload a 25 kVA transformer nearly every evening, as their cars come home. A given home
    and day is the same whatever else is asked for.
    """
    zone = ZoneInfo(timezone)
    first = local_midnight(start, timezone) // STEP_S * STEP_S
    times = range(first, local_midnight(start + timedelta(days=days), timezone), STEP_S)
    clock = [datetime.fromtimestamp(time + STEP_S / 2, zone) for time in times]
    day_index = [(local.date() - start).days for local in clock]
    slot = [(local.hour * HOUR_S + local.minute * 60) // STEP_S for local in clock]
    # Where the clock is not on the half-hour grid, the last step reaches into one more day.
    dates = [start + timedelta(days=index) for index in range(days + 1)]
    sun = np.array([_sunshine(day, seed, zone) for day in dates])
    households = [_household(seed, index) for index in range(homes)]
    load = np.array([[_load(home, day) for day in dates] for home in households])
    solar = np.array([home.solar_kw * sun for home in households])
    ev = np.array([[_charging(home, day) for day in dates] for home in households])
    load, solar, ev = (power[:, day_index, slot].round(3) for power in (load, solar, ev))
    return Profiles(tuple(f"h{index + 1:02}" for index in range(homes)), first, STEP_S, load, solar, ev)


def _random(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng([seed % 2**64, *key])


def _household(seed: int, index: int) -> _Household:
    random = _random(seed, index, _HOUSEHOLD)
    return _Household(
        key=(seed, index),
        base_kw=random.uniform(0.3, 0.5),
        evening_kw=random.uniform(0.8, 1.3),
        dinner_h=random.uniform(18.2, 19.6),
        cooling_kw=random.uniform(0.6, 1.4) if index % 2 else 0.0,
        solar_kw=random.uniform(3.0, 4.8) if index % 6 != 4 else 0.0,
        charger_kw=7.2 if index % 3 != 2 else 0.0,
        arrival_h=17.2 + 4 * (index * 0.618 % 1),  # spread out, however few homes there are,
    )


def _summer(day: date) -> float:
    """From -1 at the December solstice to 1 at the June one."""
    return math.cos(2 * math.pi * (day.timetuple().tm_yday - 172) / 365.25)


def _bump(centre_h: float, width_h: float) -> Floats:
    return np.exp(-0.5 * ((_HOURS - centre_h) / width_h) ** 2)


def _sunshine(day: date, seed: int, zone: ZoneInfo) -> Floats:
    """Output per kW of panels that face south at 20 degrees, under one sky for the whole street."""
    random = _random(seed, day.toordinal(), _WEATHER)
    shift = datetime(day.year, day.month, day.day, 12, tzinfo=zone).dst() or timedelta()
    turn = np.cos((_HOURS - 12 - shift.total_seconds() / HOUR_S) * math.pi / 12)
    declination = math.radians(23.44) * _summer(day)

    def facing(latitude: float) -> Floats:
        cosine = (
            math.sin(latitude) * math.sin(declination) + math.cos(latitude) * math.cos(declination) * turn
        )
        return np.asarray(np.maximum(cosine, 0), dtype=np.float64)

    clear = 0.84 * facing(_LATITUDE - math.radians(20)) * facing(_LATITUDE) ** 0.25
    cloud = random.beta(0.8, 4.5 + 3 * _summer(day))
    return clear * np.clip(1 - cloud * random.uniform(0.5, 1.5, len(_HOURS)), 0.1, 1)


def _load(home: _Household, day: date) -> Floats:
    random = _random(*home.key, _LOAD, day.toordinal())
    weekend = day.weekday() >= 5
    season = _summer(day - timedelta(days=30))  # the weather lags the sun
    power = (
        home.base_kw
        + 0.6 * _bump(9.0 if weekend else 7.2, 1.0) * (1 - 0.4 * season)
        + (0.4 if weekend else 0.15) * _bump(13, 2.5)
        + home.evening_kw * _bump(home.dinner_h, 2.0) * (1 - 0.2 * season)
        + home.cooling_kw * _bump(16.5, 2.2) * max(season, 0)
    )
    appliances = random.exponential(0.8, len(_HOURS)) * (random.random(len(_HOURS)) < 0.15 * _bump(15, 4))
    return power * random.lognormal(0, 0.12, len(_HOURS)) + np.minimum(appliances, 2.5)


def _charging(home: _Household, day: date) -> Floats:
    """Today's charge, and whatever of yesterday's runs past midnight."""
    power = np.zeros(len(_HOURS))
    if not home.charger_kw:
        return power
    for days_ago in (0, 1):
        random = _random(*home.key, _CAR, day.toordinal() - days_ago)
        if random.random() < 0.9:
            plugged_h = home.arrival_h + random.normal(0, 0.6) - 24 * days_ago
            full_h = plugged_h + random.uniform(5, 11) / home.charger_kw
            overlap_h = np.minimum(_HOURS + _STEP_H / 2, full_h) - np.maximum(_HOURS - _STEP_H / 2, plugged_h)
            power += home.charger_kw * np.maximum(overlap_h, 0) / _STEP_H
    return power
