"""Take a site from the queue, plan it from its newest state, and publish the plan."""

import asyncio
import logging

from prometheus_client import Counter, Histogram

from cobatt.bus.client import Bus
from cobatt.bus.connection import BusUnavailable
from cobatt.bus.jobs import Job
from cobatt.errors import PlanningError
from cobatt.messages.base import Alarm
from cobatt.planning.mpc.planner import make_plan
from cobatt_services.runtime.process import INSTANCE_NAME, RETRY_S, give_way
from cobatt_services.runtime.settings import Settings

MOST_DELIVERIES = 3
"""A job that has outlived this many workers is taken to be what killed them."""
_FAILED = Alarm(
    "planning_failed", "No solver found a plan. The last valid one stays in force until it expires."
)
_FAILED_WALL_S = 900

_PLAN_SECONDS = Histogram(
    "cobatt_plan_seconds", "Time to make one plan", buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10)
)
_PLANS = Counter("cobatt_plans", "Plans attempted", ["outcome"])

log = logging.getLogger(__name__)


async def serve(bus: Bus, settings: Settings) -> None:
    give_way()
    while True:
        try:
            if job := await bus.jobs.take(INSTANCE_NAME):
                await handle(bus, job, settings.solver)
        except BusUnavailable:
            await asyncio.sleep(RETRY_S)


async def handle(bus: Bus, job: Job, solver: str) -> None:
    if job.deliveries > MOST_DELIVERIES:
        await bus.journal.set_aside(
            job.site, "planning", job.id, f"{MOST_DELIVERIES} workers did not finish it"
        )
    else:
        try:
            await _plan(bus, job.site, solver)
        except BusUnavailable:
            raise
        except PlanningError as error:
            log.error("no plan: %s", error, extra={"site": job.site})
            _PLANS.labels("failed").inc()
            await bus.journal.raise_alarm(job.site, _FAILED, _FAILED_WALL_S)
        except Exception as error:
            log.exception("planning failed", extra={"site": job.site})
            _PLANS.labels("failed").inc()
            await bus.journal.set_aside(job.site, "planning", job.id, repr(error))
    await bus.jobs.finish(job)


async def _plan(bus: Bus, site: str, solver: str) -> None:
    setup, forecast = await bus.setups.get(site), await bus.latest.forecast(site)
    status, previous = await bus.latest.status(site), await bus.latest.plan(site)
    if setup is None or forecast is None or status is None:
        return
    # After an edit of the homes or an outage, the virtualizer's next call brings inputs that agree.
    homes = {home.id for home in setup.site.homes}
    if not homes == forecast.homes.keys() == {home.id for home in status.homes}:
        return
    if not forecast.start <= status.time < forecast.start + 2 * forecast.step_s:
        return
    with _PLAN_SECONDS.time():
        plan = await asyncio.to_thread(make_plan, setup, status, forecast, previous, solver)
    await bus.latest.put_plan(plan, bus.clock.now())
    await bus.journal.clear_alarm(site, _FAILED.code)
    _PLANS.labels("made").inc()
