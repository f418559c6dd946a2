"""A site's saved states, by the name of their device."""

import logging
from collections.abc import Awaitable, Callable, Collection, Mapping
from functools import partial

from pydantic import ValidationError

from cobatt.devices.address import SerialAddress
from cobatt.devices.device import Device
from cobatt.units import DAY_S
from cobatt_services.gateway.equipment.saved_state import Save, SavedLimit, SavedState

Store = Callable[[str, str], Awaitable[bool]]
"""Keeps a text under a name, and says whether that worked."""

SOLAR = "/solar"
"""Ends the name of an inverter's state, since the same unit may be a battery too."""

log = logging.getLogger(__name__)


def unit_name(device: Device) -> str:
    """The same however the URL is spelt."""
    address = device.address
    where = address.path if isinstance(address, SerialAddress) else f"{address.host}:{address.port}"
    return f"{where}/{device.unit}"


class Memos:
    def __init__(self, site: str, stored: Mapping[str, str], store: Store) -> None:
        self._site, self._store = site, store
        self._batteries: dict[str, SavedState] = {}
        self._limits: dict[str, SavedLimit] = {}
        for name, text in stored.items():
            try:
                if name.endswith(SOLAR):
                    self._limits[name] = SavedLimit.model_validate_json(text)
                else:
                    self._batteries[name] = SavedState.model_validate_json(text)
            except ValidationError as error:
                log.error("what was stored of %s is unreadable: %s", name, error, extra={"site": site})
                if not name.endswith(SOLAR):
                    self._batteries[name] = SavedState(found={})

    def battery(self, name: str) -> tuple[SavedState, Save]:
        saved = self._batteries.setdefault(name, SavedState())
        saved.left_at = None
        return saved, partial(self._save, name, saved)

    def limit(self, name: str) -> tuple[SavedLimit, Save]:
        saved = self._limits.setdefault(name, SavedLimit())
        saved.left_at = None
        return saved, partial(self._save, name, saved)

    def stranded(self, present: Collection[str], time: float) -> tuple[int, list[Save]]:
        """How many devices left the site in the last day with a command that no timer ends.

        With it come the saves that are due for those seen for the first time.
        """
        count, due = 0, []
        states: dict[str, SavedState | SavedLimit] = {**self._batteries, **self._limits}
        for name, saved in states.items():
            if saved.found is None or not saved.outlasts or name in present:
                continue
            if saved.left_at is None:
                log.error("%s has left the site without being released", name, extra={"site": self._site})
                saved.left_at = time
                due.append(partial(self._save, name, saved))
            count += time - saved.left_at < DAY_S
        return count, list(due)

    async def _save(self, name: str, saved: SavedState | SavedLimit) -> bool:
        return await self._store(name, saved.model_dump_json())
