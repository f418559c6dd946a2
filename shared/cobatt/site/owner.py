"""What an owner has chosen for their retained part."""

from typing import Literal

from pydantic import AwareDatetime, Field

from cobatt.reading.fields import Fraction, Written

Mode = Literal["auto", "backup", "manual"]


class OwnerSettings(Written):
    fraction: Fraction
    mode: Mode = "auto"
    reserve_kwh: float = Field(default=0.0, ge=0)
    power_kw: float | None = None
    """In `manual`: positive charges."""
    until: AwareDatetime | None = None
    """When `manual` ends."""
    mode_before: Literal["auto", "backup"] = "auto"
    """What follows `manual`."""
    min_fraction: Fraction = 0.0
    max_fraction: Fraction = 1.0

    def mode_at(self, time: float) -> Mode:
        if self.mode == "manual" and (self.until is None or time >= self.until.timestamp()):
            return self.mode_before
        return self.mode
