"""A monitor's or an inverter's table of one home is not taken at its word if its readings belie it."""

import numpy as np
import pytest

from cobatt.errors import InputError
from tests.support.solar_home import BOUGHT, HOUR, NET, SOLD, SUN, USE, columns
from tests.support.usage_files import noted, read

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
        ("pv1 (kW),pv2 (kW),Grid (kW)", [SUN, "0", -NET], "'Grid .* Change its sign"),
        ("Load (kW),PV (kW),Grid (kW)", ["", SUN, -NET], "'Grid .* Change its sign"),
        ("Total (kW),car1 (kW),car2 (kW)", [USE + CAR, CAR, "0"], "'Total .* count twice"),
        ("Grid (kW)", [-NET], "'Grid .* Change its sign"),
        ("PV (kW),Battery (kW),Grid (kW)", [SUN, BATTERY, GRID], "'Battery .* would pass for load"),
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
        ("Power (kW),pv1 (kW),pv2 (kW)", [USE, SUN, SUN], (USE, 2 * SUN, 0)),
        ("Total (kW),EV (kW)", [USE, CAR], (USE, 0, CAR)),
        ("Total (kW),EV (kW)", [USE + 20, CAR], (USE + 20, 0, CAR)),
        ("Load (kW),EV (kW)", [USE + CAR, CAR], (USE + CAR, 0, CAR)),
        ("Grid (kW),EV (kW)", [USE + CAR, CAR], (USE, 0, CAR)),
        ("PV (kW),Load (kW),Grid (kW)", [SUN, USE, -NET], (USE, SUN, 0)),
        ("Import (kW),Export (kW),Grid (kW)", [BOUGHT, SOLD, -NET], (BOUGHT, SOLD, 0)),
        ("Home (kW),Solar (kW),Powerwall (kW),Grid (kW)", [USE, SUN, BATTERY, GRID], (USE, SUN, 0)),
        ("PV (kW),Battery (kW),Grid (kW)", [SUN, "0.0", NET], (USE, SUN, 0)),
        ("PV (kW),Battery (%),Grid (kW)", [SUN, "87", NET], (USE, SUN, 0)),
        ("PV (kW),Battery SOC (kWh),Grid (kW)", [SUN, "8.7", NET], (USE, SUN, 0)),
        ("Usage (kW),Battery (kW),Export (kW)", [BOUGHT, BATTERY, SOLD], (BOUGHT, SOLD, 0)),
        ("Load (kW),Battery (kW),Grid (kW)", [USE, "0.1", USE - 0.1], (USE, 0, 0)),
    ],
)
def test_columns_that_are_what_they_say_are_read(tmp_path, header, values, expected):
    profiles = read(tmp_path, columns(header, *values))
    for power_kw, right_kw in zip(
        (profiles.load_kw, profiles.solar_kw, profiles.ev_kw), expected, strict=True
    ):
        np.testing.assert_allclose(power_kw[0], right_kw, atol=1e-9)


@pytest.mark.parametrize(
    ("header", "values", "words"),
    [
        ("Load (kW),Grid (kW)", [USE, -USE], ["without 'Grid (kW)'", "Change its sign"]),
        ("Load (kW),Grid (kW)", [USE, -NET], ["without 'Grid (kW)'", "Change its sign"]),
        ("Load (kW),PV (kW),Grid (kW)", [USE, "", -NET], ["without 'Grid (kW)'", "Change its sign"]),
        ("Load (kW),Akku (kW),Grid (kW)", [USE, BATTERY, GRID], ["without 'Grid (kW)'", "'Akku (kW)'"]),
        (
            "Load (kW),Battery (kW),Import (kW),Export (kW)",
            [USE, BATTERY, GRID.clip(min=0), (-GRID).clip(min=0)],
            ["without 'Import (kW)', 'Export (kW)'", "Give both a load and a solar column"],
        ),
    ],
)
def test_the_load_is_read_alone_beside_a_meter_that_would_spoil_it(tmp_path, header, values, words):
    profiles = read(tmp_path, columns(header, *values))
    np.testing.assert_allclose([profiles.load_kw[0], profiles.net_kw[0]], [USE, USE], atol=1e-9)
    assert noted(profiles, *words)


@pytest.mark.parametrize(
    ("header", "values"),
    [("Grid (kW)", [NET]), ("PV (kW),Grid (kW)", [SUN, NET]), ("Load (kW),Grid (kW)", [USE, NET])],
)
def test_noon_abroad_is_not_taken_for_night(tmp_path, header, values):
    """At +03:00, the hours from 11:00 to 15:00 are the small hours of the zone that the file is read in."""
    heading, *rows = columns(header, *values)
    profiles = read(tmp_path, [heading, *(row.replace(",", "+03:00,", 1) for row in rows)])
    np.testing.assert_allclose(profiles.net_kw, [NET], atol=1e-9)
    assert noted(profiles, "if the home is in the zone America/Los_Angeles") == (len(values) == 1)
