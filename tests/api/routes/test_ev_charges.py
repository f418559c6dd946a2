from tests.support.api import HOME, MINE, NEIGHBOUR, NOW, SITE, at, refused

PATH = f"{HOME}/ev-charges"
NOTICE = {"start": at(1), "energy_kwh": 22, "power_kw": 11}


async def test_a_notice_counts_once_and_is_listed_until_its_charge_ends(api):
    owner = await api.owner()
    first, again = [(await api.client.post(PATH, json=NOTICE, headers=owner)).json() for _ in range(2)]
    assert first == again == NOTICE | {"id": first["id"]}
    assert [charge.id for charge in (await api.bus.setups.get("elm")).ev_charges[MINE]] == [first["id"]]
    await api.set_time(NOW + 2.9 * 3600)
    assert await api.get(PATH) == {"ev_charges": [first]}
    await api.set_time(NOW + 3 * 3600)
    assert await api.get(PATH) == {"ev_charges": []}


async def test_an_owner_withdraws_their_own_notices_and_no_neighbours(api):
    owner, theirs = await api.owner(), f"{SITE}/homes/{NEIGHBOUR}/ev-charges"
    neighbours = (await api.client.post(theirs, json=NOTICE)).json()
    one, two = [(await api.client.post(PATH, json=NOTICE | {"start": at(n)})).json() for n in (1, 9)]
    refused(await api.client.delete(f"{PATH}/{neighbours['id']}", headers=owner), 404)
    assert (await api.client.delete(f"{PATH}/{one['id']}", headers=owner)).status_code == 204
    assert await api.get(PATH) == {"ev_charges": [two]}
    assert (await api.client.delete(PATH, headers=owner)).status_code == 204
    assert (await api.get(PATH), await api.get(theirs)) == ({"ev_charges": []}, {"ev_charges": [neighbours]})


async def test_a_bad_notice_names_its_field(api, monkeypatch):
    for field, value in (("start", at(-3)), ("energy_kwh", 0), ("power_kw", 11_000), ("power_kw", 0.01)):
        refused(await api.client.post(PATH, json=NOTICE | {field: value}), 422, field)
    monkeypatch.setattr("cobatt_services.api.routes.ev_charges.MAX_EV_CHARGES", 0)
    assert "at most 0" in refused(await api.client.post(PATH, json=NOTICE), 422)
    assert await api.get(PATH) == {"ev_charges": []}
