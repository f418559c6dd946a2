"""What every message has."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict


class Message(BaseModel):
    """Unknown fields are ignored, so a field can be added without raising the version."""

    model_config = ConfigDict(allow_inf_nan=False)

    version: Literal[1] = 1
    site: str


@dataclass(slots=True)
class Alarm:
    """A condition that holds now. It clears by no longer being reported."""

    code: str
    message: str
    home: str | None = None
    """The only owner who may see it. An alarm with no home names none in its message."""
    device: str | None = None
    """`meter`, `solar_meter`, `ev_meter`, `charger`, `battery 1`, `battery 2`, ..."""
    since: float | None = None
    """Filled in by the virtualizer."""
