"""How an OpenADR server's events become a site's limits and prices, and outlast its failures."""

import asyncio
import gzip
from functools import partial

import pytest

from cobatt.bus.keys import SiteKeys
from cobatt_services.forecaster.openadr import http
from cobatt_services.forecaster.service import run_site
from cobatt_services.runtime.process import cancel
from cobatt_services.runtime.sites import serve_sites
from tests.support.api import NOW, SITE, at, refused
from tests.support.feed import EVENING, LIMIT, fillers
from tests.support.processes import eventually
from tests.support.vtn import SECRET, answer, event


@pytest.mark.slow
async def test_events_come_into_force_across_pages_and_go_when_cancelled_either_way(site, vtn):
    vtn.programs[:0] = [{"id": f"p{n}", "programName": f"rate-{n}"} for n in range(120)]
    later, price = event("later", at(3), "PT1H", LIMIT, 9), event("price", at(0), "PT1H", "PRICE", 2.5)
    vtn.events = [EVENING, *fillers(97), price, later]
    await site.start()
    feed = await site.limits_become((15, "openadr"), (9, "openadr"))
    assert [(own["end"], own["import"], own["export"]) for own in feed["prices"]] == [(at(1), 2.5, None)]
    assert (await site.api.get(f"{SITE}/limits"))["limits"] == feed["limits"]
    assert (await site.api.get(f"{SITE}/status"))["transformer"]["limit_kw"] == 15
    refused(await site.api.client.delete(f"{SITE}/limits/{feed['limits'][0]['id']}"), 409)
    revision = (await site.api.bus.setups.get("elm")).revision
    await site.polls()
    assert (await site.api.bus.setups.get("elm")).revision == revision
    assert (
        sum(request.query.get("skip") == "0" for request in vtn.requests if request.path == "/programs") == 1
    )

    await site.api.set_time(NOW + 600)
    vtn.events = [later | {"intervalPeriod": {"start": "0001-01-01", "duration": "PT0S"}}]
    assert (await site.limits_become())["prices"] == []
    (judged,) = (await site.api.get(f"{SITE}/compliance"))["limits"]
    assert (judged["source"], judged["end"][:19]) == ("openadr", at(1 / 6)[:19])


FAULTS = {
    "429 Too Many Requests": answer(429),
    "500 Internal Server Error": answer(500, {"detail": SECRET}),
    "503": answer(503),
    "403": answer(403),
    "did not finish answering": "stall",
    "broke off": answer(200, b"[]", length=999),
    "over 4 MiB": answer(200, b"[" + b" " * 5 * 2**20 + b"]"),
    "not JSON": answer(200, b"<html>"),
    "not a list": answer(200, {"events": []}),
    "is not JSON": answer(200, gzip.compress(b" " * 10**7 + b"[]"), Content_Encoding="gzip"),
    "objects with ids": answer(200, [None]),
    "no programID": answer(200, [{"id": "1"}]),
    "no end": answer(200, fillers(50)),
    "GET /events is not JSON": answer(200, b"[" * 100_000),
}


@pytest.mark.slow
async def test_no_failure_replaces_a_good_schedule_even_after_a_good_first_page(site, vtn, monkeypatch):
    await site.start()
    good = (await site.limits_become((15, "openadr")))["limits"]
    first_page = answer(200, [event("loose", at(0), "PT2H", LIMIT, 24, priority=0), *fillers(50)])
    for cause, reply in FAULTS.items():
        monkeypatch.setattr(http, "REQUEST_S", 0.5 if reply == "stall" else 20)
        vtn.fault = lambda r, reply=reply: (
            r.path == "/events" and (first_page if r.query["skip"] == "0" else reply)
        )
        feed = await site.until(lambda feed, cause=cause: cause in (feed["problem"] or ""))
        assert (feed["state"], feed["limits"]) == ("failing", good)
    await site.alarms_become("openadr_failing")
    vtn.fault = None
    assert (await site.until(lambda feed: feed["state"] == "ok"))["limits"] == good
    await site.alarms_become()


@pytest.mark.slow
async def test_the_forecaster_runs_the_client_and_goes_on_forecasting_while_the_server_stalls(site, vtn):
    vtn.fault, bus = lambda _: "stall", site.api.bus
    await site.api.put_site(openadr=vtn.config())
    await site.api.tick()
    forecasting = asyncio.create_task(
        serve_sites(bus, "forecaster", partial(run_site, bus, asyncio.Semaphore()))
    )
    await eventually(lambda: vtn.requests)
    await bus.connection.call("XADD", SiteKeys("elm")["replans"], "*", "urgency", "urgent")
    await eventually(lambda: bus.latest.forecast("elm"))
    await cancel(forecasting)
    assert (len(vtn.requests), (await site.feed())["state"]) == (1, "starting")


@pytest.mark.slow
async def test_what_is_not_acted_on_is_shown_and_taking_the_feed_away_leaves_nothing(site, vtn):
    vtn.events = [EVENING, event("shed", at(0), "PT1H", "SIMPLE", 2, eventName="Shed")]
    await site.start()
    (note,) = (await site.until(lambda feed: feed["not_acted_on"]))["not_acted_on"]
    assert (note["event_name"], note["what"], note["end"]) == ("Shed", "SIMPLE", at(1))
    await site.alarms_become("openadr_not_acted_on")
    await site.api.put_site()
    await site.alarms_become()
    assert (await site.feed())["state"] == "off"
    assert (await site.api.get(f"{SITE}/limits"))["limits"] == []


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["stopped", "failing"])
async def test_a_limit_missed_in_a_break_is_listed_and_one_found_late_is_not_called_kept(site, vtn, cause):
    known = event("known", at(0.5), "PT10M", LIMIT, 20)
    vtn.events = [known]
    await site.start(default_import_kw=22)
    await site.limits_become((20, "openadr"))
    if cause == "failing":
        vtn.fault = lambda _: answer(503)
        await site.until(lambda feed: feed["problem"])
    await site.stop()
    await site.unheard_for(7200 if cause == "stopped" else 1)
    vtn.fault = None
    await site.api.set_time(NOW + 7200)
    vtn.events = [known, event("missed", at(1), "PT30M", LIMIT, 9), event("late", at(1.5), "PT1H", LIMIT, 8)]
    await site.restart()
    await site.limits_become((8, "openadr"))
    await site.polls()
    await site.api.set_time(NOW + 7260)
    judged = (await site.api.get(f"{SITE}/compliance"))["limits"]
    assert [(x["import_kw"], x["judged_from"], x["kept"]) for x in judged if x["source"] == "openadr"] == [
        (20, at(0.5), None),
        (9, at(1), None),
        (8, at(1.5), None),
    ]
