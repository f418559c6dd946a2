"""A study's air temperatures, as the dated values that an operator would have posted."""

from os import PathLike

import numpy as np

from cobatt.errors import InputError
from cobatt.profiles.ambient import read_ambient
from cobatt.profiles.model import Profiles
from cobatt.profiles.options import DateOrder, Options
from cobatt.site.model import Site
from cobatt.site.schedule import DatedAmbient
from cobatt.units import DAY_S, STEP_S, utc


def dated_ambient(
    path: str | PathLike[str], site: Site, during: Profiles, date_order: DateOrder | None
) -> tuple[tuple[DatedAmbient, ...], list[str]]:
    """The mean of each half hour that the file covers, to a day past the period, and notes on the file."""
    found = read_ambient(path, Options(site.timezone, date_order=date_order))
    starts = np.arange(during.start, during.end + DAY_S, STEP_S)
    minutes = starts[:, None] + np.arange(30, STEP_S, 60)
    row = np.searchsorted(found.start, minutes, side="right") - 1
    known = (
        (row >= 0) & (minutes < found.end[row]) if len(found.start) else np.zeros(minutes.shape, dtype=bool)
    )
    counts = known.sum(axis=1)
    missing = int((counts[starts < during.end] == 0).sum())
    if missing == len(during.times):
        period = f"from {utc(during.start):%Y-%m-%d} to {utc(during.end):%Y-%m-%d}"
        raise InputError(f"--ambient: {path} has no temperature {period}")
    means_c = (found.ambient_c[row] * known).sum(axis=1) / np.maximum(counts, 1)
    dated = tuple(
        DatedAmbient(start=utc(start), end=utc(start + STEP_S), ambient_c=round(mean_c, 6))
        for start, mean_c in zip(starts[counts > 0].tolist(), means_c[counts > 0].tolist(), strict=True)
    )
    usual_c = site.transformer.ambient_c
    gap = f"{path} has no temperature for {missing:,} half hours, which count as {usual_c:g} C"
    return dated, [*found.notes, *([gap] if missing else [])]
