"""Households, batteries and sites that go, with the real controller's books and records in the store."""

import asyncio
import time
from functools import partial

import pytest
from pytest import approx

from cobatt.bus.keys import SiteKeys
from cobatt.bus.leases import LEASE_S, LeaseLost
from cobatt.units import STEP_S, step_start
from cobatt.virtual.controller import Controller
from cobatt.virtual.recorder import Recorder
from cobatt_services.runtime.process import cancel
from cobatt_services.runtime.sites import serve_sites
from cobatt_services.virtualizer.service import run_site
from tests.support.api import HOME, MINE, NEIGHBOUR, NOW, SITE, at, refused, site_body
from tests.support.processes import eventually
from tests.support.sites import idle_frame

START = step_start(NOW)
MOVE_OUT, UNDO = f"{HOME}/move-out", f"{SITE}/undo"


async def control(api, first, last, change=lambda frame: None):
    """Tick each minute from `first` to `last` after `START`. Each home draws 6 kW, which is 0.03 a minute."""
    setup = await api.bus.setups.get("elm")
    controller = Controller(setup, await api.bus.latest.books("elm"))
    for minute in range(first, last + 1):
        await api.set_time(START + 60 * minute)
        frame = idle_frame(setup.site, minute, START + 60 * minute, load_kw=6)
        change(frame)
        tick = controller.tick(frame, None)
        await api.tick(
            homes=tick.status.homes, half_hours=tick.half_hours, events=tick.events, books=controller.books
        )


async def lines(api):
    return (await api.get(f"{SITE}/statement", params={"from": at(-1 / 6)}))["homes"]


async def bills(api):
    return [(line["id"], line["meter_bill"], bool(line["moved_out"])) for line in await lines(api)]


async def replace_site_after(api, minutes):
    """A site of one home runs for so long, and is then deleted and added again."""
    await api.put_site(homes=[MINE])
    await control(api, 0, minutes)
    assert (await api.client.delete(SITE)).status_code == 204
    await api.put_site(homes=[MINE])


async def sales(api):
    return [event for _, event in await api.bus.journal.events("elm", "0") if event.kind == "sale"]


async def test_a_repeated_move_out_changes_nothing(api):
    assert (await api.client.post(MOVE_OUT, json={"name": "New"})).status_code == 204
    newcomer, once = await api.owner(), await api.bus.setups.get("elm")
    await api.set_time(NOW + 600)
    assert at(0) in refused(await api.client.post(MOVE_OUT, json={"name": "New"}), 409)
    assert await api.bus.setups.get("elm") == once
    assert (await api.get(HOME, headers=newcomer))["name"] == "New"


async def test_a_home_changes_hands_again_after_an_undo_or_an_hour(api):
    for path in (MOVE_OUT, UNDO, MOVE_OUT):
        assert (await api.client.post(path)).is_success
    await api.set_time(NOW + 3601)
    assert (await api.client.post(MOVE_OUT)).status_code == 204


async def test_the_households_of_a_deleted_site_get_final_lines_up_to_its_last_minute(api):
    body = site_body(homes=[MINE])
    body["homes"][0]["name"] = "Old"
    await api.client.put(SITE, json=body)
    await control(api, 0, 40)
    await api.client.delete(SITE)
    await api.put_site(homes=[MINE])
    await control(api, 40, 61)
    assert await bills(api) == [(MINE, 0.6, False), (MINE, 1.2, True)]
    _, leaver = await lines(api)
    assert (leaver["name"], leaver["moved_out"][:16], leaver["missing_h"]) == ("Old", at(0.5)[:16], 0)
    # The month's statement stores the line, so a record that comes late does not change it.
    assert (await api.get(f"{SITE}/statement"))["homes"][1] == leaver
    await api.record(3, {MINE: 1})
    assert (await api.get(f"{SITE}/statement"))["homes"][1] == leaver


@pytest.mark.parametrize(
    ("undone", "resumed", "first", "second"),
    [(15, 15, 0.75, 0.15), (11, 11, 0.87, 0.03), (11, 12, 0.87, 0.03)],
)
async def test_no_minute_is_lost_or_billed_twice_when_a_deletion_is_undone(
    api, undone, resumed, first, second
):
    await replace_site_after(api, 10)
    await control(api, 10, undone)
    for _ in range(2):
        assert (await api.client.post(UNDO)).is_success
    await control(api, resumed, 31)
    assert await bills(api) == [(MINE, first, False), (MINE, second, True)]


async def test_counters_bill_no_other_sites_time_if_the_clock_is_set_back_before_an_undo(api):
    def counted(frame, set_back_s=0):
        """The gateway starts a new run for each site that it is given."""
        meter, frame.run = frame.homes[MINE].meter, f"run {set_back_s}"
        meter.import_kwh, meter.export_kwh = 6 * (frame.time + set_back_s - START) / 3600, 0.0

    await api.put_site(homes=[MINE])
    await control(api, 0, 20, counted)
    await api.client.delete(SITE)
    await api.put_site(homes=[MINE])
    await control(api, 20, 25, counted)
    await api.set_time(START + 600)
    for _ in range(2):
        assert (await api.client.post(UNDO)).is_success
    await control(api, 10, 31, partial(counted, set_back_s=900))
    assert await bills(api) == [(MINE, 1.2, False), (MINE, 0.15, True)]


async def test_a_deletion_records_the_gaps_that_were_still_being_filled(api):
    def counted(frame):
        meter = frame.homes[MINE].meter
        meter.import_kwh, meter.export_kwh = 0.1 * frame.seq, 0.0

    await api.put_site(homes=[MINE])
    await control(api, 0, 1, counted)
    await control(api, 600, 600, counted)
    assert (await api.bus.latest.books("elm")).fills
    await api.client.delete(SITE)
    await api.put_site(homes=[MINE])
    await api.set_time(START + 22 * STEP_S)
    assert await bills(api) == [(MINE, approx(18, abs=0.01), True)]


async def test_a_deletion_that_has_more_to_record_than_a_lease_lasts_goes_ahead(api, monkeypatch):
    def slowly(recorder, now, finish=Recorder.finish):
        time.sleep(LEASE_S + 0.5)
        return finish(recorder, now)

    monkeypatch.setattr(Recorder, "finish", slowly)
    await replace_site_after(api, 10)
    await api.set_time(START + STEP_S + 60)
    assert await bills(api) == [(MINE, 0.3, True)]


async def test_a_site_that_takes_a_deleted_ones_id_is_billed_in_full_after_the_clock_is_set_back(api):
    await replace_site_after(api, 40)
    await control(api, 10, 61)
    assert await bills(api) == [(MINE, 1.5, False), (MINE, 1.2, True)]


async def test_a_newcomer_sees_none_of_the_leavers_events_after_the_clock_is_set_back(api):
    await control(api, 100, 101)
    await api.client.patch(f"{HOME}/retained", json={"fraction": 1})
    await control(api, 102, 103)
    assert await sales(api)
    await api.set_time(NOW)
    await api.client.post(MOVE_OUT)
    await api.client.patch(f"{HOME}/retained", json={"fraction": 0.4})
    async with api.events({**await api.owner(), "Last-Event-ID": "0"}) as stream:
        first = await anext(sent.data async for sent in stream if sent.data.get("home") == MINE)
    assert first["kind"] == "moved_out"


async def test_a_newcomer_sees_neither_the_leavers_plan_nor_forecast_after_the_clock_is_set_back(api):
    await api.look_ahead({MINE: 1, NEIGHBOUR: 2})
    await api.set_time(NOW - 60)
    await api.client.post(MOVE_OUT)
    newcomer = await api.owner()
    for route in ("plan", "forecast"):
        assert (await api.get(f"{SITE}/{route}", headers=newcomer))["homes"] == []
        assert [home["id"] for home in (await api.get(f"{SITE}/{route}"))["homes"]] == [NEIGHBOUR]


async def test_a_household_sees_its_fresh_plan_and_forecast_though_the_gateways_clock_is_ahead(api):
    await api.client.post(MOVE_OUT)
    newcomer = await api.owner()
    await api.set_time(NOW + 305)
    await api.look_ahead({MINE: 1, NEIGHBOUR: 2})
    await api.set_time(NOW + 300)
    for route in ("plan", "forecast"):
        assert [home["id"] for home in (await api.get(f"{SITE}/{route}", headers=newcomer))["homes"]] == [
            MINE
        ]


async def test_a_site_with_damaged_books_can_still_be_deleted(api):
    await api.bus.connection.call("SET", SiteKeys("elm")["books"], "damaged")
    assert (await api.client.delete(SITE)).status_code == 204


async def test_only_a_deletion_that_goes_ahead_stops_the_virtualizer(api):
    lease = api.bus.lease("elm", "virtualizer")
    assert await lease.acquire()
    refused(await api.client.delete(SITE, headers={"If-Match": '"old"'}), 412)
    await lease.renew()
    await api.client.delete(SITE)
    await api.put_site()
    # It would otherwise store its own copy of the open half hour under the new site.
    with pytest.raises(LeaseLost):
        await lease.renew()


@pytest.mark.parametrize("batteries", [1, 2])
async def test_undoing_a_batterys_removal_gives_its_owner_back_their_energy(api, batteries):
    body = site_body()
    own = body["homes"][0]["batteries"]
    own += [own[0] | {"device": own[0]["device"] | {"unit": 3}}] * (batteries - 1)
    await api.client.put(SITE, json=body)
    await control(api, 0, 1)
    await api.client.patch(f"{HOME}/retained", json={"fraction": 0.1})
    del own[0]
    await api.client.put(SITE, json=body)
    await control(api, 2, 3)
    assert (await api.get(HOME))["retained"]["energy_kwh"] == approx(2.5 * (batteries - 1))
    await api.client.post(UNDO)
    await control(api, 4, 31)
    assert (await api.get(HOME))["retained"]["energy_kwh"] == approx(2.5 * batteries)
    records = await api.bus.archive.records("elm", START, START + STEP_S)
    home = {name: values[records.homes.index(MINE), 0] for name, values in records.home.items()}
    assert home["shared_opening_kwh"] + home["drift_kwh"] == approx(home["shared_kwh"])


async def test_an_owner_who_keeps_more_while_their_battery_is_removed_buys_the_pools_energy(api):
    await control(api, 0, 1)
    body = site_body()
    body["homes"][0]["batteries"] = []
    await api.client.put(SITE, json=body)
    await api.client.patch(f"{HOME}/retained", json={"fraction": 1})
    await control(api, 2, 3)
    await api.client.post(UNDO)
    await control(api, 4, 5)
    assert [sale.detail["energy_kwh"] for sale in await sales(api)] == [approx(2.5)]


async def test_a_battery_that_comes_back_in_anothers_place_has_its_own_books(api):
    body = site_body()
    own = body["homes"][0]["batteries"]
    full, low = own[0], own[0] | {"device": own[0]["device"] | {"unit": 3}}

    def charged(frame):
        for battery, reading in zip(own, frame.homes[MINE].batteries, strict=True):
            reading.soc = 0.9 if battery is full else 0.1

    for minute, own[:] in enumerate([[full, low], [full], [low]]):
        await api.client.put(SITE, json=body)
        await control(api, minute, minute, charged)
    assert ((await api.get(HOME))["retained"]["energy_kwh"], await sales(api)) == (approx(0.5), [])


async def test_a_battery_that_misses_a_poll_does_not_make_a_dynamic_part_grow(api):
    def full(frame):
        first, second = frame.homes[MINE].batteries
        first.soc = second.soc = 1.0
        frame.homes[MINE].batteries[1] = None if frame.seq == 2 else second

    body = site_body(scheme="dynamic")
    own = body["homes"][0]["batteries"]
    own.append(own[0] | {"device": own[0]["device"] | {"unit": 3}})
    await api.client.put(SITE, json=body)
    await api.client.patch(f"{HOME}/retained", json={"reserve_kwh": 9})
    await control(api, 0, 4, full)
    assert ((await api.get(HOME))["retained"]["energy_kwh"], await sales(api)) == (approx(10), [])


@pytest.mark.parametrize("how", ["move-out", "removal", "deletion"])
async def test_a_leavers_last_small_sale_is_in_the_journal_and_hidden_from_the_newcomer(api, how):
    await control(api, 0, 1)
    await api.client.patch(f"{HOME}/retained", json={"fraction": 0.753})
    await control(api, 2, 3)
    assert await sales(api) == []
    if how == "move-out":
        await api.client.post(MOVE_OUT)
    elif how == "removal":
        await api.put_site(homes=[NEIGHBOUR])
    else:
        await api.client.delete(SITE)
    await api.put_site()
    await control(api, 4, 31)
    (sale,) = await sales(api)
    assert (sale.home, sale.detail["energy_kwh"]) == (MINE, approx(0.03))
    newcomer = await api.owner()
    await api.client.patch(f"{HOME}/retained", json={"fraction": 0.4})
    async with api.events({**newcomer, "Last-Event-ID": "0"}) as stream:
        async for sent in stream:
            assert sent.data.get("kind") != "sale"
            if sent.data.get("kind") == "retained_set" and sent.data["time"] > at(0.3):
                break


@pytest.mark.parametrize("down", [(), (3, 9), (15, 24)])
async def test_no_time_is_missing_in_the_half_hour_of_a_move_out(api, down):
    """Not even if control was `down` between two of its minutes, which the meter's counters then fill."""

    def counted(frame):
        for home in frame.homes.values():
            home.meter.import_kwh, home.meter.export_kwh = 0.1 * frame.seq, 0.0

    for minute in range(32):
        if not (down and down[0] < minute < down[1]):
            await control(api, minute, minute, counted)
        if minute == 12:
            await api.client.post(MOVE_OUT)
    statement = await api.get(f"{SITE}/statement", params={"from": at(-1 / 6)})
    assert ([line["missing_h"] for line in statement["homes"]], statement["gaps"]) == ([0, 0, 0], [])


async def test_a_running_virtualizer_bills_each_minute_once_across_a_deletion(api):
    async def tick(minute):
        await api.set_time(START + 60 * minute)
        frame = idle_frame(setup.site, minute, START + 60 * minute, load_kw=6)

        async def booked():
            await gateway.publish(frame)
            books = await api.bus.latest.books("elm")
            return books and books.seq == minute

        await eventually(booked)

    await api.put_site(homes=[MINE])
    setup, lease = await api.bus.setups.get("elm"), api.bus.lease("elm", "gateway")
    assert await lease.acquire()
    gateway = api.bus.gateway_port(lease)
    virtualizer = asyncio.create_task(serve_sites(api.bus, "virtualizer", partial(run_site, api.bus)))
    try:
        for minute in range(20, 26):
            await tick(minute)
        await api.client.delete(SITE)
        await api.put_site(homes=[MINE])
        for minute in range(27, 32):
            await tick(minute)
    finally:
        await cancel(virtualizer)
    assert await bills(api) == [(MINE, 0.09, False), (MINE, 0.15, True)]
