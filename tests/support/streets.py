"""Small profiles and sites for studies."""

import csv
from datetime import date

import numpy as np

from cobatt.profiles.generated import generate_street
from cobatt.profiles.grid.resampling import local_midnight
from cobatt.profiles.model import Profiles
from cobatt.site.model import Site
from cobatt.units import STEP_S, utc

ZONE = "America/Los_Angeles"
FIRST_DAY = date(2026, 7, 1)


def street(homes=4, days=2):
    return generate_street(homes, start=FIRST_DAY, days=days)


def steady(load_kw, *, homes=None, start=FIRST_DAY, steps=48, solar_kw=0.0, ev_kw=0.0):
    """Homes that each draw one of `load_kw` all the time."""
    load = np.array(load_kw, dtype=float)[:, None] * np.ones(steps)
    names = tuple(homes or (f"h{number:02}" for number in range(1, len(load) + 1)))
    return Profiles(names, local_midnight(start, ZONE), STEP_S, load, 0 * load + solar_kw, 0 * load + ev_kw)


def site_of(*homes, rating_kva=25, **fields):
    basics = {"id": "elm", "timezone": ZONE, "tariff": "pge-ev2a", "transformer": {"rating_kva": rating_kva}}
    return Site.model_validate(basics | {"homes": homes} | fields)


def save(profiles, path):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["timestamp", "home", "load_kw", "solar_kw", "ev_kw"])
        stamps = [utc(time).isoformat() for time in profiles.times]
        powers = np.stack([profiles.load_kw, profiles.solar_kw, profiles.ev_kw], axis=2).tolist()
        for home, rows in zip(profiles.homes, powers, strict=True):
            writer.writerows([stamp, home, *row] for stamp, row in zip(stamps, rows, strict=True))
    return path
