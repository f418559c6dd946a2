"""The OpenADR client's requests: paging, logging in, waiting, and whom it trusts."""

import contextlib
import ssl

import pytest
import trustme

from cobatt.site.openadr import OpenAdr
from cobatt_services.forecaster.openadr import follower, http
from cobatt_services.forecaster.openadr.server import Server
from tests.support.feed import EVENING, fillers
from tests.support.vtn import SECRET, VERSIONS, Vtn, answer


@contextlib.asynccontextmanager
async def client(config, tls=None):
    session = http.Session(OpenAdr(**config), tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
    try:
        yield Server(session, config.get("program"))
    finally:
        await session.close()


async def failure(config, tls=None):
    async with client(config, tls) as server:
        with pytest.raises(http.FeedError) as caught:
            await server.read(())
    assert SECRET not in str(caught.value)
    return caught.value


async def test_an_event_that_slips_between_two_pages_is_not_taken_for_cancelled(vtn):
    vtn.events = [*fillers(50), EVENING]
    vtn.fault = lambda request: (
        request.query.get("skip") == "50" and len(vtn.events) > 50 and not vtn.events.pop(0)
    )
    async with client(vtn.config()) as server:
        assert [found["id"] for found in (await server.read(["evening"]))[1]] == ["evening"]


@pytest.mark.parametrize("status", [401, 403])
async def test_an_expired_token_is_replaced_within_the_reading(vtn, status):
    vtn.bad_token_status = status
    async with client(vtn.config()) as server:
        for _ in range(2):
            await server.read(())
        vtn.tokens.clear()
        assert len((await server.read(()))[1]) == 1
    assert vtn.count("/auth/token") == 2


async def test_the_server_is_left_alone_for_as_long_as_it_asks(vtn):
    config = OpenAdr(**vtn.config(poll_s=600))
    for asked, pause_s in (
        ("900", 900),
        ("99999999", 3600),
        ("soon", 60),
        ("Fri, 01 Jan 2100 00:00:00 GMT", 3600),
    ):
        vtn.fault = lambda _, asked=asked: answer(429, Retry_After=asked)
        assert follower._pause_s(config, 0, await failure(vtn.config())) == pause_s
    assert follower._pause_s(config, 10, None) == 590


async def test_the_secret_and_the_token_reach_only_the_hosts_that_the_operator_named(vtn):
    async with Vtn().serving() as elsewhere:
        vtn.fault = lambda _: answer(307, Location=f"{elsewhere.url}/auth/token")
        assert "follows no redirect" in str(await failure(vtn.config()))
        vtn.fault = lambda request: (
            request.method == "GET" and answer(302, Location=f"{elsewhere.url}/events")
        )
        assert "follows no redirect" in str(await failure(vtn.config()))
        vtn.fault, vtn.versions, vtn.token_url = None, VERSIONS[1:], f"{elsewhere.url}/login"
        assert "give it as token_url" in str(await failure(vtn.config()))
        assert elsewhere.requests == []

        elsewhere.tokens = vtn.tokens
        async with client(vtn.config(token_url=vtn.token_url)) as server:
            assert len((await server.read(()))[1]) == 1
        assert [(r.path, r.headers.get("authorization")) for r in elsewhere.requests] == [("/login", None)]
    vtn.token_url = f"{vtn.url}/login"
    async with client(vtn.config()) as server:
        assert len((await server.read(()))[1]) == 1


async def test_a_wrong_login_or_program_is_named_and_a_public_server_needs_neither(vtn):
    assert "Check client_id and client_secret" in str(await failure(vtn.config(client_id="other")))
    assert "'feeder-13'. The server shows 'feeder-12'" in str(await failure(vtn.config(program="feeder-13")))
    vtn.public, vtn.requests = True, []
    async with client(vtn.config(program=None)) as server:
        assert len((await server.read(()))[1]) == 1
    assert [request.path for request in vtn.requests] == ["/programs", "/events"]
    vtn.programs.append({"id": "45", "programName": "feeder-13"})
    assert "Name one program" in str(await failure(vtn.config(program=None)))


@pytest.mark.slow
async def test_a_certificate_must_be_trusted_and_for_that_host(site, monkeypatch, tmp_path):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    async with Vtn([EVENING]).serving(tls) as site.vtn:
        await site.start()
        assert "not trusted" in (await site.until(lambda feed: feed["problem"]))["problem"]
        assert site.vtn.requests == []
        authority.cert_pem.write_to_path(tmp_path / "ca.pem")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        await site.restart()
        await site.limits_become((15, "openadr"))
        authority.issue_cert("vtn.example").configure_cert(tls)
        assert "mismatch" in (await site.until(lambda feed: feed["problem"]))["problem"]


async def test_the_stand_in_does_catch_a_request_that_breaks_a_specification(reference):
    async with Vtn(public=True).serving() as vtn:
        session = http.Session(OpenAdr(url=vtn.url), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        await session.get("/events", {"limit": 51, "active": "true"})
        await session.post("/reports", {"eventID": "1", "clientName": "x", "resources": []})
        await session.close()
        found, vtn.violations = [(version, fault) for version, _, fault in vtn.violations], []
    assert ("3.0.1", "unknown parameter active") in found
    assert ("3.0.1", '"programID" is a required property') in found
    assert ("3.1.0", "51 is greater than the maximum of 50") in found
