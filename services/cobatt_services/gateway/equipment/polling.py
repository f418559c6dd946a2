"""What all devices share: a task of their own, so that a slow one holds up nothing else."""

import asyncio
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Iterator, Sequence
from typing import NamedTuple

from cobatt.devices.device import Device
from cobatt_services.gateway.drivers.driver import Driver
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.modbus.errors import DeviceError, Implausible, Unsuitable
from cobatt_services.gateway.modbus.link import Links
from cobatt_services.runtime.process import cancel

_MISSED_POLLS = 3
_PATIENCE_WALL_S = 1.0
"""A poll that is merely slow is not missed before this, however short the ticks."""
_GOOD_POLLS = 3
"""Before a device that read implausibly is believed again."""
_IDENTIFY_POLLS = 5

log = logging.getLogger(__name__)


class Trouble(NamedTuple):
    """An alarm, but for where the device is. The message follows the device's name in a sentence."""

    code: str
    message: str


class Polled(ABC):
    def __init__(
        self, device: Device, links: Links, timing: Timing, after: Sequence[asyncio.Task[None]]
    ) -> None:
        """Nothing is sent until `after` is done, which lets a device's earlier settings release it."""
        self.device, self._links, self._timing = device, links, timing
        self._link = links.join(device.address)
        self._driver: Driver | None = None
        self._must_identify = True
        self._poll: asyncio.Future[None] | None = None
        self._poll_began = 0.0
        self._due = -math.inf
        self._replies = 0
        self._waiting_since = 0.0
        """The uptime at which the present poll began, or the unit was last seen to answer."""
        self._failing_since: float | None = None
        self._missed = self._failed = self._doubted = 0
        self._trouble: Trouble | None = None
        self._must_act = self._started = False
        self._wake = asyncio.Event()
        self.idle = asyncio.Event()
        self._late = 0
        """Frames in a row that its poll was too slow for."""
        self._task = asyncio.create_task(self._run(after))

    @property
    def poll_s(self) -> float:
        return self._driver.layout.poll_s if self._driver else 0.0

    @property
    def unanswered_s(self) -> float:
        """For how long it has been asked and has given no reading. A unit that is only slow is answering."""
        since = self._failing_since
        if since is None and self._poll and self._is_overdue(0.0):
            since = self._waiting_since
        return 0.0 if since is None else self._timing.uptime() - since

    @property
    def is_prompt(self) -> bool:
        """Whether a frame should wait for its poll."""
        return self._late < _MISSED_POLLS and not (self._trouble and self._trouble.code == "device_offline")

    def note_speed(self, deadline: float, in_time: bool, _: object) -> None:
        """For the end of a poll that a frame would have waited for until `deadline`."""
        self._late = 0 if in_time or time.monotonic() <= deadline else self._late + 1

    def begin_poll(self) -> asyncio.Future[None] | None:
        """Start a poll if one is due and the last has ended. Returns its end."""
        now = self._timing.uptime()
        replies, self._replies = self._replies, self._link.replies(self.device.unit)
        if self._poll and replies != self._replies:
            self._missed, self._waiting_since, self._poll_began = 0, now, time.monotonic()
        if now < self._due:
            return None
        self._due = now + self.poll_s - self._timing.tick_s / 2 if self.poll_s > self._timing.tick_s else now
        self._missed += 1
        if self._poll:
            if self._missed >= _MISSED_POLLS and self._is_overdue(_PATIENCE_WALL_S):
                self._trouble = self._trouble or Trouble("device_offline", "has stopped answering.")
            return None
        self._poll, self._poll_began = asyncio.get_running_loop().create_future(), time.monotonic()
        self._waiting_since = now
        self._rouse()
        return self._poll

    def troubles(self) -> Iterator[Trouble]:
        if self._trouble:
            yield self._trouble

    async def close(self) -> None:
        try:
            await cancel(self._task)
            await self._let_go()
        finally:
            self._links.leave(self._link)

    @abstractmethod
    def _use(self, driver: Driver) -> None:
        """Adopt a device that has just been identified."""

    @abstractmethod
    async def _read(self) -> None: ...

    async def _act(self) -> None:  # noqa: B027
        """Write whatever is due."""

    async def _let_go(self) -> None:  # noqa: B027
        """Write whatever is owed before the link closes."""

    @property
    def _timeout_s(self) -> float:
        return self._driver.layout.timeout_s if self._driver else 0.0

    def _is_overdue(self, patience_s: float) -> bool:
        return time.monotonic() - self._poll_began > max(patience_s, self._link.round_s)

    def _rouse(self, act: bool = False) -> None:
        self._must_act |= act
        self.idle.clear()
        self._wake.set()

    async def _identify(self) -> None:
        driver = await Driver.identify(self.device, self._link)
        self._use(driver)
        self._driver, self._must_identify = driver, False

    async def _run(self, after: Sequence[asyncio.Task[None]]) -> None:
        if after:
            await asyncio.wait(after)
        self._started = True
        while True:
            await self._wake.wait()
            self._wake.clear()
            if self._must_act:
                self._must_act = False
                await self._guarded(self._act())
            if self._poll:
                await self._guarded(self._take_poll())
            if not self._wake.is_set():
                self.idle.set()

    async def _guarded(self, step: Awaitable[None]) -> None:
        try:
            await step
        except Exception:
            # One odd device must not stop the site. It goes offline, which also releases it.
            log.exception("failed on unit %d at %s", self.device.unit, self.device.url)
            self._trouble = Trouble("device_offline", "made the gateway fail; see the gateway's log.")
            self._rest()

    def _rest(self) -> None:
        self._due = max(self._due, self._timing.uptime() + _MISSED_POLLS * self._timing.tick_s)

    async def _take_poll(self) -> None:
        try:
            if self._must_identify:
                await self._identify()
            await self._read()
        except Implausible as error:
            self._doubted = _GOOD_POLLS
            message = f"reads implausibly: {error}; check its unit and profile with cobatt probe."
            self._fail(Trouble("implausible_reading", message), at_once=True)
        except Unsuitable as error:
            code = "implausible_reading" if self._driver else "device_offline"
            self._fail(Trouble(code, f"cannot be used: {error}."), at_once=True)
            self._rest()
        except DeviceError as error:
            self._fail(Trouble("device_offline", f"cannot be read: {error}."), at_once=False)
        else:
            self._missed = self._failed = 0
            self._failing_since = None
            self._doubted = max(self._doubted - 1, 0)
            if not self._doubted:
                self._trouble = None
        finally:
            if self._poll and not self._poll.done():
                self._poll.set_result(None)
            self._poll = None

    def _fail(self, trouble: Trouble, at_once: bool) -> None:
        self._failed += 1
        if self._failing_since is None:
            self._failing_since = self._waiting_since
        if at_once or self._trouble or not self._driver or max(self._failed, self._missed) >= _MISSED_POLLS:
            self._trouble = trouble
        if self._failed % _IDENTIFY_POLLS == _MISSED_POLLS:
            # It may come back with new firmware, and its models at other addresses.
            self._must_identify = True
