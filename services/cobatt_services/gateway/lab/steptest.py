"""Steps of setpoint on a testbed battery, and how quickly and closely its power follows them."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from cobatt.devices.device import Device
from cobatt.errors import InputError
from cobatt_services.gateway.drivers.battery_reader import BatteryReader, BatterySample
from cobatt_services.gateway.drivers.driver import Driver
from cobatt_services.gateway.equipment.commander import Bounds, Commander, rated
from cobatt_services.gateway.equipment.saved_state import SavedState
from cobatt_services.gateway.equipment.solar_share import SolarShare
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.lab.outcome import FailSafe, Outcome, Step
from cobatt_services.gateway.lab.probe import Finding
from cobatt_services.gateway.modbus.errors import DeviceError, Implausible
from cobatt_services.gateway.modbus.link import Link

_SHAPE = (0.0, 0.5, 1.0, 0.0, -0.5, -1.0, 0.0)
"""Charging comes first, so the battery ends where it began and never goes lower."""
_DEFAULT_SHARE = 0.25
_SOLAR_DEADBAND = 0.025
"""A hybrid's setpoint is written again once its solar has moved by this share of the largest step."""
_SAMPLE_S = 0.1
_RELEASE_TRIES = 3
_UNTIMED_WATCH_S = 60.0
_ENDED_SAMPLES = 3


@dataclass(frozen=True, slots=True)
class Steps:
    setpoints_kw: tuple[float, ...]
    hold_s: float
    bounds: Bounds
    """Also what the release gives back."""
    watch_s: float | None = None
    """For the test of the fail-safe: how long to wait, with nothing written, for the power to end."""


def plan_steps(
    found: Finding, power_kw: float | None, hold_s: float | None, fail_safe: bool = False
) -> Steps:
    """Raises `InputError` for a test that the device cannot safely be given."""
    battery, where = found.battery, f"unit {found.device.unit} at {found.device.url}"
    if battery is None:
        raise InputError(f"{where} is not a battery; cobatt probe shows what it is")
    if battery.control is None:
        raise InputError(f"{where} can only be read: its profile offers no way to command it")
    if battery.control.holds_off_grid and not battery.control.timer_s:
        raise InputError(
            f"{where} can only be read: it has no timer, and a setpoint would hold back its backup"
        )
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
    unrated_kw = max(power_kw, (battery.control.unlimited_w or 0.0) / 1000)
    timer_s = battery.control.timer_s
    return Steps(
        tuple(share * power_kw for share in _SHAPE),
        hold_s or 2 * found.settle_s,
        rated(battery.ratings, Bounds(unrated_kw, unrated_kw)),
        (timer_s or _UNTIMED_WATCH_S) + 3 * found.settle_s if fail_safe else None,
    )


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
        own_kw = (await reader.sample()).power_kw or 0.0
        run = _Run(reader, commander, steps, stop)
        for setpoint_kw in steps.setpoints_kw:
            if not stop.is_set():
                announce(setpoint_kw)
                outcome.steps.append(run.next_step(setpoint_kw))
                await run.hold(outcome.steps[-1])
        if steps.watch_s and not stop.is_set():
            # Against what the battery does on its own, so that the end of the setpoint shows.
            setpoint_kw = max(steps.setpoints_kw) * (-1 if own_kw > 0 else 1)
            announce(setpoint_kw)
            outcome.fail_safe = await run.abandon(run.next_step(setpoint_kw), steps.watch_s)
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


class _Run:
    def __init__(
        self, reader: BatteryReader, commander: Commander, steps: Steps, stop: asyncio.Event
    ) -> None:
        self._reader, self._commander, self._steps, self._stop = reader, commander, steps, stop
        self._began = time.monotonic()
        self._share = SolarShare(reader.most_port_kw, 2 * reader.driver.layout.response_s)
        self._last_kw: float | None = None

    def next_step(self, setpoint_kw: float) -> Step:
        from_kw, self._last_kw = self._last_kw, setpoint_kw
        return Step(setpoint_kw, time.monotonic() - self._began, from_kw)

    async def hold(self, step: Step) -> None:
        commander, steps = self._commander, self._steps
        largest_kw = max(steps.setpoints_kw)
        before_kw = (await self._sample()).power_kw or 0.0
        written_kw = math.inf
        while not step.samples or step.samples[-1][0] < step.start_s + steps.hold_s:
            port_kw = self._share.port_kw(step.setpoint_kw, steps.bounds.charge_kw)
            if abs(port_kw - written_kw) > _SOLAR_DEADBAND * largest_kw:
                await commander.command(written_kw := port_kw, steps.bounds)
            elif commander.keep_alive_due:
                await commander.keep_alive(steps.bounds)
            if (power_kw := await self._record(step)) is None:
                return
            if step.from_kw is not None and abs(power_kw) > abs(before_kw) + 2 * largest_kw:
                moved = f"it moved {power_kw:g} kW when asked for {step.setpoint_kw:g}"
                raise DeviceError(f"{moved}; check the profile's scales")
        if not await commander.read_back():
            raise DeviceError(
                "it did not keep its setpoint; is remote control allowed, and nothing else in charge?"
            )

    async def abandon(self, step: Step, watch_s: float) -> FailSafe | None:
        """Reach a setpoint, then only read, as a dead gateway would leave it. None if stopped first."""
        await self.hold(step)
        if self._stop.is_set():
            return None
        if not step.settled:
            raise DeviceError("its power never reached the setpoint, so the fail-safe could not be tested")
        commander = self._commander
        await commander.keep_alive(self._steps.bounds)
        test = FailSafe(step, commander.timer_s, time.monotonic() - self._began)
        while test.watched_s < watch_s and await self._record(step) is not None:
            test.watched_s = step.samples[-1][0] - test.silent_from_s
            last = step.samples[-_ENDED_SAMPLES:]
            if all(kw / step.setpoint_kw < 0.5 for _, kw in last):
                test.ended_after_s = last[0][0] - test.silent_from_s
                break
        return test

    async def _record(self, step: Step) -> float | None:
        """Wait for the next sample, and add it. None if the test is stopped first."""
        poll_s = self._reader.driver.layout.poll_s
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._stop.wait(), poll_s if poll_s > 1 else _SAMPLE_S)
            return None
        sample = await self._sample()
        if sample.power_kw is None or sample.off_grid:
            raise Implausible("it went off the grid" if sample.off_grid else "it gave no power")
        step.samples.append((sample.time - self._began, sample.power_kw))
        return sample.power_kw

    async def _sample(self) -> BatterySample:
        sample = await self._reader.sample()
        self._share.observe(sample, self._commander.power_kw, self._steps.bounds.discharge_kw)
        return sample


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
