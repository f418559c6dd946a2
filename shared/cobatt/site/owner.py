"""What an owner has chosen for their retained part and their car."""

from datetime import datetime, timedelta
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AwareDatetime, Field

from cobatt.reading.fields import Fraction, Written
from cobatt.reading.problems import explained

Mode = Literal["auto", "backup", "manual"]
TimeOfDay = Annotated[
    str,
    Field(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$"),
    explained("a time from 00:00 to 23:59, such as 07:00"),
]


class ChargingSettings(Written):
    ready_by: TimeOfDay = "07:00"
    """When the car should be full, on the site's clock."""
    charge_now_id: str | None = None
    """New with each request to charge now. The books note the one that ended when the car left."""

    def deadline(self, time: float, timezone: str) -> float:
        """The first `ready_by` after `time`."""
        hour, minute = map(int, self.ready_by.split(":"))
        local = datetime.fromtimestamp(time, ZoneInfo(timezone))
        today = local.replace(hour=hour, minute=minute, second=0, microsecond=0, fold=0)
        return (today if today.timestamp() > time else today + timedelta(days=1)).timestamp()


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
    charging: ChargingSettings = ChargingSettings()

    def mode_at(self, time: float) -> Mode:
        if self.mode == "manual" and (self.until is None or time >= self.until.timestamp()):
            return self.mode_before
        return self.mode
