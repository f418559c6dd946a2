"""Running one task for each site that this process holds the lease of."""

import asyncio
import hashlib
import logging
import time
from collections.abc import Callable, Collection, Coroutine
from functools import lru_cache

from prometheus_client import Gauge

from cobatt.bus.client import Bus
from cobatt.bus.connection import BusUnavailable
from cobatt.bus.deadline import Deadline
from cobatt.bus.leases import LEASE_S, Lease, LeaseLost
from cobatt.bus.presence import Presence
from cobatt.bus.setups import Setups
from cobatt_services.runtime.process import INSTANCE_NAME, RETRY_S, cancel

SiteWork = Callable[[Lease], Coroutine[None, None, None]]

_LONGEST_PAUSE_S = 10.0
_RENEW_BELOW_S = LEASE_S - 2
_SITES_HELD = Gauge("cobatt_sites_held", "Sites whose lease this process holds")

log = logging.getLogger(__name__)


async def serve_sites(
    bus: Bus, service: str, work: SiteWork, *, spread: bool = True, only: Collection[str] | None = None
) -> None:
    """Keep `work` running for this process's sites, until cancelled.

    `work` is cancelled, and awaited, when its lease ends or its site goes; if it returns or raises it is
    started again under a new lease. With `spread`, replicas share the sites out; without, the first to
    take a site keeps it and the rest stand by.
    """
    tasks: dict[str, asyncio.Task[None]] = {}
    try:
        async with bus.connection.dedicated() as own:
            setups, presence = Setups(own), Presence(own)
            while True:
                try:
                    wanted = {site for site in await setups.ids() if only is None or site in only}
                    if spread:
                        peers = frozenset(i.name for i in await presence.alive() if i.service == service)
                        wanted = {site for site in wanted if _assignee(site, peers) == INSTANCE_NAME}
                except BusUnavailable:
                    wanted = set(tasks)
                tasks = {site: task for site, task in tasks.items() if not task.done()}
                for site in wanted - tasks.keys():
                    tasks[site] = asyncio.create_task(_hold(bus, site, service, work))
                for site in tasks.keys() - wanted:
                    _cancel_once(tasks[site])
                await asyncio.sleep(2 * RETRY_S)
    finally:
        for task in tasks.values():
            _cancel_once(task)
        await asyncio.gather(*tasks.values(), return_exceptions=True)


def _cancel_once(task: asyncio.Task[None]) -> None:
    # A second cancellation would cut short the clean-up that releases batteries.
    if not task.cancelling():
        task.cancel()


@lru_cache(maxsize=65_536)
def _assignee(site: str, peers: frozenset[str]) -> str:
    """Rendezvous hashing: a replica that comes or goes moves only its own share of the sites."""
    return max(peers | {INSTANCE_NAME}, key=lambda peer: hashlib.sha256(f"{peer}/{site}".encode()).digest())


async def _hold(bus: Bus, site: str, service: str, work: SiteWork) -> None:
    """Work that keeps failing is tried less and less often, so that it cannot take the others' CPU."""
    pause_s = 2 * RETRY_S
    while True:
        began = time.monotonic()
        if await _hold_once(bus, site, service, work):
            return
        pause_s = 2 * RETRY_S if time.monotonic() - began > _LONGEST_PAUSE_S else pause_s
        await asyncio.sleep(pause_s)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)


async def _hold_once(bus: Bus, site: str, service: str, work: SiteWork) -> bool:
    """False if the work itself failed."""
    lease = bus.lease(site, service, INSTANCE_NAME)
    try:
        while not await lease.acquire():  # noqa: ASYNC110
            await asyncio.sleep(2 * RETRY_S)
        try:
            with _SITES_HELD.track_inprogress():
                await _work_while_held(lease, work)
        finally:
            await lease.release()
    except LeaseLost:
        log.warning("lost the lease", extra={"site": site})
    except BusUnavailable as error:
        log.debug("%s", error, extra={"site": site})
    except Exception:
        log.exception("work on the site failed, and will be started again", extra={"site": site})
        return False
    return True


async def _work_while_held(lease: Lease, work: SiteWork) -> None:
    task = asyncio.create_task(work(lease))
    try:
        while not await _ends_before_renewal(task, lease):
            if not lease.held:
                raise LeaseLost(lease.site)
            if lease.seconds_left < _RENEW_BELOW_S + 0.1:
                try:
                    await lease.renew()
                except BusUnavailable as error:
                    log.debug("could not renew the lease: %s", error, extra={"site": lease.site})
    finally:
        stopping = asyncio.create_task(cancel(task))
        try:
            await asyncio.shield(stopping)
        except asyncio.CancelledError:
            await stopping
            raise


async def _ends_before_renewal(task: asyncio.Task[None], lease: Lease) -> bool:
    """Work that writes renews the lease itself, so this sleeps until that would have to have failed."""
    soonest, due = time.monotonic() + 2 * RETRY_S, asyncio.Future[None]()
    deadline = Deadline(
        lambda: max(lease.seconds_left - _RENEW_BELOW_S, soonest - time.monotonic()),
        lambda: due.set_result(None),
    )
    try:
        await asyncio.wait([task, due], return_when=asyncio.FIRST_COMPLETED)
    finally:
        deadline.cancel()
    return task.done()
