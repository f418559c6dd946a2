"""What a user can say about a file that does not say it itself."""

from dataclasses import dataclass
from typing import Literal, get_args

from cobatt.errors import InputError
from cobatt.reading.fields import check_timezone

Units = Literal["W", "kW", "Wh", "kWh"]
DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True)
class Options:
    timezone: str | None = None
    units: Units | None = None
    date_order: DateOrder | None = None
    upload: bool = False
    """Whether options arrive as query parameters rather than flags."""

    def __post_init__(self) -> None:
        for name, allowed in (("units", get_args(Units)), ("date_order", get_args(DateOrder))):
            if getattr(self, name) not in (None, *allowed):
                raise InputError(
                    f"{getattr(self, name)!r} is not a choice; use {self.advice(name, *allowed)}"
                )
        if self.timezone is not None:
            try:
                check_timezone(self.timezone)
            except ValueError as error:
                raise InputError(str(error)) from None

    def advice(self, name: str, *values: str) -> str:
        """The ways to set an option, spelt as this user would type them."""
        prefix = f"?{name}=" if self.upload else f"--{name.replace('_', '-')} "
        return " or ".join(prefix + value for value in values)
