"""A monitor's or an inverter's table of one home is refused if its readings belie its headings."""

import numpy as np
import pytest

from cobatt.errors import InputError
from tests.support.solar_home import BOUGHT, HOUR, NET, SOLD, SUN, USE, columns
from tests.support.usage_files import read

CAR = (HOUR < 2) * 7.0
BATTERY = NET.clip(-1, 0.1)
"""Positive when it discharges."""
GRID = NET - BATTERY


@pytest.mark.parametrize(
    ("header", "values", "message"),
    [
        ("Power (kW),Voltage (V)", [SUN, "230"], "'Power .* is zero every night.*Rename it to solar"),
        ("Solar (kW),Power (kW)", [SUN, NET], "'Power .* is often negative.*Rename it to net"),
        ("Total (kW),EV (kW)", [USE + CAR, CAR], "'Total .* count twice"),
        ("Consumption (kWh),Car (kWh)", [USE + CAR, CAR], "'Consumption .* count twice"),
        ("PV (kW),Grid (kW)", [SUN, -NET], "'Grid .* Change its sign"),
        ("Load (kW),Grid (kW)", [USE, -USE], "'Grid .* Change its sign"),
        ("Grid (kW)", [-NET], "'Grid .* Change its sign"),
        ("PV (kW),Battery (kW),Grid (kW)", [SUN, BATTERY, GRID], "'Battery .* would pass for load"),
        ("Load (kW),Akku (kW),Grid (kW)", [USE, BATTERY, GRID], "'Akku .* would pass for load"),
        ("pv,powerwall,grid", [SUN, BATTERY, GRID], "'powerwall' .* would pass for load"),
    ],
)
def test_a_column_that_would_be_misread_is_refused(tmp_path, header, values, message):
    with pytest.raises(InputError, match=f"line 1: {message}"):
        read(tmp_path, columns(header, *values), units="kW")


@pytest.mark.parametrize(
    ("header", "values", "expected"),
    [
        ("Power (kW),Voltage (V)", [USE, "230"], (USE, 0, 0)),
        ("Grid (kW)", [-USE], (0, USE, 0)),
        ("Load (kW)", [SUN], (SUN, 0, 0)),
        ("Solar (kW),Power (kW)", [SUN, USE], (USE, SUN, 0)),
        ("Total (kW),EV (kW)", [USE, CAR], (USE, 0, CAR)),
        ("Total (kW),EV (kW)", [USE + 20, CAR], (USE + 20, 0, CAR)),
        ("Load (kW),EV (kW)", [USE + CAR, CAR], (USE + CAR, 0, CAR)),
        ("Grid (kW),EV (kW)", [USE + CAR, CAR], (USE, 0, CAR)),
        ("PV (kW),Load (kW),Grid (kW)", [SUN, USE, -NET], (USE, SUN, 0)),
        ("Import (kW),Export (kW),Grid (kW)", [BOUGHT, SOLD, -NET], (BOUGHT, SOLD, 0)),
        ("Home (kW),Solar (kW),Powerwall (kW),Grid (kW)", [USE, SUN, BATTERY, GRID], (USE, SUN, 0)),
        ("PV (kW),Battery (kW),Grid (kW)", [SUN, "0.0", NET], (USE, SUN, 0)),
        ("PV (kW),Battery (%),Grid (kW)", [SUN, "87", NET], (USE, SUN, 0)),
        ("Load (kW),Battery (kW),Grid (kW)", [USE, "0.1", USE - 0.1], (USE, 0, 0)),
    ],
)
def test_columns_that_are_what_they_say_are_read(tmp_path, header, values, expected):
    profiles = read(tmp_path, columns(header, *values))
    for power_kw, right_kw in zip(
        (profiles.load_kw, profiles.solar_kw, profiles.ev_kw), expected, strict=True
    ):
        np.testing.assert_allclose(power_kw[0], right_kw, atol=1e-9)
