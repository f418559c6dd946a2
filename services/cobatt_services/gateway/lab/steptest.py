"""Steps of setpoint on a testbed battery, and how quickly and closely its power follows them."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from cobatt.devices.device import Device
from cobatt.errors import InputError
from cobatt_services.gateway.drivers.driver import BatteryReader, Driver
from cobatt_services.gateway.equipment.commander import Bounds, Commander
from cobatt_services.gateway.equipment.saved_state import SavedState
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.lab.probe import Finding
from cobatt_services.gateway.modbus.errors import DeviceError, Implausible
from cobatt_services.gateway.modbus.link import Link

_SHAPE = (0.0, 0.5, 1.0, 0.0, -0.5, -1.0, 0.0)
"""Charging comes first, so the battery ends where it began and never goes lower."""
_DEFAULT_SHARE = 0.25
_BAND = 0.1
"""A step has been answered once the power stays within this share of the step from its setpoint."""
_SAMPLE_S = 0.1
_RELEASE_TRIES = 3


@dataclass(frozen=True, slots=True)
class Steps:
    setpoints_kw: tuple[float, ...]
    hold_s: float
    bounds: Bounds


@dataclass(slots=True)
class Step:
    setpoint_kw: float
    start_s: float
    from_kw: float | None
    """The setpoint before. None for the first, which only brings the battery to rest."""
    samples: list[tuple[float, float]] = field(default_factory=list)
    """Seconds from the start of the test, and measured kW."""

    @property
    def settled(self) -> list[tuple[float, float]]:
        band_kw = _BAND * abs(self.setpoint_kw - (self.from_kw or 0.0))
        outside = [n for n, (_, kw) in enumerate(self.samples) if abs(kw - self.setpoint_kw) > band_kw]
        return self.samples[outside[-1] + 1 :] if outside else self.samples

    @property
    def response_s(self) -> float | None:
        return self.settled[0][0] - self.start_s if self.settled else None


@dataclass(slots=True)
class Outcome:
    steps: list[Step] = field(default_factory=list)
    failure: str | None = None
    """Why it ended early."""
    release_failure: str | None = None

    @property
    def scored(self) -> list[Step]:
        return [step for step in self.steps if step.from_kw is not None and step.samples]

    @property
    def response_s(self) -> float | None:
        """The slowest step's, or None if one never settled."""
        times = [step.response_s for step in self.scored]
        return None if None in times else max((t for t in times if t is not None), default=None)

    @property
    def rmse_kw(self) -> float | None:
        return _rms([kw - step.setpoint_kw for step in self.scored for _, kw in step.samples])

    @property
    def settled_rmse_kw(self) -> float | None:
        return _rms([kw - step.setpoint_kw for step in self.scored for _, kw in step.settled])

    @property
    def mirrored(self) -> bool:
        ends = [step.samples[-1][1] / step.setpoint_kw for step in self.scored if step.setpoint_kw]
        return bool(ends) and all(-1.3 < ratio < -0.7 for ratio in ends)


def _rms(errors: Sequence[float]) -> float | None:
    return math.sqrt(fmean(error**2 for error in errors)) if errors else None


def plan_steps(found: Finding, power_kw: float | None, hold_s: float | None) -> Steps:
    """Raises `InputError` for a test that the device cannot safely be given."""
    battery, where = found.battery, f"unit {found.device.unit} at {found.device.url}"
    if battery is None:
        raise InputError(f"{where} is not a battery; cobatt probe shows what it is")
    if battery.control is None:
        raise InputError(f"{where} can only be read: its profile offers no way to command it")
    if battery.sample.off_grid:
        raise InputError(f"{where} is off the grid")
    if battery.sample.soc is None or battery.sample.power_kw is None:
        raise InputError(f"{where} does not report both its charge and its power")
    limits = (battery.ratings.max_charge_kw, battery.ratings.max_discharge_kw)
    most_kw = min((limit for limit in limits if limit is not None), default=None)
    if power_kw is None:
        if not most_kw:
            raise InputError(f"{where} reports no rating, so give the largest step with --power-kw")
        power_kw = _DEFAULT_SHARE * most_kw
    if most_kw is not None and power_kw > most_kw:
        raise InputError(f"--power-kw {power_kw:g} is more than the {most_kw:g} kW that the device allows")
    bounds = Bounds(*(power_kw if limit is None else limit for limit in limits))
    return Steps(tuple(share * power_kw for share in _SHAPE), hold_s or 2 * found.settle_s, bounds)


async def run_steps(
    device: Device, steps: Steps, stop: asyncio.Event, announce: Callable[[float], None]
) -> Outcome:
    """The battery is released however this ends. Setting `stop` ends it early, but never cuts the release."""
    link, outcome = Link(device.address), Outcome()
    commander = None
    try:
        reader = BatteryReader(await Driver.identify(device, link))
        if reader.map.control is None:
            raise reader.driver.lacks("controls")
        await reader.read_settings()
        timing = Timing(time.monotonic, time.time, _SAMPLE_S)
        commander = Commander(reader.driver, reader.map.control, SavedState(), _keep_in_process, timing)
        await commander.take()
        began = time.monotonic()
        for setpoint_kw in steps.setpoints_kw:
            if stop.is_set():
                break
            announce(setpoint_kw)
            outcome.steps.append(Step(setpoint_kw, time.monotonic() - began, commander.power_kw))
            await _hold(reader, commander, steps, outcome.steps[-1], began, stop)
        outcome.failure = "it was interrupted" if stop.is_set() else None
    except DeviceError as error:
        outcome.failure = str(error)
    finally:
        if commander and commander.held:
            outcome.release_failure = await _release(commander, link, device.unit, steps.bounds)
        link.close()
    return outcome


async def _keep_in_process() -> bool:
    return True


async def _hold(
    reader: BatteryReader, commander: Commander, steps: Steps, step: Step, began: float, stop: asyncio.Event
) -> None:
    poll_s = reader.driver.layout.poll_s
    largest_kw = max(steps.setpoints_kw)
    before_kw = (await reader.sample()).power_kw or 0.0
    await commander.command(step.setpoint_kw, steps.bounds)
    while not step.samples or step.samples[-1][0] < step.start_s + steps.hold_s:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), poll_s if poll_s > 1 else _SAMPLE_S)
            return
        sample = await reader.sample()
        if sample.power_kw is None or sample.off_grid:
            raise Implausible("it went off the grid" if sample.off_grid else "it gave no power")
        step.samples.append((sample.time - began, sample.power_kw))
        if step.from_kw is not None and abs(sample.power_kw) > abs(before_kw) + 2 * largest_kw:
            moved = f"it moved {sample.power_kw:g} kW when asked for {step.setpoint_kw:g}"
            raise DeviceError(f"{moved}; check the profile's scales")
        if commander.keep_alive_due:
            await commander.keep_alive(steps.bounds)
    if not await commander.read_back():
        raise DeviceError(
            "it did not keep its setpoint; is remote control allowed, and nothing else in charge?"
        )


async def _release(commander: Commander, link: Link, unit: int, bounds: Bounds) -> str | None:
    failure = None
    for _ in range(_RELEASE_TRIES):
        link.hurry(unit)
        try:
            await commander.release(bounds)
        except DeviceError as error:
            failure = str(error)
        else:
            return None
    return failure
