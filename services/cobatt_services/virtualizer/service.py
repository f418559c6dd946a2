"""One loop for each leased site: wait for a frame, run the controller, commit."""

import time
from functools import partial

from prometheus_client import Histogram

from cobatt.bus.client import Bus
from cobatt.bus.leases import Lease
from cobatt.messages.base import Alarm
from cobatt.messages.books import Books
from cobatt.messages.plan import Plan
from cobatt.messages.telemetry import Telemetry
from cobatt.site.setup import SiteSetup
from cobatt.virtual.controller import Controller, Tick
from cobatt.virtual.replan import Replanner
from cobatt_services.runtime.settings import Settings
from cobatt_services.runtime.sites import serve_sites

BOOKS_EVERY_S = 5.0
"""Site time. They are also stored with every record, sale and change; a successor books the rest."""
NOTICES_EVERY_WALL_S = 3.0

_TICK_SECONDS = Histogram(
    "cobatt_tick_seconds",
    "From a frame's arrival at the virtualizer to its setpoints being stored",
    buckets=(0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1),
)


async def serve(bus: Bus, settings: Settings) -> None:
    await serve_sites(bus, "virtualizer", partial(run_site, bus))


async def run_site(bus: Bus, lease: Lease) -> None:
    """Any failure ends it, so that the next try starts from the stored books, not a half-made tick."""
    if setup := await bus.setups.get(lease.site):
        await _SiteLoop(bus, lease, setup, await bus.virtualizer_port(lease).books()).run()


class _SiteLoop:
    def __init__(self, bus: Bus, lease: Lease, setup: SiteSetup, books: Books | None) -> None:
        self._bus, self._site = bus, lease.site
        self._port = bus.virtualizer_port(lease)
        self._controller = Controller(setup, books)
        self._replanner = Replanner(lease.site)
        self._plan: Plan | None = None
        self._notices: list[Alarm] = []
        self._notices_due = 0.0
        self._stored_at, self._stored_revision = 0.0, -1

    async def run(self) -> None:
        while True:
            arrivals = await self._port.arrivals()
            if arrivals.setup_changed:
                if (setup := await self._bus.setups.get(self._site)) is None:
                    return
                self._controller.configure(setup)
            self._plan = arrivals.plan or self._plan
            if arrivals.frame and not self._controller.has_seen(arrivals.frame):
                with _TICK_SECONDS.time():
                    await self._commit(await self._tick(arrivals.frame))
            if time.monotonic() >= self._notices_due:
                self._notices = await self._bus.journal.alarms(self._site)
                self._notices_due = time.monotonic() + NOTICES_EVERY_WALL_S

    async def _tick(self, frame: Telemetry) -> Tick:
        try:
            self._controller.observe(frame)
        except Exception as error:
            await self._bus.journal.set_aside(
                self._site, "telemetry", frame.model_dump_json().encode(), repr(error)
            )
            raise
        try:
            return self._controller.decide(self._plan, self._notices)
        except Exception as error:
            if self._plan is None:
                raise
            # The guard must not go down with a plan that cannot be followed.
            await self._bus.journal.set_aside(
                self._site, "plan", self._plan.model_dump_json().encode(), repr(error)
            )
            self._plan = None
            return self._controller.decide(None, self._notices)

    async def _commit(self, tick: Tick) -> None:
        status, books = tick.status, None
        changed = tick.half_hours or tick.events or status.revision != self._stored_revision
        if changed or abs(status.time - self._stored_at) >= BOOKS_EVERY_S:
            books = self._controller.books
            self._stored_at, self._stored_revision = status.time, status.revision
        await self._port.commit(
            tick.setpoints, status, books, tick.half_hours, tick.events, self._replanner.due(status)
        )
