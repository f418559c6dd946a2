"""The ways in which talking to a device fails. Each message says what to try."""

NOT_THERE = (1, 2, 3)
"""Modbus exceptions that blame the request: illegal function, address and value."""

_MEANINGS = {
    1: "does not offer that function",
    2: "has no such register, or it is read-only",
    3: "does not accept that value",
    4: "reports a failure of its own",
    6: "is busy",
    10: "is not known to the Modbus gateway at that address; check the unit",
    11: "does not answer the Modbus gateway at that address; check the unit",
}


class DeviceError(Exception):
    pass


class Unreachable(DeviceError):
    """The link cannot be opened, or has dropped."""


class Silent(DeviceError):
    """The link is open, but the unit does not answer."""


class Refused(DeviceError):
    def __init__(self, unit: int, address: int, code: int) -> None:
        meaning = _MEANINGS.get(code, "refused the request")
        super().__init__(f"unit {unit} {meaning} (Modbus exception {code} at register {address})")
        self.code = code


class Unsuitable(DeviceError):
    """The device answers, but is not what its profile or its place in the site says."""


class Implausible(DeviceError):
    """A reading is missing or cannot be true."""


class Expired(Exception):
    """A setpoint ran out while it waited for the link, so it was not sent."""
