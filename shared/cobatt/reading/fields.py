"""The base class and field types of everything that people write: site files and requests."""

from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


class Written(BaseModel):
    """A misspelt key or a NaN is an error, never a silent default."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )


def check_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; use a name such as America/Los_Angeles") from None
    return name


TimeZone = Annotated[str, AfterValidator(check_timezone)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Price = Annotated[float, Field(ge=-10_000, le=10_000)]
"""Per kWh, in the tariff's currency."""
