"""The forecaster's and the optimizer's parts in a plan, on a real server."""

import asyncio
import dataclasses

import numpy as np
import pytest

from cobatt.virtual.controller import Controller
from cobatt_services.forecaster.history import RecentLoad
from cobatt_services.forecaster.service import run_site
from cobatt_services.optimizer.service import handle
from cobatt_services.runtime.process import cancel
from tests.support.processes import eventually
from tests.support.sites import MIDNIGHT, idle_frame, make_setup, make_site


@pytest.fixture
async def job(bus):
    """What a virtualizer's call for a plan becomes."""
    await bus.setups.apply_file(make_site(), MIDNIGHT)
    virtualizer, forecaster = (bus.lease("street", name) for name in ("virtualizer", "forecaster"))
    assert await virtualizer.acquire()
    assert await forecaster.acquire()
    tick = Controller(make_setup()).tick(idle_frame(make_site(), 0), None)
    await bus.virtualizer_port(virtualizer).commit(tick.setpoints, tick.status, replan="urgent")
    task = asyncio.create_task(run_site(bus, asyncio.Semaphore(), forecaster))
    yield await eventually(lambda: bus.jobs.take("worker"))
    await cancel(task)


async def test_a_call_for_a_plan_ends_in_one_even_with_no_history(bus, job):
    await handle(bus, job, "piqp")
    assert (await bus.latest.plan("street")).step_at(MIDNIGHT) == 0
    assert await bus.connection.call("XLEN", job.stream) == 0


async def test_a_job_that_keeps_killing_workers_is_set_aside_with_an_alarm(bus, job):
    await handle(bus, dataclasses.replace(job, deliveries=4), "piqp")
    assert await bus.latest.plan("street") is None
    assert [alarm.code for alarm in await bus.journal.alarms("street")] == ["message_set_aside"]
    assert await bus.connection.call("XLEN", job.stream) == 0


async def test_an_older_plan_does_not_replace_a_newer_one(bus, job):
    await handle(bus, job, "piqp")
    plan = await bus.latest.plan("street")
    await bus.latest.put_plan(plan.model_copy(update={"made": plan.made - 10}), now=plan.made + 1)
    assert (await bus.latest.plan("street")).made == plan.made
    after_a_step_back = plan.model_copy(update={"made": plan.made - 200})
    await bus.latest.put_plan(after_a_step_back, now=plan.made - 199)
    assert (await bus.latest.plan(plan.site)).made == plan.made - 200


async def test_history_kept_in_memory_moves_on_and_takes_in_an_upload(bus):
    site, recent, start = make_site(), RecentLoad(bus.archive), int(MIDNIGHT)
    await bus.archive.add_usage("street", "h1", start - 1800, np.arange(10.0))
    assert (await recent.up_to(site, start + 5)).net_kw[0, -1] == 0
    assert list((await recent.up_to(site, start + 3700)).net_kw[0, -3:]) == [0, 1, 2]
    await bus.archive.add_usage("street", "h2", start, np.array([7.0]))
    assert (await recent.up_to(site, start + 3700)).net_kw[1, -2] == 7
