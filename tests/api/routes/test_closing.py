import csv
import io

from cobatt.bus.backup import restore_backup, write_backup
from cobatt.bus.client import Bus
from cobatt.messages.books import Books, OpenHalfHour
from cobatt.units import STEP_S, step_start
from tests.support.api import HOME, MINE, NEIGHBOUR, NOW, SITE, at, half_hour, refused
from tests.support.valkey import Valkey

CLOSE, STATEMENT = f"{SITE}/closed-periods", f"{SITE}/statement"
MORNING = {"from": at(-2), "to": at(-1)}


async def test_a_closed_period_never_changes_and_keeps_its_labels(api, tmp_path):
    site = await api.get(SITE)
    site["homes"][0]["name"] = "No. 1"
    await api.client.put(SITE, json=site | {"currency": "USD", "name": "Elm"})
    await api.record(3, {MINE: 4, NEIGHBOUR: -2})
    closed = await api.client.post(CLOSE, json=MORNING)
    assert (closed.status_code, closed.json()["total"]) == (201, 0.6)
    assert closed.json()["closed"].startswith("2026-01-15T20:10")

    await api.put_site(homes=[NEIGHBOUR], billing="community", currency="EUR")
    await api.record(4, {MINE: 9, NEIGHBOUR: 9})
    again = await api.client.post(CLOSE, json=MORNING)
    assert (again.status_code, again.json()) == (200, closed.json())
    assert await api.get(STATEMENT, params=MORNING) == closed.json()
    text = (await api.client.get(STATEMENT, params=MORNING | {"format": "csv"})).text
    row = next(csv.DictReader(io.StringIO(text)))
    labels = [row[name] for name in ("id", "name", "site_name", "currency", "start", "end", "amount")]
    assert labels == [MINE, "No. 1", "Elm", "USD", "2026-01-15T18:00:00Z", "2026-01-15T19:00:00Z", "0.6"]

    month, rest = await api.get(STATEMENT), await api.get(STATEMENT, params={"from": at(-1)})
    assert (month["closed"], month["total"]) == (None, round(0.6 + rest["total"], 2))
    assert [change["action"] for change in (await api.get(f"{SITE}/audit"))["changes"]].count(
        "period_closed"
    ) == 1

    await write_backup(api.bus, tmp_path / "backup")
    with Valkey(tmp_path / "other") as server:
        bus = Bus(server.url)
        await restore_backup(bus, tmp_path / "backup")
        (period,) = await bus.statements.periods("elm")
        assert (await bus.statements.closed("elm", period)).statement.total == 0.6
        await bus.close()


async def test_a_period_cannot_be_closed_twice_or_before_it_is_recorded(api):
    await api.client.post(CLOSE, json=MORNING)
    assert "18:00" in refused(await api.client.post(CLOSE, json={"from": at(-3), "to": at(-1.5)}), 409)
    refused(await api.client.post(CLOSE, json={"from": at(-1), "to": at(1)}), 422, "to")
    refused(await api.client.post(CLOSE, json={"from": at(-1), "to": at(-1)}), 422, "to")
    refused(await api.client.post(CLOSE, json={"from": "soon", "to": at(-1)}), 422, "from")
    await api.tick(books=Books(half_hour=OpenHalfHour(step_start(NOW) - STEP_S)))
    assert "19:30" in refused(await api.client.post(CLOSE, json={"from": at(-1), "to": at(0)}), 409)
    assert len((await api.get(CLOSE, headers=await api.owner()))["periods"]) == 1


async def test_a_household_that_moves_out_has_one_line_that_stays_and_the_next_has_nothing_of_theirs(api):
    await api.put_site(billing="community")
    leaver = await api.owner()
    await api.client.patch(f"{HOME}/retained", json={"fraction": 0.9}, headers=leaver)
    await api.client.patch(f"{HOME}/charging", json={"ready_by": "05:00"}, headers=leaver)
    await api.client.post(f"{HOME}/ev-charges", json={"start": at(9), "energy_kwh": 9, "power_kw": 7})
    await api.record(4, {MINE: 4, NEIGHBOUR: -2})
    await api.client.post(CLOSE, json=MORNING)
    await api.set_time(NOW + 60)
    assert (await api.client.post(f"{HOME}/move-out", json={"name": "New"})).status_code == 204
    refused(await api.client.get(HOME, headers=leaver), 401)

    account, figures = (await api.bus.setups.get("elm")).account(MINE), []
    for step, loads in enumerate(
        ({MINE: 1, account: 1, NEIGHBOUR: -2}, {account: 7, NEIGHBOUR: -9}, {account: 1})
    ):
        await api.set_time(NOW + (step + 1) * STEP_S)
        await api.tick(half_hours=[half_hour(step_start(NOW) + step * STEP_S, loads)])
        month = await api.get(STATEMENT)
        assert round(sum(line["amount"] for line in month["homes"]), 2) == month["total"]
        figures += [line for line in month["homes"] if line["moved_out"]]
        # A late record of the past must not move the line either.
        await api.tick(half_hours=[half_hour(step_start(NOW) - (9 + step) * STEP_S, {NEIGHBOUR: 1})])
        await api.put_site(billing="community", name=str(step))
    assert figures == [figures[0]] * 3
    assert (figures[0]["id"], figures[0]["meter_bill"]) == (MINE, 2.55)

    newcomer = await api.owner()
    (line,) = (await api.get(STATEMENT, headers=newcomer))["homes"]
    assert (line["meter_bill"], line["moved_out"]) == (1.35, None)
    assert (await api.get(STATEMENT, params=MORNING, headers=newcomer))["homes"] == []
    (row,) = (await api.get(f"{SITE}/history", headers=newcomer))["homes"]
    assert [kw for kw in row["net_kw"] if kw is not None] == [1, 7, 1]
    assert [row["id"] for row in (await api.get(f"{SITE}/history"))["homes"]] == [
        MINE,
        NEIGHBOUR,
        "h01/former",
    ]
    assert (await api.get(f"{HOME}/retained"))["fraction"] == 0.5
    assert (await api.get(f"{HOME}/ev-charges"))["ev_charges"] == []
    kinds = []
    async with api.events({**newcomer, "Last-Event-ID": "0"}) as stream:
        async for sent in stream:
            kinds += [sent.data["kind"]] if sent.event == "journal" else []
            if "moved_out" in kinds:
                break
    assert "retained_set" not in kinds


async def test_a_household_whose_move_out_was_undone_has_left_only_in_the_period_that_was_closed(api):
    await api.record(2, {MINE: 4, NEIGHBOUR: 1})
    await api.client.post(f"{HOME}/move-out")
    await api.set_time(NOW + 7200)
    period = {"from": at(-2), "to": at(1)}
    await api.client.post(CLOSE, json=period)
    await api.client.post(f"{SITE}/undo")
    for asked, gone in ((period, [MINE]), ({}, [])):
        lines = (await api.get(STATEMENT, params=asked))["homes"]
        assert [line["id"] for line in lines if line["moved_out"]] == gone
