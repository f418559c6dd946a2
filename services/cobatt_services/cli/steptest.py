"""`cobatt steptest`: steps of setpoint on a testbed battery."""

import json
import math
import os
import signal
import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cobatt.errors import InputError
from cobatt_services.cli.probe import InvertOption, JsonOption, ProfileOption, UnitOption, UrlArgument, find

if TYPE_CHECKING:
    from cobatt.devices.device import Device
    from cobatt_services.gateway.lab.outcome import Outcome
    from cobatt_services.gateway.lab.probe import Finding
    from cobatt_services.gateway.lab.steptest import Steps


def steptest(
    url: UrlArgument,
    unit: UnitOption = 1,
    profile: ProfileOption = None,
    invert: InvertOption = False,
    power_kw: Annotated[
        float | None, typer.Option(help="The largest step.", show_default="a quarter of the rating")
    ] = None,
    hold_s: Annotated[
        float | None, typer.Option(help="The length of each step.", show_default="to suit the profile")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="The plot.", show_default="steptest-TIME.html")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before moving power.")] = False,
    as_json: JsonOption = False,
    fail_safe: Annotated[
        bool, typer.Option("--fail-safe", help="Then stop writing, and see whether the power ends by itself.")
    ] = False,
) -> None:
    """Step a battery's setpoint, and measure its response time and error. It is always released."""
    import asyncio

    from cobatt_services.gateway.lab import steptest_report
    from cobatt_services.gateway.lab.steptest import plan_steps

    for flag, value in (("--power-kw", power_kw), ("--hold-s", hold_s)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{flag} must be a number above 0")
    report = report or Path(time.strftime("steptest-%Y%m%d-%H%M%S.html"))
    if report.is_dir() or not os.access(report if report.exists() else report.parent, os.W_OK):
        raise InputError(f"cannot write the plot to {report}; give another file with --report")
    found = find(url, unit, profile, invert)
    steps = plan_steps(found, power_kw, hold_s, fail_safe)
    _ask(found, steps, yes)

    began = datetime.now().astimezone()
    outcome = asyncio.run(_run(found.device, steps))
    if outcome.release_failure:
        _say(
            f"THE BATTERY MAY STILL HOLD A SETPOINT; check it now. Release failed: {outcome.release_failure}"
        )
    else:
        _say("The battery is released.")
    lines = [*steptest_report.table(outcome), *steptest_report.summary(outcome)]
    typer.echo(json.dumps(steptest_report.as_json(outcome)) if as_json else "\n".join(lines))
    if as_json and outcome.failure:
        _say(f"The test ended early: {outcome.failure}")
    if outcome.scored:
        report.write_text(steptest_report.page(outcome, found, began), encoding="utf-8")
        _say(f"The plot is in {report}")
    outlasted = outcome.fail_safe is not None and outcome.fail_safe.ended_after_s is None
    if outcome.failure or outcome.release_failure or outcome.response_s is None or outlasted:
        raise typer.Exit(1)


def _ask(found: "Finding", steps: "Steps", yes: bool) -> None:
    powers = ", ".join(f"{kw:g}" for kw in steps.setpoints_kw)
    _say(f"This moves real power through {found.name} at {found.device.url}, unit {found.device.unit}:")
    _say(f"{powers} kW (positive charges), for {steps.hold_s:g} s each. Ctrl-C stops and releases it.")
    if steps.watch_s:
        _say(f"Then one more step is left running, with nothing written, for up to {steps.watch_s:g} s.")
    control = found.battery.control if found.battery else None
    if control and control.grid_switches:
        _say("Its own setting for charging from the grid is switched on until the test ends.")
    if control and not control.timer_s:
        _say("It has no timer: if this program is killed, or the link is cut, it keeps its last setpoint.")
    if not yes:
        typer.confirm("Go ahead?", abort=True, err=True)


async def _run(device: "Device", steps: "Steps") -> "Outcome":
    import asyncio

    from cobatt_services.gateway.lab.steptest import run_steps

    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return await run_steps(device, steps, stop, lambda power_kw: _say(f"Setpoint {power_kw:g} kW"))


def _say(text: str) -> None:
    typer.echo(text, err=True)
