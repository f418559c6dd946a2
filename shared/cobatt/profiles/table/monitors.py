"""Telling by its readings that a column of one home's table is not what its heading was taken for.

Monitors and inverters use the same words for different things. `Power` may be what the panels made,
`Total` may include the car, and `Grid` may be positive for export or have a battery's flow in it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cobatt.profiles.readings import Channel, RawSeries, Source
from cobatt.profiles.table.behaviour import ON_KW, holds, is_daylight, night_and_noon
from cobatt.profiles.table.columns import ValueColumn
from cobatt.profiles.table.headings import Heading
from cobatt.profiles.table.rows import Table
from cobatt.profiles.table.timing import states_clock
from cobatt.profiles.table.unread import find_battery
from cobatt.reading.text import LineError, quote
from cobatt.units import Floats

_Flows = dict[Channel, RawSeries]
_METER: tuple[Channel, ...] = ("net", "import", "export")
_DARK_KW = 0.05
_FEWEST_DARK = 4


def usable_flows(
    table: Table, source: Source, values: Sequence[ValueColumn], raw_series: list[RawSeries]
) -> list[RawSeries]:
    """Leave out a meter that would spoil the load beside it, and refuse a table with no right load."""
    flows = _by_channel(raw_series)
    headings = {value.channel: table.headings[value.column] for value in values}
    if "load" in flows and (problem := _load_problem(headings["load"], flows)):
        raise LineError(table.header_line, problem)
    # The meter is then not used or, with no import or net, the load stands for its import.
    if flows.keys() >= {"load", "solar"} or not flows.keys() & {"import", "net"}:
        return raw_series
    if not (problem := _meter_problem(table, source, headings, flows)):
        return raw_series
    if "load" in flows:
        meter = ", ".join(quote(headings[channel].text) for channel in _METER if channel in flows)
        source.note(f"the load is read without {meter}, so with no solar: {problem}")
        return [raw for raw in raw_series if raw.channel not in _METER]
    if "solar" not in flows and (states_clock(table) or source.options.timezone in ("UTC", "Etc/UTC")):
        # Only the hour shows the sign to be wrong, and the zone given need not be the home's.
        source.note(f"if the home is in the zone {source.options.timezone}, {problem}")
        return raw_series
    raise LineError(table.header_line, problem)


def _by_channel(raw_series: list[RawSeries]) -> _Flows:
    """The likes of `pv1` and `pv2` add up, and an empty column is no flow at all."""
    flows: _Flows = {}
    for raw in raw_series:
        if not np.isnan(raw.power_kw).all():
            earlier = flows.get(raw.channel)
            flows[raw.channel] = replace(raw, power_kw=earlier.power_kw + raw.power_kw) if earlier else raw
    return flows


def _meter_problem(
    table: Table, source: Source, headings: dict[Channel, Heading], flows: _Flows
) -> str | None:
    if _is_reversed(flows):
        return (
            f"{quote(headings['net'].text)} is negative every night, so it seems to count export as "
            "positive. Change its sign, or split it into import and export"
        )
    if _is_balanced(flows) and (battery := find_battery(table, source, headings.values())):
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
    net = flows["net"]
    if "solar" in flows:
        return _is_negative(net.power_kw[np.abs(flows["solar"].power_kw) < _DARK_KW])
    if "load" in flows:
        # After dark a reversed meter mirrors what is used. Panels that cover twice the load do so by chance.
        used_kw = flows["load"].power_kw + (flows["ev"].power_kw if "ev" in flows else 0)
        mirrors = np.abs(net.power_kw + used_kw) < 0.1 * used_kw
        return bool(mirrors.sum() >= max(_FEWEST_DARK, 0.25 * np.isfinite(net.power_kw + used_kw).sum()))
    night_kw, noon_kw = night_and_noon(net)
    # A meter that exports by day as well may be a generator's.
    return _is_negative(night_kw) and noon_kw.mean() > ON_KW


def _is_negative(dark_kw: Floats) -> bool:
    known_kw = dark_kw[~np.isnan(dark_kw)]
    return bool(len(known_kw) >= _FEWEST_DARK and np.mean(known_kw < 0) >= 0.9)


def _is_balanced(flows: _Flows) -> bool:
    """Whether the load or the solar will be worked out from the other one and the meter."""
    if "solar" in flows:
        return True
    exports = "export" in flows and (flows["export"].power_kw > 0).any()
    return "load" in flows and bool(exports or ("net" in flows and (flows["net"].power_kw < 0).any()))
