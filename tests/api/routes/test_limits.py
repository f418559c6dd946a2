from tests.support.api import NOW, SITE, at, refused

PATH = f"{SITE}/limits"


async def post(api, start, end, **limits):
    return await api.client.post(PATH, json={"start": at(start), "end": at(end), **limits})


async def test_a_limit_is_in_force_from_its_start_until_it_ends_or_is_deleted(api):
    await api.tick()

    async def in_force():
        transformer = (await api.get(f"{SITE}/status"))["transformer"]
        return transformer["limit_kw"], transformer["export_limit_kw"]

    later, present = (await post(api, 1, 2, import_kw=15)).json(), (await post(api, 0, 1, import_kw=0)).json()
    export = (await post(api, 0, 9, export_kw=5)).json()
    assert (await api.get(PATH))["limits"] == [present, export, later]
    assert await in_force() == (0, 5)

    await api.set_time(NOW + 3600)
    assert await in_force() == (15, 5)
    assert (await api.client.delete(f"{PATH}/{later['id']}")).status_code == 204
    refused(await api.client.delete(f"{PATH}/{later['id']}"), 404)
    assert (await api.get(PATH))["limits"] == [export]
    assert (await api.client.delete(PATH)).status_code == 204
    assert await in_force() == (25, 25)


async def test_an_overlapping_reversed_past_or_empty_limit_is_refused_by_name(api):
    first = (await post(api, 5, 8, import_kw=15)).json()
    overlap = refused(await post(api, 7, 9, import_kw=10), 422, "start")
    assert all(part in overlap for part in ("overlaps", first["id"], at(5), at(8)))
    assert at(3) in refused(await post(api, 3, 2, import_kw=10), 422, "end")
    refused(await post(api, 2, 2, import_kw=10), 422, "end")
    assert at(0) in refused(await post(api, -3, -2, import_kw=10), 422, "end")
    refused(await post(api, 1, 2), 422, "import_kw")
    refused(await post(api, 1, 2, export_kw=-5), 422, "export_kw")
    assert (await api.get(PATH))["limits"] == [first]


async def test_a_delete_that_seems_to_mean_one_limit_does_not_lift_them_all(api):
    limit = (await post(api, 1, 2, import_kw=15)).json()
    refused(await api.client.delete(PATH, params={"id": limit["id"]}), 422)
    refused(await api.client.request("DELETE", PATH, json=limit), 422)
    refused(await api.client.delete(f"{PATH}/", follow_redirects=True), 404)
    assert (await api.get(PATH))["limits"] == [limit]


async def test_limits_that_have_ended_make_room_for_new_ones(api, monkeypatch):
    monkeypatch.setattr("cobatt_services.api.routes.limits.MAX_LIMITS", 1)
    await post(api, 0, 1, import_kw=15)
    assert "at most 1" in refused(await post(api, 1, 2, import_kw=15), 422)
    await api.set_time(NOW + 3600)
    assert (await post(api, 1, 2, import_kw=15)).status_code == 201
    assert len((await api.bus.setups.get("elm")).limits) == 1
