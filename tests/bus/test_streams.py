import numpy as np
import pytest

from cobatt.bus.keys import SiteKeys
from cobatt.bus.leases import LeaseLost
from cobatt.messages.books import Books
from cobatt.records import HOME_COLUMNS, SITE_COLUMNS, HalfHour
from cobatt.virtual.controller import Controller
from tests.support.sites import MIDNIGHT, idle_frame, make_setup, make_site

START = int(MIDNIGHT)


def half_hour(start, value):
    home = np.full((1, len(HOME_COLUMNS)), value)
    home[:, 0] = 1
    return HalfHour(start, ("h1",), home, np.full(len(SITE_COLUMNS), value))


async def held(bus, service):
    lease = bus.lease("street", service)
    assert await lease.acquire()
    return lease


@pytest.fixture
async def commit(bus):
    await bus.setups.apply_file(make_site(), MIDNIGHT)
    tick = Controller(make_setup()).tick(idle_frame(make_site(), 0), None)
    port = bus.virtualizer_port(await held(bus, "virtualizer"))
    return lambda **more: port.commit(tick.setpoints, tick.status, **more)


async def test_a_lease_keeps_a_second_process_out_until_it_is_released(bus):
    first, second = await held(bus, "gateway"), bus.lease("street", "gateway")
    assert not await second.acquire()
    await second.release()
    await first.renew()
    await first.release()
    assert await second.acquire()


async def test_a_holders_new_term_ends_its_old_one_at_once(bus):
    old, new = (bus.lease("street", "gateway", "me") for _ in range(2))
    assert await old.acquire()
    assert await new.acquire()
    with pytest.raises(LeaseLost):
        await old.renew()


async def test_a_commit_without_the_lease_writes_nothing(bus, commit):
    await bus.connection.call("SET", SiteKeys("street").lease("virtualizer"), "another's")
    before = await bus.connection.keys("*")
    with pytest.raises(LeaseLost):
        await commit(books=Books(), half_hours=[half_hour(START, 1.0)], replan="urgent")
    assert await bus.connection.keys("*") == before


async def test_a_half_hour_is_stored_once_and_expires_in_400_days(bus, commit):
    await commit(half_hours=[half_hour(START, 1.5)])
    await commit(half_hours=[half_hour(START, 9.0), half_hour(START + 3600, 2.5)])
    records = await bus.archive.records("street", START, START + 5400)
    assert records.home["meter_kw"][0] == pytest.approx([1.5, np.nan, 2.5], nan_ok=True)
    days = await bus.connection.call("TTL", SiteKeys("street").records(START // 86400)) / 86400
    assert days == pytest.approx(400, abs=0.01)


async def test_uploads_merge_and_give_way_to_what_was_measured(bus, commit):
    await bus.archive.add_usage("street", "h1", START - 3600, np.array([1.0, 2.0, 3.0, 4.0]))
    await bus.archive.add_usage("street", "h1", START - 5400, np.array([0.0, np.nan, 7.0]))
    await commit(half_hours=[half_hour(START, 9.0)])
    history = await bus.archive.load_history("street", ("h1", "h2"), START - 5400, START + 5400)
    assert history.net_kw[0] == pytest.approx([0, 1, 7, 9, 4, np.nan], nan_ok=True)
    assert np.isnan(history.net_kw[1]).all()


async def test_a_backlog_is_skipped_to_the_newest_frame(bus):
    gateway = bus.gateway_port(await held(bus, "gateway"))
    virtualizer = bus.virtualizer_port(await held(bus, "virtualizer"))
    await gateway.publish(idle_frame(make_site(), 0))
    assert (await virtualizer.arrivals()).frame is None
    for seq in range(1, 30):
        await gateway.publish(idle_frame(make_site(), seq))
    assert (await virtualizer.arrivals()).frame.seq == 29
    assert await bus.connection.call("XLEN", SiteKeys("street")["telemetry"]) == 1


async def test_a_message_that_cannot_be_read_is_set_aside_with_an_alarm(bus):
    await bus.connection.call("XADD", SiteKeys("street")["plans"], "*", "json", '{"version": 2}')
    assert await bus.latest.plan("street") is None
    assert [alarm.code for alarm in await bus.journal.alarms("street")] == ["message_set_aside"]
    _, kept = await bus.connection.last_entry(SiteKeys("street")["set_aside"])
    assert kept[b"body"] == b'{"version": 2}'


async def test_an_urgent_job_goes_before_routine_ones_and_a_site_waits_once(bus):
    for site in ("a", "b", "a"):
        await bus.jobs.add(site, "routine")
    await bus.jobs.add("c", "urgent")
    taken = [await bus.jobs.take(f"worker{n % 2}") for n in range(4)]
    assert [job and job.site for job in taken] == ["c", "a", "b", None]


async def test_a_dead_workers_job_is_reclaimed_until_it_is_finished(bus):
    await bus.jobs.add("a", "routine")
    await bus.jobs.take("dead")
    job = await bus.jobs.take("alive", reclaim_ms=0)
    assert (job.site, job.deliveries) == ("a", 2)
    await bus.jobs.finish(job)
    assert await bus.connection.call("XLEN", job.stream) == 0
