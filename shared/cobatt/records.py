"""Half-hour records: the only past that forecasts, history and statements read."""

from dataclasses import dataclass

import numpy as np

from cobatt.units import STEP_S, Floats

HOME_COLUMNS = (
    "coverage",  # share of the half hour that is known; powers are means over that share
    "filled",  # the share, within coverage, that came from meter counters across a gap
    "net_kw",  # the home without its batteries
    "meter_kw",
    "ev_kw",  # NaN without an EV meter
    "retained_kw",
    "shared_kw",
    "retained_kwh",  # at the end
    "shared_kwh",  # at the end
    "shared_opening_kwh",
    "lent_kwh",  # shared capacity that was really in the pool, as a mean over the whole half hour
    "lent_charge_kw",  # likewise
    "lent_discharge_kw",  # likewise
    "efficiency",
    "bought_kwh",  # pool energy sold to the owner
    "bought_cost",  # at the import price when each sale was made
    "corrected_kwh",  # change to the owner's energy that made the books match the battery
    "deferred_kwh",  # retained charging or export that the guard held back
    "import_price",
    "export_price",
    "ev_held_kw",  # what the car would have drawn but for its limit, as a mean over the whole half hour
    "solar_held_kw",  # likewise the solar output that was curtailed
)
SITE_COLUMNS = (
    "coverage",
    "power_kw",  # through the transformer
    "other_kw",  # of homes that do not take part
    "limit_kw",
    "overload_kwh",  # tick by tick, in both directions
    "hot_spot_c",  # the highest
    "loss_of_life_pct",  # used in this half hour
    "import_price",
    "export_price",
)


@dataclass(frozen=True)
class HalfHour:
    """One closed half hour, with columns in the order above."""

    start: int
    homes: tuple[str, ...]
    home_values: Floats
    """Homes x HOME_COLUMNS."""
    site_values: Floats
    filled_at: int | None = None
    """Set on a supplement: flows from meter counters, for a part of the half hour that its record lacks."""


@dataclass(frozen=True)
class Records:
    """Consecutive half hours. Where nothing was recorded every column is NaN, coverage included."""

    start: int
    homes: tuple[str, ...]
    home: dict[str, Floats]
    """For each of HOME_COLUMNS: homes x steps."""
    site: dict[str, Floats]
    """For each of SITE_COLUMNS: steps."""

    @property
    def times(self) -> Floats:
        return self.start + STEP_S * np.arange(len(self.site["coverage"]), dtype=np.float64)


@dataclass(frozen=True)
class LoadHistory:
    """Past net load, measured or uploaded, as homes x steps. NaN marks a gap."""

    start: int
    homes: tuple[str, ...]
    net_kw: Floats
    ev_kw: Floats
    """The part of `net_kw` that was EV charging; NaN where that is not known."""
    other_kw: Floats
    """Load on the transformer that belongs to none of the homes, by step."""
    ev_held_kw: Floats | None = None
    """What each car would have drawn beyond `ev_kw` but for its limit. None, or NaN, is nothing."""
    solar_held_kw: Floats | None = None
    """Likewise the solar output that was curtailed."""


def gather(half_hours: list[HalfHour], start: int, end: int) -> Records:
    """Lay half hours out on the grid from `start` to `end`, for every home that any of them holds."""
    steps = max(0, (end - start) // STEP_S)
    inside = [record for record in half_hours if 0 <= (record.start - start) // STEP_S < steps]
    line_ups = dict.fromkeys(record.homes for record in inside)
    row = {home: i for i, home in enumerate(dict.fromkeys(home for homes in line_ups for home in homes))}
    rows = {homes: np.array([row[home] for home in homes], dtype=int) for homes in line_ups}
    home = np.full((len(HOME_COLUMNS), len(row), steps), np.nan)
    site = np.full((len(SITE_COLUMNS), steps), np.nan)
    for record in sorted(inside, key=lambda record: record.filled_at is not None):
        step, values = (record.start - start) // STEP_S, record.home_values.T
        if record.filled_at is None:
            site[:, step] = record.site_values
        else:
            values = _supplemented(home[:, rows[record.homes], step], values)
            site[:, step] = np.where(np.isnan(site[:, step]), record.site_values, site[:, step])
        home[:, rows[record.homes], step] = values
    return Records(
        start,
        tuple(row),
        dict(zip(HOME_COLUMNS, home, strict=True)),
        dict(zip(SITE_COLUMNS, site, strict=True)),
    )


def _supplemented(recorded: Floats, filled: Floats) -> Floats:
    """Both are columns x homes. A supplement only ever covers what is not covered yet."""
    had = np.nan_to_num(recorded[0])
    added = np.clip(1 - had, 0, filled[0])
    merged = np.where(np.isnan(recorded), filled, recorded)
    merged[0], merged[1] = had + added, np.nan_to_num(recorded[1]) + added
    flows = [HOME_COLUMNS.index(name) for name in ("net_kw", "meter_kw", "retained_kw", "shared_kw")]
    merged[flows] = (np.nan_to_num(recorded[flows]) * had + filled[flows] * added) / merged[0]
    return merged
