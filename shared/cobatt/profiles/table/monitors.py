"""Telling by its readings that a column of one home's table is not what its heading was taken for.

Monitors and inverters use the same words for different things. `Power` may be what the panels made,
`Total` may include the car, and `Grid` may be positive for export or have a battery's flow in it.
"""

import re
from collections.abc import Sequence

import numpy as np

from cobatt.profiles.readings import Channel, RawSeries
from cobatt.profiles.table.behaviour import ON_KW, holds, is_daylight, night_and_noon
from cobatt.profiles.table.columns import ValueColumn
from cobatt.profiles.table.headings import Heading
from cobatt.profiles.table.names import is_battery
from cobatt.profiles.table.rows import Table
from cobatt.reading.text import quote

_Flows = dict[Channel, RawSeries]


def misread(table: Table, values: Sequence[ValueColumn], raw_series: Sequence[RawSeries]) -> str | None:
    """What would be read wrongly and how to mend it, or None. `raw_series` has one for each of `values`."""
    flows = {raw.channel: raw for raw in raw_series}
    headings = {value.channel: table.headings[value.column] for value in values}
    if "load" in flows and (problem := _load_problem(headings["load"], flows)):
        return problem
    if flows.keys() >= {"load", "solar"}:  # the meter is then not used
        return None
    if _is_reversed(flows):
        return (
            f"{quote(headings['net'].text)} is negative every night, so it seems to count export as "
            "positive. Change its sign, or split it into import and export"
        )
    if _is_balanced(flows) and (battery := _battery(table, any(each.unit for each in headings.values()))):
        return (
            f"{quote(battery.text)} is not read, so the battery's flow would pass for load or solar. Give "
            "both a load and a solar column, or remove the battery's columns to accept that"
        )
    return None


def _load_problem(heading: Heading, flows: _Flows) -> str | None:
    load, name = flows["load"], quote(heading.text)
    if "ev" in flows and heading.words != {"load"} and holds(load.power_kw, flows["ev"].power_kw):
        return (
            f"{name} rises and falls with the EV, which would then count twice. Subtract the EV from it, or "
            "remove the EV's column; if it does not include the EV, rename it to load"
        )
    if heading.channel:
        return None
    if "solar" in flows and np.mean(load.power_kw < -ON_KW) > 0.05:
        return f"{name} is often negative, so the solar may be in it already. Rename it to net, or to load"
    if is_daylight(load) and not (load.power_kw < -ON_KW).any():
        return f"{name} is zero every night, like solar. Rename it to solar, or to load, with its unit"
    return None


def _is_reversed(flows: _Flows) -> bool:
    if "net" not in flows or flows.keys() >= {"import", "export"}:
        return False
    night_kw, noon_kw = night_and_noon(flows["net"])
    if not len(night_kw) or np.mean(night_kw < 0) < 0.9:
        return False
    # By itself, a meter that exports by day as well may be a generator's.
    return bool(flows.keys() & {"load", "solar"} or noon_kw.mean() > ON_KW)


def _is_balanced(flows: _Flows) -> bool:
    """Whether the load or the solar will be worked out from the other one and the meter."""
    if "solar" in flows:
        return True
    exports = "export" in flows and (flows["export"].power_kw > 0).any()
    return "load" in flows and bool(exports or ("net" in flows and (flows["net"].power_kw < 0).any()))


def _battery(table: Table, has_units: bool) -> Heading | None:
    """A column of a home battery's flow. An inverter with no battery writes one too, of zeros."""
    rows = (*table.sample, *table.last_rows())
    for column in table.columns("other"):
        heading = table.headings[column]
        is_flow = heading.unit or not (has_units or heading.has_foreign_unit)
        is_named = heading.channel != "ev" and is_battery(heading.name)
        if is_flow and is_named and any(re.search("[1-9]", row[column]) for row in rows):
            return heading
    return None
