"""How a site is doing now: the controller's last word on it, and how far that can be trusted."""

import asyncio
import time
from dataclasses import dataclass, replace

from cobatt.bus.client import Bus
from cobatt.bus.clock import Clock
from cobatt.messages.base import Alarm
from cobatt.messages.setpoints import SETPOINT_TICKS
from cobatt.messages.status import HomeStatus, SiteStatus

_LEAST_STALE_WALL_S = 3.0
_WITHOUT = {
    "gateway": "no device is read or commanded",
    "forecaster": "no new plan is made",
    "optimizer": "no new plan is made",
    "virtualizer": "batteries run on their own control",
}


def is_stale(status: SiteStatus | None, clock: Clock) -> bool:
    """Once the setpoints that went with it have expired. A fast demo's ticks are too short to judge by."""
    oldest_s = max(SETPOINT_TICKS * clock.tick_s, _LEAST_STALE_WALL_S * clock.speed)
    return status is None or not clock.running or abs(clock.now() - status.time) > oldest_s


@dataclass(frozen=True)
class Live:
    now: float
    status: SiteStatus | None
    stale: bool
    missing: list[str]
    """Control services with no process."""

    @classmethod
    def of(cls, status: SiteStatus | None, clock: Clock, missing: list[str]) -> "Live":
        return cls(clock.now(), status, is_stale(status, clock), missing)

    @classmethod
    async def read(cls, bus: Bus, site: str) -> "Live":
        return cls.of(await bus.latest.status(site), bus.clock, await bus.presence.missing())

    @property
    def homes(self) -> dict[str, HomeStatus]:
        return {home.id: home for home in self.status.homes} if self.status else {}

    @property
    def plan_age_s(self) -> float | None:
        if self.status is None or self.status.plan_made is None:
            return None
        return max((self.now if self.stale else self.status.time) - self.status.plan_made, 0.0)

    @property
    def alarms(self) -> list[Alarm]:
        """The controller's, after those that it cannot raise because it may be what has stopped."""
        own = [
            Alarm("service_missing", f"The {service} is not running, so {_WITHOUT[service]}.")
            for service in self.missing
        ]
        if self.status is None:
            return [Alarm("status_stale", "Control of this site has not started."), *own]
        if self.stale:
            message = "Control has stopped. These are the last readings; batteries run on their own control."
            own.insert(0, Alarm("status_stale", message, since=self.status.time))
        return own + self.status.alarms


class Fleet:
    """Every site's status. Requests that come together, or close behind, share one reading of them."""

    _REUSED_S_PER_SITE = 0.003

    def __init__(self) -> None:
        self._reading = asyncio.Lock()
        self._sites: dict[str, Live] = {}
        self._good_until = 0.0

    async def read(self, bus: Bus) -> dict[str, Live]:
        """After a crash this may name a site that has no setup."""
        asked = time.monotonic()
        sites, missing = await bus.setups.ids(), await bus.presence.missing()
        async with self._reading:
            if asked >= self._good_until or sites != list(self._sites):
                # Each is judged as it is read, so that a long reading makes none look stale.
                self._sites = {site: Live.of(await bus.latest.status(site), bus.clock, []) for site in sites}
                self._good_until = time.monotonic() + min(self._REUSED_S_PER_SITE * (len(sites) - 1), 1.0)
            return {site: replace(live, missing=missing) for site, live in self._sites.items()}
