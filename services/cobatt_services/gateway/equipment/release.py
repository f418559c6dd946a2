"""Seeing a release through: again and again while the gateway runs, and one last time as it stops."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable

from cobatt.devices.device import Device
from cobatt_services.gateway.equipment.polling import Trouble
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.modbus.errors import DeviceError, Silent, Unreachable
from cobatt_services.gateway.modbus.link import Link
from cobatt_services.runtime.process import cancel

Attempt = Callable[[], Awaitable[None]]
"""Raises `DeviceError` unless the device is seen to be released."""

RELEASE_FAILED = "release_failed"
LEFT_COMMANDED = Trouble(
    RELEASE_FAILED,
    "may still hold a command from before it lost control: true. Give it control: true until this alarm "
    "clears, or reset it by hand.",
)
_LAST_WALL_S = 4.0
_LAST_EXTENSIONS = 4

log = logging.getLogger(__name__)


class Release:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.trouble: Trouble | None = None
        self._failures, self._next_at = 0, -math.inf

    def reset(self) -> None:
        self._failures, self._next_at, self.trouble = 0, -math.inf, None

    async def try_if_due(self, attempt: Attempt, flash: bool, unreadable: bool) -> bool:
        """Whether the device is now released."""
        if self._timing.uptime() < self._next_at:
            return False
        try:
            await attempt()
        except DeviceError as error:
            if isinstance(error, Unreachable | Silent) and unreadable:
                ticks = 0  # Nothing is getting through, so nothing is being worn.
            else:
                self._failures += 1
                ticks = min(2**self._failures, 1024 if flash else 8)
            self._next_at = self._timing.uptime() + ticks * self._timing.tick_s
            self.trouble = Trouble(RELEASE_FAILED, f"could not be released: {error}.")
            return False
        self.reset()
        return True


async def release_at_last(attempt: Attempt, device: Device, link: Link, timeout_s: float) -> None:
    """A device that keeps answering, however slowly, is given longer than one that is silent."""

    failure: str | None = "no answer"

    async def twice() -> None:
        nonlocal failure
        for _ in range(2):
            link.hurry(device.unit)
            try:
                await attempt()
            except DeviceError as error:
                failure = str(error)
            else:
                failure = None
                return

    task = asyncio.create_task(twice())
    try:
        for _ in range(1 + _LAST_EXTENSIONS):
            replies = link.replies(device.unit)
            await asyncio.wait([task], timeout=max(_LAST_WALL_S, 2 * timeout_s))
            if task.done() or replies == link.replies(device.unit):
                break
        if failure:
            log.error("could not release unit %d at %s: %s", device.unit, device.url, failure)
    finally:
        await cancel(task)
