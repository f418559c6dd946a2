import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from cobatt.devices.address import NetworkAddress, SerialAddress, parse_url
from cobatt.devices.device import Device
from cobatt.errors import InputError


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("tcp://inverter.local", NetworkAddress("inverter.local", 502, "tcp")),
        ("rtu+tcp://[::1]:8899/", NetworkAddress("::1", 8899, "rtu")),
        ("rtu:///dev/ttyUSB0", SerialAddress("/dev/ttyUSB0", 9600, "N", 1)),
        ("rtu:///dev/ttyUSB0?baud=2400&parity=e&stopbits=2", SerialAddress("/dev/ttyUSB0", 2400, "E", 2)),
    ],
)
def test_urls(url, address):
    assert Device(url=url).address == address


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"url": "192.0.2.1:502"}, "must start with tcp://"),
        ({"url": "tcp://:502"}, "no host"),
        ({"url": "tcp://host:70000"}, "out of range"),
        ({"url": "tcp://host/3"}, "the unit is a setting of its own"),
        ({"url": "rtu://dev/ttyUSB0"}, "three slashes"),
        ({"url": "rtu:///dev/ttyUSB0?baudrate=9600"}, "'baudrate' is not one of"),
        ({"url": "rtu:///dev/ttyUSB0?baud=fast"}, "baud must be"),
        ({"url": "rtu:///dev/ttyUSB0", "unit": 0}, "every device"),
        ({"url": "tcp://host", "profile": "maps/mine.yaml"}, "not a built-in profile"),
    ],
)
def test_a_bad_entry_says_why(fields, message):
    with pytest.raises(ValidationError, match=message):
        Device(**fields)


@given(st.sampled_from(["tcp://", "rtu+tcp://", "rtu:///", "rtu:///a?baud=", ""]), st.text(max_size=20))
def test_any_text_is_an_address_or_a_clear_error(start, rest):
    try:
        outcome = parse_url(start + rest)
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, NetworkAddress | SerialAddress) or "is not a device URL" in outcome
