"""A site's events, its audit record, and messages that had to be set aside."""

import logging
import time
from typing import TypeVar, cast

from pydantic import BaseModel, ValidationError

from cobatt.bus import keys
from cobatt.bus.connection import Connection, Entry, Script
from cobatt.bus.frames import read_frame
from cobatt.bus.keys import SiteKeys
from cobatt.messages.base import Alarm, Message
from cobatt.messages.journal import Change, Event
from cobatt.messages.telemetry import Telemetry

EVENTS_KEPT = 500
CHANGES_KEPT = 10_000
SET_ASIDE_KEPT = 20
SET_ASIDE_ALARM_S = 900

NOTE_CHANGE = f"""
    redis.call('XADD', KEYS[1], 'MAXLEN', {CHANGES_KEPT}, '*', 'json', ARGV[1])
    redis.call('XADD', KEYS[2], 'MAXLEN', {EVENTS_KEPT}, '*', 'json', ARGV[2])"""
"""Lua for a script whose first keys are `change_keys` and whose first arguments are `change_texts`."""

_NOTICE = Script("redis.call('HSET', KEYS[1], ARGV[1], ARGV[2]) redis.call('EXPIRE', KEYS[1], 86400)")

log = logging.getLogger(__name__)
M = TypeVar("M", bound=Message)


def change_keys(site: str) -> tuple[str, str]:
    return SiteKeys(site)["audit"], SiteKeys(site)["events"]


def change_texts(site: str, change: Change) -> tuple[str, str]:
    message = change.action.replace("_", " ").capitalize()
    event = Event(site=site, time=change.time, kind=change.action, message=message, home=change.home)
    return change.model_dump_json(), event.model_dump_json()


class _Notice(BaseModel):
    alarm: Alarm
    until_wall: float


class Journal:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def events_end(self, site: str) -> str:
        """The id to pass to `events` for only those still to come."""
        return (await self._connection.end_of(SiteKeys(site)["events"])).decode()

    async def events(self, site: str, after: str) -> list[tuple[str, Event]]:
        """Events later than the id `after` ("0" for all that are kept), waiting up to a second for one."""
        key = SiteKeys(site)["events"]
        entries = (await self._connection.read_streams({key: after.encode()})).get(key, [])
        events = [(entry[0].decode(), await self.parse(site, "events", Event, entry)) for entry in entries]
        return [(event_id, event) for event_id, event in events if event]

    async def changes(self, site: str | None, count: int = 1000) -> list[Change]:
        """The audit record, newest first: a site's, or with None that of tokens."""
        key = SiteKeys(site)["audit"] if site else keys.AUDIT
        entries = await self._connection.call("XREVRANGE", key, "+", "-", "COUNT", count)
        return [Change.model_validate_json(fields[b"json"]) for _, fields in entries]

    async def raise_alarm(self, site: str, alarm: Alarm, wall_s: float) -> None:
        """An alarm from outside the control loop. It clears itself after `wall_s`, a day at most."""
        notice = _Notice(alarm=alarm, until_wall=time.time() + wall_s)
        await self._connection.run(_NOTICE, [SiteKeys(site)["notices"]], alarm.code, notice.model_dump_json())

    async def clear_alarm(self, site: str, code: str) -> None:
        await self._connection.call("HDEL", SiteKeys(site)["notices"], code)

    async def alarms(self, site: str) -> list[Alarm]:
        """Those raised here. The virtualizer adds them to the site's status."""
        stored = await self._connection.call("HVALS", SiteKeys(site)["notices"])
        notices = map(_Notice.model_validate_json, stored)
        return [notice.alarm for notice in notices if notice.until_wall > time.time()]

    async def set_aside(self, site: str, what: str, body: bytes, reason: str) -> None:
        """Keep a message that cannot be handled for a person to look at, and say so."""
        log.error("set aside a %s message: %s", what, reason, extra={"site": site})
        entry = ("what", what, "reason", reason[:1000], "body", body[:100_000])
        await self._connection.call(
            "XADD", SiteKeys(site)["set_aside"], "MAXLEN", SET_ASIDE_KEPT, "*", *entry
        )
        alarm = Alarm("message_set_aside", f"A {what} message could not be handled and was set aside.")
        await self.raise_alarm(site, alarm, SET_ASIDE_ALARM_S)

    async def parse(self, site: str, stream: str, model: type[M], entry: Entry) -> M | None:
        """The message in a stream entry, or None once it has been set aside."""
        body = entry[1].get(b"json", b"")
        try:
            return cast(M, read_frame(body)) if model is Telemetry else model.model_validate_json(body)
        except ValidationError as error:
            await self.set_aside(site, model.__name__.lower(), body, str(error))
            await self._connection.call("XDEL", SiteKeys(site)[stream], entry[0])
            return None
