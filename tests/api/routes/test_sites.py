import asyncio

from cobatt.messages.base import Alarm
from tests.support.api import HOME, MINE, NEIGHBOUR, SITE, refused, site_body


async def test_a_site_reads_back_as_it_was_put_and_putting_that_again_changes_nothing(api):
    created = await api.client.put("/v1/sites/oak", json=site_body("oak", name="Oak Street"))
    read = await api.client.get("/v1/sites/oak")
    assert (created.status_code, read.json()["name"]) == (201, "Oak Street")
    assert (created.json(), created.headers["etag"]) == (read.json(), read.headers["etag"])
    assert (await api.client.put("/v1/sites/oak", json=read.json())).status_code == 200
    assert len((await api.get("/v1/sites/oak/audit"))["changes"]) == 1


async def test_of_two_edits_from_one_etag_only_one_is_stored(api):
    match = {"If-Match": (await api.client.get(SITE)).headers["etag"]}
    await api.client.patch(f"{HOME}/retained", json={"fraction": 0.9})
    answers = await asyncio.gather(
        *(api.client.put(SITE, json=site_body(name=name), headers=match) for name in ("A", "B"))
    )
    won, lost = sorted(answers, key=lambda answer: answer.status_code)
    refused(lost, 412)
    assert await api.get(SITE) == won.json()
    refused(await api.client.delete(SITE, headers=match), 412)
    refused(await api.client.put("/v1/sites/oak", json=site_body("oak"), headers={"If-Match": "*"}), 412)
    assert (await api.client.delete(SITE, headers={"If-Match": won.headers["etag"]})).status_code == 204


async def test_an_edit_keeps_owners_choices_and_the_audit_record_says_what_it_changed(api):
    await api.client.patch(f"{HOME}/retained", json={"fraction": 0.9})
    await api.put_site(homes=(MINE, "newcomer"), billing="community")
    assert (await api.get(f"{HOME}/retained"))["fraction"] == 0.9
    edit, choice = (await api.get(f"{SITE}/audit", params={"limit": 2}))["changes"]
    assert edit["detail"] == {
        "set": {"billing": "community"},
        "homes_added": ["newcomer"],
        "homes_changed": [],
        "homes_removed": [NEIGHBOUR],
        "changes": [
            "home next-door is removed, with its settings, books and tokens",
            'billing changes from "per_meter" to "community"',
            "home newcomer is added, and starts empty",
        ],
    }
    assert (choice["action"], choice["home"], choice["detail"]) == ("retained_set", MINE, {"fraction": 0.9})


async def test_a_bad_site_names_its_field_and_changes_nothing(api):
    before = await api.get(SITE)
    meter = {"url": "tcp://127.0.0.1:15020", "profile": "maps/meter.yaml"}
    for change, field in (
        ({"id": "oak"}, "id"),
        ({"timezone": "Mars/Olympus"}, "timezone"),
        ({"tariff": "tariffs/ours.yaml"}, "tariff"),
        ({"transformer": {"rating_kva": -1}}, "transformer.rating_kva"),
        ({"homes": [{"id": MINE, "batteries": [{"capacity": 5}]}]}, "homes[0].batteries[0].capacity"),
        ({"homes": [{"id": MINE, "meter": meter}]}, "homes[0].meter.profile"),
        ({"homes": []}, "homes"),
    ):
        refused(await api.client.put(SITE, json=site_body() | change), 422, field)
    assert await api.get(SITE) == before


async def test_removing_a_home_or_deleting_a_site_revokes_its_owners_tokens(api):
    await api.put_site("oak")
    mine, _, elsewhere = await api.owner(), await api.owner(NEIGHBOUR), await api.owner(site="oak")
    await api.put_site(homes=[MINE])
    left = {(token.site, token.home) for token in await api.bus.tokens.all()}
    assert left == {("elm", MINE), ("oak", MINE)}

    assert (await api.client.delete(SITE)).status_code == 204
    assert [token.site for token in await api.bus.tokens.all()] == ["oak"]
    refused(await api.client.delete(SITE), 404)
    refused(await api.client.get(HOME, headers=mine), 401)
    assert (await api.get(f"{SITE}/audit"))["changes"][0]["action"] == "site_deleted"
    refused(await api.client.get("/v1/sites/never/audit"), 404)
    await api.get("/v1/sites/oak", headers=elsewhere)


async def test_sites_are_listed_by_urgency_and_an_owner_gets_their_own(api):
    for site in ("alarmed", "exporting", "silent"):
        await api.put_site(site)
    await api.tick(power_kw=25.1)
    await api.tick("alarmed", alarms=[Alarm("meter_silent", "Silent.", NEIGHBOUR)])
    await api.tick("exporting", power_kw=-30)
    owner = await api.owner(site="alarmed")

    async def listed(**options):
        await api.services_present()
        return [(site["id"], site["urgency"]) for site in (await api.get("/v1/sites", **options))["sites"]]

    ranked = [("exporting", "critical"), ("silent", "critical"), ("alarmed", "warning"), ("elm", "ok")]
    assert await listed() == ranked
    assert await listed(params={"offset": 1, "limit": 2}) == ranked[1:3]
    assert await listed(headers=owner) == [("alarmed", "ok")]
