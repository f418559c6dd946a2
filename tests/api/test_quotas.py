import asyncio

from cobatt.site.model import MAX_HOMES
from cobatt_services.api.quotas import MAX_BODY_BYTES, MAX_DOCUMENT_BYTES, RequestRate, Slots, Turns
from tests.support.api import HOME, NEIGHBOUR, OPERATOR, SITE, refused, site_body
from tests.support.processes import eventually


async def answer_to_headers_alone(api, length):
    reader, writer = await asyncio.open_connection("127.0.0.1", api.client.base_url.port)
    head = f"PUT {SITE} HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer {OPERATOR}\r\n"
    writer.write(f"{head}Content-Length: {length}\r\n\r\n".encode())
    answer = await reader.readuntil(b"}")
    writer.close()
    return answer


async def test_an_oversized_body_is_refused_before_it_is_sent(api):
    answer = await answer_to_headers_alone(api, MAX_DOCUMENT_BYTES + 1)
    assert answer.startswith(b"HTTP/1.1 413")
    assert f"{MAX_DOCUMENT_BYTES:,} bytes".encode() in answer


async def test_a_body_of_unstated_length_is_refused_once_it_passes_the_limit(api):
    async def chunks():
        for _ in range(4):
            yield b" " * (MAX_BODY_BYTES // 2)
        yield b'{"fraction": 1}'

    refused(await api.client.patch(f"{HOME}/retained", content=chunks()), 413)
    assert (await api.get(f"{HOME}/retained"))["fraction"] == 0.5


async def test_a_body_that_never_comes_is_not_waited_for_for_ever(api, monkeypatch):
    monkeypatch.setattr("cobatt_services.api.access.MAX_BODY_S", 0.05)
    assert (await answer_to_headers_alone(api, 100)).startswith(b"HTTP/1.1 408")


async def test_the_largest_site_fits_and_one_more_home_does_not(api):
    homes = [f"h{n}" for n in range(MAX_HOMES + 1)]
    answer = await api.client.put(SITE, json=site_body(homes=homes))
    assert str(MAX_HOMES) in refused(answer, 422, "homes")
    await api.put_site(homes=homes[:-1])
    for route, days in (("history", 10), ("statement", 41)):
        answer = await api.client.get(f"{SITE}/{route}", params={"from": "2025-06-01"})
        assert f"at most {days} days" in refused(answer, 422, "from")


async def test_a_token_past_its_rate_is_refused_and_no_other_is(api):
    owner, neighbour = await api.owner(), await api.owner(NEIGHBOUR)
    api.context.rate = RequestRate(per_s=0.001, burst=5)
    answers = [await api.client.get("/v1/me", headers=owner) for _ in range(6)]
    assert [answer.status_code for answer in answers[:5]] == [200] * 5
    assert "requests a second" in refused(answers[5], 429)
    assert answers[5].headers["retry-after"] == "1"
    await api.get("/v1/me", headers=neighbour)


async def test_a_refused_token_is_let_in_again_as_its_bucket_drains(api):
    api.context.rate = RequestRate(per_s=20, burst=1)
    statuses = []

    async def refused_then_admitted():
        answers = await asyncio.gather(*(api.client.get("/v1/me") for _ in range(3)))
        statuses.append({answer.status_code for answer in answers})
        return 200 in statuses[-1] and any(429 in earlier for earlier in statuses[:-1])

    assert await eventually(refused_then_admitted)


async def test_a_burst_of_reads_shares_a_few_connections_to_redis(api):
    api.context.turns = Turns(at_once=2, patience_s=60)
    answers = await asyncio.gather(*(api.client.get(f"{SITE}/status") for _ in range(30)))
    assert {answer.status_code for answer in answers} == {200}
    assert (await api.bus.connection.call("INFO", "clients"))["connected_clients"] <= 2


async def test_a_server_that_is_too_busy_says_so_and_no_stream_or_slow_sender_makes_it_so(api):
    api.context.turns = Turns(at_once=1, patience_s=0.05)
    async with api.context.turns.take():
        assert "too busy" in refused(await api.client.get(SITE), 503)

    async def slowly():
        yield b'{"fraction":'
        await api.get(SITE)
        yield b"1}"

    async with api.events():
        assert (await api.client.patch(f"{HOME}/retained", content=slowly())).status_code == 200


async def test_open_streams_are_limited_and_closing_one_frees_its_place(api):
    api.context.streams = Slots("event streams open", in_all=2, per_owner=1)
    owner = await api.owner()

    async def opens():
        async with api.client.stream("GET", f"{SITE}/events", headers=owner) as answer:
            return answer.status_code == 200

    async with api.events(owner):
        assert "1 event streams" in refused(await api.client.get(f"{SITE}/events", headers=owner), 429)
        async with api.events():
            assert "2 event streams" in refused(await api.client.get(f"{SITE}/events"), 429)
    assert await eventually(opens)
