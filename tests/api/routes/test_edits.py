import asyncio
import json

import numpy as np
import pytest

from cobatt.bus.keys import SiteKeys
from cobatt.bus.presence import Instance
from cobatt.bus.setups import Held
from cobatt.messages.books import Counter
from cobatt.site.edits import accounts
from cobatt.site.model import Site
from cobatt.units import DAY_S, STEP_S, step_start
from cobatt.virtual.controller import Controller
from tests.support.api import HOME, MINE, NEIGHBOUR, NOW, SITE, at, refused, site_body
from tests.support.sites import idle_frame

UNDO = f"{SITE}/undo"
YESTERDAY = step_start(NOW) - DAY_S


def site_file(*arguments, **fields):
    return Site.model_validate(site_body(*arguments, **fields))


async def uploaded(api):
    net_kw, _ = await api.bus.archive.usage("elm", (MINE,), YESTERDAY, YESTERDAY + STEP_S)
    return np.nan_to_num(net_kw[0, 0])


@pytest.fixture
async def settled(api):
    """A household with a reserve, an upload and books in which more than its fraction is its own."""
    await api.client.patch(f"{HOME}/retained", json={"reserve_kwh": 3})
    await api.bus.archive.add_usage("elm", MINE, YESTERDAY, np.array([2.5]))
    setup = await api.bus.setups.get("elm")
    controller = Controller(setup)
    controller.tick(idle_frame(setup.site, 0), None)
    controller.books.homes[MINE].retained_kwh = 4.0
    return controller


async def test_a_mistyped_id_in_a_site_file_is_printed_audited_and_undone(api, settled, caplog):
    async def owners_kwh(seq):
        setup = await api.bus.setups.get("elm")
        settled.configure(setup)
        return settled.tick(idle_frame(setup.site, seq), None).status.homes[0].retained.energy_kwh

    token = await api.owner()
    await api.put_site(name="Set over the API")
    typo = site_file(homes=("h0l", NEIGHBOUR))
    preview = await api.bus.setups.preview_file(typo)
    await api.bus.setups.apply_file(typo, NOW)
    assert preview.changes == [
        "home h01 is removed, with its settings, books and tokens",
        'name changes from "Set over the API" to null',
        "home h0l is added, and starts empty",
    ]
    assert all(line in caplog.text for line in preview.changes)
    assert (await api.get(f"{SITE}/audit"))["changes"][0]["detail"]["changes"] == preview.changes
    assert await owners_kwh(1) == 2.5

    # Correcting the file is not an undo: the home starts empty.
    await api.bus.setups.apply_file(site_file(), NOW)
    assert (await owners_kwh(2), await uploaded(api)) == (2.5, 0)
    assert (await api.get(f"{HOME}/retained"))["reserve_kwh"] == 0

    await api.set_time(NOW + 29 * DAY_S)
    await api.client.patch(f"{SITE}/homes/{NEIGHBOUR}/retained", json={"fraction": 0.2})
    for _ in range(2):
        shown = await api.get(UNDO)
        assert (await api.client.post(UNDO)).json() == shown
    assert "home h01 comes back, with its settings and books" in shown["changes"]
    assert (await owners_kwh(3), await uploaded(api)) == (4, 2.5)
    assert (await api.get(f"{HOME}/retained"))["reserve_kwh"] == 3
    assert (await api.get(f"{SITE}/homes/{NEIGHBOUR}/retained"))["fraction"] == 0.2
    refused(await api.client.get(HOME, headers=token), 401)
    await api.bus.setups.apply_file(site_file(), NOW)
    assert (await api.get(SITE))["name"] == "Set over the API"

    await api.set_time(NOW + 31 * DAY_S)
    refused(await api.client.post(UNDO), 409)


async def test_a_deleted_site_comes_back_with_its_books(api, settled):
    await api.tick(books=settled.books)
    await api.client.post(f"{SITE}/limits", json={"start": at(1), "end": at(2), "import_kw": 5})
    before = await api.bus.setups.get("elm")
    await api.client.delete(SITE)
    assert 0 < await api.bus.connection.call("TTL", SiteKeys("elm")["undo"]) <= 30 * DAY_S
    await api.put_site()
    assert (await api.bus.latest.books("elm"), await uploaded(api)) == (None, 0)
    assert (await api.bus.setups.get("elm")).account(MINE) != MINE
    for _ in range(2):
        assert (await api.client.post(UNDO)).is_success
    after = await api.bus.setups.get("elm")
    assert (after.model_copy(update={"households": {}}), accounts(after)) == (
        before.model_copy(update={"revision": 1}),
        accounts(before),
    )
    settled.books.half_hour = None  # The deletion recorded it.
    assert (await api.bus.latest.books("elm"), await uploaded(api)) == (settled.books, 2.5)
    refused(await api.client.post(UNDO), 409)
    refused(await api.client.post("/v1/sites/nowhere/undo"), 404)


async def test_undoing_a_move_out_shuts_the_newcomer_out(api, settled):
    await api.client.post(f"{HOME}/move-out")
    newcomer = await api.owner()
    assert await uploaded(api) == 0
    assert (await api.client.post(UNDO)).json()["changes"] == ["home h01 goes back to its last household"]
    refused(await api.client.get(HOME, headers=newcomer), 401)
    assert ((await api.get(f"{HOME}/retained"))["reserve_kwh"], await uploaded(api)) == (3, 2.5)
    assert MINE not in (await api.bus.setups.get("elm")).former


@pytest.mark.parametrize("edit", ["put", "move-out", "deletion", "creation"])
async def test_an_undo_that_is_sent_again_with_its_etag_takes_back_nothing_more(api, edit):
    await api.put_site(name="Kept")
    if edit == "move-out":
        await api.client.post(f"{HOME}/move-out")
    if edit in ("deletion", "creation"):
        await api.client.delete(SITE)
    if edit in ("put", "creation"):
        await api.put_site(name="Mistake")
    match = {"If-Match": (await api.client.get(UNDO)).headers["etag"]}
    assert (await api.client.post(UNDO, headers=match)).status_code == 200
    once = await api.bus.setups.get("elm"), await api.get(UNDO)
    refused(await api.client.post(UNDO, headers=match), 412)
    assert (await api.bus.setups.get("elm"), await api.get(UNDO)) == once


async def test_an_undos_etag_does_not_fit_an_edit_that_is_made_in_the_undone_ones_place(api):
    await api.put_site(name="Mistake")
    match = {"If-Match": (await api.client.get(UNDO)).headers["etag"]}
    await api.client.post(UNDO, headers=match)
    await api.set_time(NOW + 1)
    await api.put_site(name="Kept")
    refused(await api.client.post(UNDO, headers=match), 412)
    assert (await api.get(SITE))["name"] == "Kept"


async def test_a_dry_run_shows_what_the_put_then_reports(api):
    body = site_body(name="Élm\r\n")
    body["homes"][0]["batteries"][0]["capacity_kwh"] = 12
    before = await api.bus.setups.get("elm")
    preview = (await api.client.post(f"{SITE}/preview", json=body)).json()
    assert await api.bus.setups.get("elm") == before
    assert preview["changes"][1] == "home h01: batteries[0].capacity_kwh changes from 10.0 to 12.0"
    assert json.loads((await api.client.put(SITE, json=body)).headers["cobatt-changes"]) == preview["changes"]
    many = await api.client.put(SITE, json=site_body(homes=[f"n{n}" for n in range(300)]))
    assert json.loads(many.headers["cobatt-changes"])[-1].startswith("and more")


@pytest.mark.parametrize(
    "equipment",
    [
        {"batteries": [{"device": {"url": "tcp://127.0.0.1:502", "control": True}}]},
        {"solar_meter": {"url": "tcp://127.0.0.1", "control": True}},
        {"charger": {"id": "CP-1", "max_kw": 7}},
    ],
)
async def test_no_two_sites_command_one_device(api, equipment):
    await api.bus.presence.beat(Instance("gateway", "of-all"))
    first, second = (site_body(site) | {"homes": [{"id": "h", **equipment}]} for site in ("ash", "oak"))
    answers = await asyncio.gather(*(api.client.put(f"/v1/sites/{b['id']}", json=b) for b in (first, second)))
    assert sorted(answer.status_code for answer in answers) == [201, 409]
    holder, other = (first, second) if answers[0].is_success else (second, first)
    assert repr(holder["id"]) in refused(
        await api.client.post(f"/v1/sites/{other['id']}/preview", json=other), 409
    )
    with pytest.raises(Held, match=f"belongs to the site '{holder['id']}'"):
        await api.bus.setups.apply_file(Site.model_validate(other), NOW)
    assert other["id"] not in await api.bus.setups.ids()
    await api.client.delete(f"/v1/sites/{holder['id']}")
    await api.bus.setups.apply_file(Site.model_validate(other), NOW)
    refused(await api.client.post(f"/v1/sites/{holder['id']}/undo"), 409)


async def test_streets_behind_gateways_of_their_own_may_use_the_same_addresses(api):
    async def put(site, **equipment):
        body = site_body() | {"id": site}
        body["homes"][0] |= equipment
        return await api.client.put(f"/v1/sites/{site}", json=body)

    for instance in await api.bus.presence.alive():
        await api.bus.presence.leave(instance)
    assert (await put("ash", charger={"id": "CP-1", "max_kw": 7})).status_code == 201
    await api.bus.setups.apply_file(site_file().model_copy(update={"id": "fir"}), NOW, served={"fir"})
    await api.bus.presence.beat(Instance("gateway", "west"), served={"elm", "yew"})
    await api.bus.presence.beat(Instance("gateway", "east"), served={"oak"})
    assert (await put("oak")).status_code == 201
    assert "'elm'" in refused(await put("yew"), 409)
    assert "CP-1" in refused(await put("box", charger={"id": "CP-1", "max_kw": 7}), 409)


async def test_a_household_that_comes_back_sees_and_pays_nothing_of_the_time_between(api, settled):
    settled.books.homes[MINE].counter = Counter(NOW, 100.0, 0.0)
    await api.tick(books=settled.books)
    await api.client.delete(SITE)
    await api.set_time(NOW + 60)
    await api.put_site()
    await api.client.patch(f"{HOME}/retained", json={"fraction": 0.9})
    await api.set_time(NOW + DAY_S)
    for _ in range(2):
        await api.client.post(UNDO)
    # The day was billed to the site that stood in, so the meter's counters must not bill it again.
    books = Controller(await api.bus.setups.get("elm"), await api.bus.latest.books("elm")).books
    assert (books.homes[MINE].retained_kwh, books.homes[MINE].counter) == (4, None)

    owner = await api.owner()
    await api.client.patch(f"{HOME}/retained", json={"fraction": 0.7})
    async with api.events({**owner, "Last-Event-ID": "0"}) as stream:
        async for sent in stream:
            if sent.event == "journal" and sent.data["kind"] == "retained_set":
                assert sent.data["time"][:16] == at(24)[:16]
                break
        else:
            pytest.fail("the owner's own change never came")


async def test_one_damaged_setup_keeps_no_other_site_from_being_listed_or_added(api):
    await api.bus.connection.call("HSET", SiteKeys("elm")["setup"], "stamp", "new", "json", "{}")
    await api.put_site("oak")
    assert [site["id"] for site in (await api.get("/v1/sites"))["sites"]] == ["oak"]


async def test_a_site_where_no_meter_answers_is_critical(api):
    await api.services_present()
    await api.tick(blind=True)
    assert (await api.get("/v1/sites"))["sites"][0]["urgency"] == "critical"
    transformer = (await api.get(f"{SITE}/status"))["transformer"]
    assert (transformer["power_kw"], transformer["estimated"]) == (None, True)


async def test_a_notice_of_more_than_the_home_can_draw_is_refused(api):
    notice = {"start": at(1), "energy_kwh": 30, "power_kw": 110}
    assert "22.2 kW" in refused(await api.client.post(f"{HOME}/ev-charges", json=notice), 422, "power_kw")
