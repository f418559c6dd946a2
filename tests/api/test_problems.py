from tests.support.api import HOME, SITE, refused, site_body

JSON = {"Content-Type": "application/json"}


async def test_a_body_that_is_not_json_says_so(api):
    path = f"{HOME}/retained"
    assert "character 13" in refused(
        await api.client.patch(path, content='{"fraction": }', headers=JSON), 400
    )
    assert "Content-Type" in refused(await api.client.patch(path, data={"fraction": "1"}), 415)
    assert "is required" in refused(await api.client.patch(path), 422)
    for body in (b"\xff\xfe\xfd", b"[" * 50_000, b'{"fraction": 1' + b"0" * 5000 + b"}"):
        refused(await api.client.patch(path, content=body, headers=JSON), 400)
    for body in (rb'{"\ud800": 1}', rb'{"mode": "\ud800"}', b'{"fraction": NaN}', b'{"fraction": 1e999}'):
        refused(await api.client.patch(path, content=body, headers=JSON), 422)


async def test_an_unknown_route_site_home_or_method_is_a_problem_too(api):
    assert "/docs" in refused(await api.client.get("/v1/nothing"), 404)
    assert "'oak'" in refused(await api.client.get("/v1/sites/oak/status"), 404)
    assert "'h99'" in refused(await api.client.get(f"{SITE}/homes/h99"), 404)
    answer = await api.client.post(SITE)
    refused(answer, 405)
    assert answer.headers["allow"] == "DELETE, GET, PUT"


async def test_a_body_with_a_thousand_mistakes_names_the_first_few(api):
    answer = await api.client.put(SITE, json=site_body() | {"homes": [{"id": 1, "x": 2}] * 500})
    assert refused(answer, 422, "homes[0].id").endswith("and more")
    assert len(answer.content) < 10_000


async def test_while_redis_is_down_requests_get_503_and_afterwards_nothing_is_lost(api, valkey):
    owner = await api.owner()
    await api.client.patch(f"{HOME}/retained", json={"fraction": 0.8}, headers=owner)
    valkey.kill()
    for answer in (
        await api.client.get(f"{SITE}/status"),
        await api.client.get("/readyz"),
        await api.client.patch(f"{HOME}/retained", json={"fraction": 0.1}, headers=owner),
    ):
        assert str(valkey.port) not in refused(answer, 503)
        assert answer.headers["retry-after"] == "1"
    assert (await api.client.get("/healthz")).status_code == 200

    valkey.start()
    while (answer := await api.client.get(f"{HOME}/retained", headers=owner)).status_code == 503:
        pass
    assert answer.json()["fraction"] == 0.8


async def test_a_fault_of_the_servers_own_gives_nothing_away(api):
    await api.bus.connection.call("SET", "cobatt:site:{elm}:status", "secret rubbish")
    assert "rubbish" not in refused(await api.client.get(f"{SITE}/status"), 500)
