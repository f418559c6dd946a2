"""The durable roll of chargers that may hold cobatt's profiles.

It belongs to no site, since it must outlast one: a charger that has left is let in once more, on the
password that it last used, so that it can be cleared.
"""

from typing import Literal

from pydantic import BaseModel, ValidationError

from cobatt.bus.client import Bus

_MEMO = ("(chargers)", "gateway")
"""No site can have this id."""


class Entry(BaseModel, frozen=True):
    version: Literal[1] = 1
    site: str
    home: str
    digest: str
    """Of its password."""
    transaction: int | str | None = None
    started: float | None = None
    """When that began, from which a `Relative` profile counts."""
    limit: tuple[float, float] | None = None
    """The amps of its last expiring profile, and the site time at which that ends."""


class Roll:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus

    async def all(self) -> dict[str, Entry]:
        stored = await self._bus.memos.all(*_MEMO)
        return {charger: entry for charger, text in stored.items() if (entry := _parse(text))}

    async def get(self, charger: str) -> Entry | None:
        return _parse((await self._bus.memos.all(*_MEMO)).get(charger, ""))

    async def put(self, charger: str, entry: Entry) -> None:
        await self._bus.memos.put(*_MEMO, charger, entry.model_dump_json())

    async def drop(self, charger: str) -> None:
        await self._bus.memos.drop(*_MEMO, charger)

    async def has_left(self, charger: str, entry: Entry) -> bool:
        setup = await self._bus.setups.get(entry.site)
        home = setup.site.home(entry.home) if setup else None
        return not (home and home.charger and home.charger.id == charger)


def _parse(text: str) -> Entry | None:
    """One that is unreadable is written afresh when its charger is next limited."""
    try:
        return Entry.model_validate_json(text)
    except ValidationError:
        return None
