from cobatt.messages.base import Alarm
from cobatt.messages.journal import Event
from cobatt.virtual.alarms import compare
from tests.support.api import HOME, MINE, NEIGHBOUR, NOW, SITE, next_event, refused


def sale(home, message="Sold."):
    return Event(site="elm", time=NOW, kind="sale", message=message, home=home)


async def test_an_owners_stream_has_live_totals_and_only_their_own_homes_rows(api):
    await api.tick(events=[sale(MINE, "Before the stream opened.")])
    async with api.events(await api.owner()) as stream:
        assert (await next_event(stream, "status")).data["transformer"]["power_kw"] == 3
        assert (await next_event(stream, "homes")).data == {"homes": [await api.get(HOME)]}

        await api.client.patch(f"{SITE}/homes/{NEIGHBOUR}/retained", json={"mode": "backup"})
        forged = "Sold.\n\nevent: closed\ndata: {}\n\n"
        await api.tick(power_kw=9, events=[sale(NEIGHBOUR), sale(MINE, forged), sale(None)])
        own, site_wide = await next_event(stream, "journal"), await next_event(stream, "journal")
        assert (own.data["home"], own.data["message"], site_wide.data["home"]) == (MINE, forged, None)
        assert (await next_event(stream, "status")).data["transformer"]["power_kw"] == 9


async def test_an_alarm_gives_a_devices_address_only_to_operators(api):
    alarm = Alarm("device_offline", "The EV meter cannot be read: 127.0.0.1:15020 refused.", MINE, "ev_meter")
    async with api.events(await api.owner()) as owners, api.events() as operators:
        await api.tick(events=compare("elm", NOW, [], [alarm])[1])
        messages = [(await next_event(stream, "journal")).data["message"] for stream in (owners, operators)]
    assert messages == ["Your EV meter needs the operator's attention: device offline.", alarm.message]


async def test_a_stream_resumes_after_the_last_event_seen(api):
    await api.tick(events=[sale(MINE), sale(NEIGHBOUR)])
    async with api.events({"Last-Event-ID": "0"}) as stream:
        kept = [await next_event(stream, "journal") for _ in range(3)]
    assert [sent.data["kind"] for sent in kept] == ["site_set", "sale", "sale"]
    async with api.events({"Last-Event-ID": kept[1].id}) as stream:
        assert await next_event(stream, "journal") == kept[2]
    refused(await api.client.get(f"{SITE}/events", headers={"Last-Event-ID": "$"}), 422, "last-event-id")


async def test_revoking_a_token_ends_its_stream_and_nothing_later_reaches_it(api):
    owner = await api.owner()
    async with api.events(owner) as stream, api.events() as operators:
        await next_event(stream, "homes")
        await api.client.delete(f"/v1/tokens/{(await api.get('/v1/me', headers=owner))['id']}")
        await api.tick(events=[sale(MINE)])
        rest = [sent async for sent in stream]
        assert "journal" not in [sent.event for sent in rest]
        assert rest[-1].data == {"reason": "The token was revoked."}

        await next_event(operators, "journal")
        await api.client.delete(SITE)
        assert (await next_event(operators, "closed")).data == {"reason": "The site was deleted."}


async def test_a_stream_says_so_when_redis_goes(api, valkey):
    async with api.events() as stream:
        valkey.kill()
        assert (await next_event(stream, "closed")).data == {"reason": "Redis is unavailable."}
