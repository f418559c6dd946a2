"""What must be known of a commanded device even after the gateway has been killed."""

from collections.abc import Awaitable, Callable
from typing import Literal

from pydantic import BaseModel

from cobatt.units import DAY_S


class NotStored(Exception):
    """A write was left unmade, because what it replaces could not be restored after a crash."""


class Saved(BaseModel):
    version: Literal[1] = 1
    outlasts: bool = False
    """Whether no timer ends what cobatt has written."""
    left_at: float | None = None
    """When it was first seen to have left the site with a release still owed."""


class LimitSettings(BaseModel):
    """A solar inverter's output limit, in percent of its AC rating. None is not implemented."""

    percent: float
    enabled: bool
    timer_s: float | None = None
    expiry_percent: float | None = None
    expiry_enabled: bool | None = None
    other_percent: float = 100.0
    """What is in force through the SunSpec model that cobatt does not write."""

    @property
    def own(self) -> float:
        """What is in force through the model that cobatt writes."""
        return min(self.percent, 100.0) if self.enabled else 100.0

    @property
    def ceiling(self) -> float:
        return min(self.own, self.other_percent)


class SavedLimit(Saved):
    """Of a solar inverter."""

    found: LimitSettings | None = None
    """None unless the device may be holding a limit of cobatt's."""
    written: list[float] = []
    """The last few limits that were cobatt's own."""
    toggles: bool = False
    """Whether it has been seen to ignore a new limit until its switch is turned off and on."""


class SavedState(Saved):
    """Of a battery."""

    found: dict[int, int] | None = None
    """The words that release restores, by address. None unless the device may be holding a command."""
    changed: list[int] = []
    """The addresses that the map in use writes. With another map, `found` would go to the wrong ones."""
    day: int = 0
    flash_writes: int = 0
    installer_reserve_soc: float | None = None
    """None until the reserve has first been raised."""
    written_reserve_soc: float | None = None
    stuck_soc: float | None = None
    """The reported charge, while it does not move with the power."""
    counted_soc: float | None = None

    def writes_on(self, time: float) -> int:
        return self.flash_writes if time // DAY_S <= self.day else 0

    def count_write(self, time: float) -> None:
        self.flash_writes = self.writes_on(time) + 1
        self.day = int(time // DAY_S)


Save = Callable[[], Awaitable[bool]]
"""Stores the state as it now is, and says whether that worked."""
