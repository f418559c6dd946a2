"""What a plan could not do. It is always made, and these say where it falls short."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from cobatt.messages.base import Alarm
from cobatt.planning.mpc.horizon import Outlook
from cobatt.planning.mpc.schedule import Course
from cobatt.units import Floats

_NOISE = 0.005
"""Of a capacity or a rating: less than this is not worth an alarm."""


def breach(outlook: Outlook, flow_kw: Floats) -> Iterator[Alarm]:
    limits = outlook.case.limits
    beyond_kw = np.maximum(flow_kw - limits.import_kw, -flow_kw - limits.export_kw)
    steps = np.flatnonzero(beyond_kw > _NOISE * outlook.rating_kw)
    if len(steps):
        first = steps[0]
        yield Alarm(
            "breach_expected",
            f"The batteries cannot hold the limit: the flow is expected to pass it by"
            f" {beyond_kw[first]:.3g} kW at {_clock(outlook, outlook.times[first])}.",
        )


def out_of_range(outlook: Outlook) -> Iterator[Alarm]:
    whole, floor_kwh = outlook.case.batteries, outlook.floor_kwh + outlook.shared_floor_kwh
    beyond_kwh = np.maximum(floor_kwh - whole.energy_kwh, whole.energy_kwh - whole.capacity_kwh)
    for row in np.flatnonzero(beyond_kwh > _NOISE * whole.capacity_kwh):
        charge, floor = (kwh[row] / whole.capacity_kwh[row] for kwh in (whole.energy_kwh, floor_kwh))
        yield Alarm(
            "charge_out_of_range",
            f"The battery is at {100 * charge:.0f} %, outside its range of {100 * floor:.0f} to 100 %."
            " The plan takes it no further out.",
            outlook.ids[row],
        )


def short_reserves(outlook: Outlook, retained: Course, by: float) -> Iterator[Alarm]:
    """Reserves that will not be full at the last step's end before `by`."""
    step = max(0, int((by - outlook.start) // outlook.step_s) - 1)
    when = _clock(outlook, outlook.start + (step + 1) * outlook.step_s)
    for row, energy_kwh in zip(retained.rows, retained.energy_kwh[:, step] + retained.floor_kwh, strict=True):
        short_kwh = outlook.owners[row].reserve_kwh - energy_kwh
        if short_kwh > _NOISE * outlook.case.batteries.capacity_kwh[row]:
            message = f"The reserve will still be {short_kwh:.3g} kWh short at {when}."
            yield Alarm("reserve_short", message, outlook.ids[row])


def _clock(outlook: Outlook, time: float) -> str:
    return f"{datetime.fromtimestamp(time, ZoneInfo(outlook.timezone)):%H:%M}"
