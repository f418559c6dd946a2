"""Sites and their settings, stored durably and then announced."""

import hashlib
import secrets
from collections.abc import Callable

from cobatt.bus import keys
from cobatt.bus.connection import Connection, Script
from cobatt.bus.journal import NOTE_CHANGE, change_keys, change_texts
from cobatt.bus.keys import SiteKeys
from cobatt.messages.journal import Change
from cobatt.site.model import Site
from cobatt.site.setup import SiteSetup

# A random stamp rather than the revision tells versions apart: a failover can reuse a revision.
_STORE = Script(f"""
    if (redis.call('HGET', KEYS[3], 'stamp') or '') ~= ARGV[3] then return 0 end
    if ARGV[5] == '' then redis.call('DEL', KEYS[3], unpack(KEYS, 5))
    else redis.call('HSET', KEYS[3], 'stamp', ARGV[4], 'json', ARGV[5]) end
    redis.call('XADD', KEYS[4], 'MAXLEN', 1, '*', 'stamp', ARGV[4])
    {NOTE_CHANGE}
    return 1""")
_GONE_WITH_SITE = ("books", "status", "plans", "forecasts", "usage", "notices", "telemetry", "setpoints")

Edit = Callable[[SiteSetup | None], SiteSetup | None]


class Setups:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._cache: dict[str, tuple[bytes, SiteSetup]] = {}

    async def ids(self) -> list[str]:
        """After a crash this may name a site that `get` does not find."""
        return sorted(site.decode() for site in await self._connection.call("SMEMBERS", keys.SITES))

    async def get(self, site: str) -> SiteSetup | None:
        """Always current, and cheap: while nothing has changed it returns the very same object."""
        return (await self._read(site))[1]

    async def change(self, site: str, edit: Edit, change: Change) -> SiteSetup | None:
        """Store what `edit` makes of the present setup, with its audit entry and event, all or nothing.

        None stands for no site, either way; a deleted site's records and audit record stay. `edit` runs
        again if someone else got in first, and may raise to refuse. Returning its argument stores nothing.
        """
        while True:
            stamp, before = await self._read(site)
            after = edit(before)
            if after is before:
                return before
            if after is None:
                if await self._store(site, stamp, "", change):
                    await self._connection.call("SREM", keys.SITES, site)
                    return None
                continue
            body = after.model_copy(
                update={"revision": before.revision + 1 if before else 1}
            ).model_dump_json()
            # Nothing may be stored that the services could not read back.
            stored = SiteSetup.model_validate_json(body)
            await self._connection.call("SADD", keys.SITES, site)
            if await self._store(site, stamp, body, change):
                return stored

    async def apply_file(self, site: Site, now: float) -> None:
        """Apply a site file only if it is new or has changed since it was last applied."""
        digest = hashlib.sha256(site.model_dump_json(exclude_defaults=True).encode()).hexdigest()

        def edit(setup: SiteSetup | None) -> SiteSetup:
            if setup and setup.file_digest == digest:
                return setup
            return (setup or SiteSetup(site=site)).with_site(site).model_copy(update={"file_digest": digest})

        await self.change(site.id, edit, Change(time=now, actor="site file", action="site_set", site=site.id))

    async def _read(self, site: str) -> tuple[bytes, SiteSetup | None]:
        key = SiteKeys(site)["setup"]
        cached = self._cache.get(site)
        if cached and await self._connection.call("HGET", key, "stamp") == cached[0]:
            return cached
        stamp, body = await self._connection.call("HMGET", key, "stamp", "json")
        if body is None:
            self._cache.pop(site, None)
            return b"", None
        self._cache[site] = (stamp, SiteSetup.model_validate_json(body))
        return self._cache[site]

    async def _store(self, site: str, stamp: bytes, body: str, change: Change) -> bool:
        names = [
            *change_keys(site),
            *(SiteKeys(site)[kind] for kind in ("setup", "commands", *_GONE_WITH_SITE)),
        ]
        arguments = (*change_texts(site, change), stamp, secrets.token_hex(8), body)
        return bool(await self._connection.run(_STORE, names, *arguments))
