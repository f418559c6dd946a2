"""A stand-in OpenADR server, and a site that follows it with the client's waits cut short."""

import logging

import pytest

from cobatt_services.forecaster.openadr import follower
from tests.support.api import running_api
from tests.support.feed import EVENING, Site
from tests.support.vtn import SECRET, Vtn


@pytest.fixture
async def vtn():
    async with Vtn([EVENING]).serving() as vtn:
        yield vtn


@pytest.fixture
async def site(bus, vtn, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setattr(follower, "LOOK_S", 0.05)
    monkeypatch.setattr(follower, "IDLE_LOOK_S", 0.05)
    monkeypatch.setattr(follower, "_pause_s", lambda *_: 0.05)
    async with running_api(bus) as api:
        site = Site(api, vtn)
        yield site
        await site.stop()
    logged = caplog.get_records("call")
    text = " ".join(logging.Formatter().format(record) for record in logged)
    assert not [record for record in logged if record.levelno >= logging.ERROR], text
    assert not [secret for secret in (SECRET, *vtn.tokens) if secret in text]
