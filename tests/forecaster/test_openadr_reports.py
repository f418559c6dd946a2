"""Sending the reports that an OpenADR server asks for."""

import pytest

from cobatt.messages.books import Books, OpenHalfHour
from cobatt.units import step_start
from tests.support.api import MINE, NOW
from tests.support.feed import EVENING
from tests.support.processes import eventually
from tests.support.vtn import answer, event


@pytest.mark.slow
async def test_a_usage_report_waits_for_its_records_is_retried_and_is_sent_once(site, vtn):
    start = step_start(NOW) - 3600
    wanted = [{"payloadType": "USAGE", "aggregate": True}, {"payloadType": "DEMAND"}]
    vtn.events = [event("past", start, "PT30M", "PRICE", 0.1, 0.2, reportDescriptors=wanted)]
    await site.start()
    await site.api.tick(books=Books(half_hour=OpenHalfHour(start + 1800)))
    await site.polls()
    assert vtn.count("/reports") == 0

    vtn.fault = lambda request: request.path == "/reports" and answer(503)
    await site.api.record(2, {MINE: 7.0})
    await site.api.tick(books=Books(half_hour=OpenHalfHour(start + 3600)))
    assert "503" in (await site.until(lambda feed: feed["report_problem"]))["report_problem"]
    vtn.fault = lambda request: b"DEMAND" in request.body and answer(400)
    feed = await site.until(lambda feed: feed["not_acted_on"] and not feed["report_problem"])
    assert (feed["state"], feed["reports_sent"], feed["not_acted_on"][0]["what"]) == (
        "ok",
        1,
        "DEMAND report",
    )
    vtn.fault = None
    await site.restart()
    await site.polls(3)
    (report,) = vtn.reports
    (resource,) = report["resources"]
    assert (report["eventID"], report["clientName"]) == ("past", "elm-street")
    assert resource["resourceName"] == "AGGREGATED_REPORT"
    assert [(i["id"], i["payloads"][0]["values"]) for i in resource["intervals"]] == [(0, [3.5]), (1, [3.5])]


@pytest.mark.slow
async def test_reports_that_are_refused_or_stall_hold_up_no_reading_and_no_other_report(site, vtn):
    start = step_start(NOW) - 3600
    wanted = [{"payloadType": "DEMAND"}, {"payloadType": "USAGE"}]
    vtn.events = [event("past", start, "PT30M", "PRICE", 0.1, reportDescriptors=wanted)]
    vtn.fault = lambda request: b"DEMAND" in request.body and answer(500)
    await site.start()
    await site.api.tick(books=Books(half_hour=OpenHalfHour(start + 3600)))
    await site.until(lambda feed: feed["reports_sent"] == 1 and feed["report_problem"])
    vtn.fault, tried = lambda request: request.path == "/reports" and "stall", vtn.count("/reports")
    await eventually(lambda: vtn.count("/reports") > tried)
    vtn.events.append(EVENING)
    await site.limits_become((15, "openadr"))
    assert vtn.count("/reports") == tried + 1
