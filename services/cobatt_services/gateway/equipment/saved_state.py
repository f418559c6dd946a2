"""What must be known of a battery even after the gateway has been killed."""

from collections.abc import Awaitable, Callable

from pydantic import BaseModel

from cobatt.units import DAY_S


class NotStored(Exception):
    """A write was left unmade, because what it replaces could not be restored after a crash."""


class SavedState(BaseModel):
    found: dict[int, int] | None = None
    """The words that release restores, by address. None unless the device may be holding a command."""
    changed: list[int] = []
    """The addresses that the map in use writes. With another map, `found` would go to the wrong ones."""
    day: int = 0
    flash_writes: int = 0
    installer_reserve_soc: float | None = None
    """None until the reserve has first been raised."""
    written_reserve_soc: float | None = None

    def writes_on(self, time: float) -> int:
        return self.flash_writes if time // DAY_S <= self.day else 0

    def count_write(self, time: float) -> None:
        self.flash_writes = self.writes_on(time) + 1
        self.day = int(time // DAY_S)


Save = Callable[[], Awaitable[bool]]
"""Stores the state as it now is, and says whether that worked."""
