"""How a site file names a device."""

from pydantic import Field

from cobatt.devices.registermap import RegisterMap
from cobatt.fields import Written


class Device(Written):
    profile: str | RegisterMap = "sunspec"
    url: str
    unit: int = Field(default=1, ge=0, le=255)
    control: bool = False
    """Nothing is ever written to a device without this."""
    invert: bool = False
