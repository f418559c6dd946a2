"""The default limit and the alarm that come when an OpenADR feed goes unread."""

import asyncio
from functools import partial

import pytest

from cobatt.openadr.state import MEMO
from cobatt_services.runtime.process import cancel
from cobatt_services.runtime.sites import serve_sites
from cobatt_services.virtualizer import feed_watch
from cobatt_services.virtualizer import service as virtualizer
from tests.support.api import NOW, SITE, at
from tests.support.feed import LIMIT
from tests.support.vtn import answer, event


@pytest.mark.slow
async def test_the_schedule_survives_a_restart_and_a_stall_brings_the_default_and_its_alarm(site, vtn):
    vtn.events = [event("now", "0001-01-01", "PT2H", LIMIT, 15)]
    await site.start(default_import_kw=20, default_export_kw=3)
    (limit,) = (await site.limits_become((15, "openadr")))["limits"]
    await site.stop()
    await site.unheard_for(3601)
    await site.api.set_time(NOW + 3600)
    vtn.fault = lambda _: "stall"
    await site.restart()
    assert (await site.limits_become((15, "openadr"), (20, "default")))["limits"][0] == limit
    await site.alarms_become("openadr_silent")
    transformer = (await site.api.get(f"{SITE}/status"))["transformer"]
    assert (transformer["limit_kw"], transformer["export_limit_kw"]) == (15, 3)

    await site.api.set_time(NOW + 5400)
    vtn.fault = None
    await site.restart()
    assert (await site.limits_become((15, "openadr")))["limits"] == [limit]
    await site.alarms_become()
    judged = (await site.api.get(f"{SITE}/compliance"))["limits"]
    assert [(line["source"], line["end"][:19]) for line in judged][1:] == [("default", at(1.5)[:19])]


@pytest.mark.slow
async def test_with_no_forecaster_the_virtualizer_adds_the_default_and_only_a_reading_ends_it(
    site, vtn, monkeypatch
):
    monkeypatch.setattr(feed_watch, "LOOK_S", 0.05)
    await site.start(default_import_kw=20)
    await site.limits_become((15, "openadr"))
    await site.stop()
    await site.api.set_time(NOW + 3600)
    control = asyncio.create_task(
        serve_sites(site.api.bus, "virtualizer", partial(virtualizer.run_site, site.api.bus), spread=False)
    )
    try:
        await asyncio.sleep(0.3)
        await site.limits_become((15, "openadr"))
        await site.unheard_for(3605)
        await site.limits_become((15, "openadr"), (20, "default"))
        await site.alarms_become("openadr_silent")
        await site.api.bus.memos.drop("elm", MEMO, "state")
        vtn.fault = lambda _: answer(503)
        await site.restart()
        assert len((await site.until(lambda feed: feed["state"] == "silent"))["limits"]) == 2
        vtn.fault = None
        await site.limits_become((15, "openadr"))
        await site.alarms_become()
    finally:
        await cancel(control)


@pytest.mark.slow
async def test_a_client_that_cannot_even_start_says_why_and_is_silent(site, monkeypatch, tmp_path):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "mistyped.pem"))
    await site.start(default_import_kw=20)
    assert "SSL_CERT_FILE" in (await site.until(lambda feed: feed["problem"]))["problem"]
    await site.stop()
    await site.unheard_for(3601)
    await site.restart()
    await site.limits_become((20, "default"))
    await site.alarms_become("openadr_silent")
