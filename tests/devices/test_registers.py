import pytest
from hypothesis import given
from hypothesis import strategies as st

from cobatt.devices.registers import INPUT_TABLE, Flag, PowerLimit, Quantity, Register, Text

ORDERS = st.sampled_from(["high_first", "low_first"])


@given(
    st.sampled_from(["int16", "int32", "int64", "float32"]),
    ORDERS,
    st.integers(-32767, 32767),
    st.integers(-3, 3),
)
def test_what_is_encoded_reads_back(number_type, order, raw, exponent):
    register = Register(address=5, type=number_type, word_order=order, scale=-2, scale_factor=0)
    image, value = {0: exponent & 0xFFFF}, -2 * raw * 10.0**exponent
    image |= dict(enumerate(register.encode(value, image), 5))
    assert register.read(image) == pytest.approx(value)


@pytest.mark.parametrize(
    ("number_type", "words"),
    [
        ("int16", [0x8000]),
        ("uint16", [0xFFFF]),
        ("int32", [0x8000, 0]),
        ("uint32", [0xFFFF] * 2),
        ("int64", [0x8000, 0, 0, 0]),
        ("uint64", [0xFFFF] * 4),
        ("acc32", [0, 0]),
        ("acc64", [0] * 4),
        ("float32", [0x7FC0, 0]),
        ("float32", [0xFF7F, 0xFFFF]),
        ("float32", [0x7F80, 0]),
        ("uint32", [7]),
    ],
)
def test_not_implemented_is_no_reading(number_type, words):
    assert Register(address=0, type=number_type).read(dict(enumerate(words))) is None


@pytest.mark.parametrize(("number_type", "value"), [("uint16", -1), ("int16", 32768), ("float32", 1e39)])
def test_a_value_that_does_not_fit_is_refused_rather_than_wrapped(number_type, value):
    with pytest.raises(ValueError, match="does not fit"):
        Register(address=0, type=number_type).encode(value, {})


def test_volts_times_amps_plus_another_term():
    power = Quantity(
        address=0,
        type="int16",
        scale=0.01,
        times={"address": 0, "table": "input", "scale": 0.1},
        plus=[{"address": 1}],
    )
    assert power.read({0: 65536 - 80, INPUT_TABLE: 125, 1: 3}) == pytest.approx(-7)
    assert power.read({0: 80, INPUT_TABLE: 125}) is None


def test_a_limit_counts_only_while_it_is_switched_on():
    limit = PowerLimit(address=0, when=Flag(address=1, bit=1))
    assert [limit.read({0: 500, 1: switch}) for switch in (1, 2, 0xFFFF)] == [None, 500, None]


def test_a_devices_name_cannot_carry_control_characters():
    assert Text(address=0, length=4).read({0: 0x1B41, 1: 0x0A42, 2: 0x2000, 3: 0x5858}) == "AB"
