"""Whichever of a home's flows a table holds, its net load comes out right or the table is refused."""

import numpy as np
import pytest

from cobatt.errors import InputError
from tests.support.solar_home import BOUGHT, COOKER, MIDNIGHT_UTC, NET, SOLD, SUN, TIMES, USE, columns
from tests.support.usage_files import noted, read


@pytest.mark.parametrize(
    ("header", "values", "net"),
    [
        ("Grid consumption (kWh),Grid export (kWh)", [BOUGHT + 0.1, SOLD + 0.1], NET),
        ("Grid (kWh),Export (kWh)", [BOUGHT, SOLD], NET),
        ("Grid usage (kWh),Export (kWh)", [NET, SOLD], NET),
        ("Consumption (kWh),Import (kWh),Export (kWh)", [USE, BOUGHT, SOLD], NET),
        ("Consumption (kWh),Net (kWh)", [BOUGHT, NET], NET),
        ("Import (kWh),Solar export (kWh)", [BOUGHT, SOLD], NET),
        ("Received from grid (kWh),Delivered to grid (kWh)", [BOUGHT, SOLD], NET),
        ("Grid to home (kWh),Solar to grid (kWh)", [BOUGHT, SOLD], NET),
        ("Consumption (kWh),Feed-in (kWh)", [BOUGHT, SOLD], NET),
        ("A+ (kWh),A- (kWh)", [BOUGHT, SOLD], NET),
        ("Purchased (kWh),Returned (kWh)", [BOUGHT, SOLD], NET),
        ("Import (kW),Solar (kW)", [USE, SUN], USE),
        ("load_kw,solar_forecast_kw", [USE, SUN], USE),
        ("load_kw,Solar irradiance (W/m2),EV battery (kWh)", [USE, SUN, COOKER], USE),
        ("load,inverter_voltage", [USE, "230"], USE),
        ("load,ev_plugged", [USE, COOKER > 0], USE),
        ("Net (kW),Solar East (kW)", [NET, SUN], NET),
        ("Usage (kWh),Einspeisung (kWh)", [USE, "0.0"], USE),
        ("Total usage (kWh),Controlled load (kWh)", [USE + COOKER, COOKER], USE + COOKER),
        ("kWh,Demand (kW)", [USE, 2 * USE], USE),
        ("Usage (kWh),Demand (kW)", [USE, 2 * USE], USE),
        ("Import (kWh),Export (kWh),Demand (kW)", [BOUGHT, SOLD, 2 * USE], NET),
        ("Usage (kWh),EV demand (kW)", [USE, COOKER], USE + COOKER),
        ("kWh,Foo,Bar", [USE, SUN, COOKER], USE),
        ("Plan,kWh", ["Solar", USE], USE),
    ],
)
def test_columns_give_the_net_load(tmp_path, header, values, net):
    np.testing.assert_allclose(read(tmp_path, columns(header, *values), units="kW").net_kw, [net], atol=1e-9)


def test_solar_is_what_the_meter_does_not_supply(tmp_path):
    profiles = read(tmp_path, columns("Load (kW),Import (kW),Export (kW)", USE, BOUGHT, SOLD))
    np.testing.assert_allclose([profiles.load_kw[0], profiles.solar_kw[0]], [USE, SUN], atol=1e-9)
    assert noted(profiles, "no solar column")


@pytest.mark.parametrize(
    ("header", "values", "message"),
    [
        ("Usage (kWh),Einspeisung (kWh)", [BOUGHT, SOLD], "'Einspeisung.* would change the home's net"),
        ("Import (kW),Inverter (kW)", [BOUGHT, SUN], "'Inverter.*pv1, pv2"),
        ("Usage (kWh),Controlled load (kWh)", [USE, COOKER], "'Controlled load.*add it to the load"),
        ("Import (kWh),Generation (kWh)", [BOUGHT, SOLD], "no export.*net load is unknown"),
        ("type,kWh", ["Export", SOLD], "no readings of load"),
        ("Consumption,Unit", [USE, "kVArh"], "is in 'kVArh'"),
    ],
)
def test_a_flow_that_cannot_be_placed_is_not_dropped(tmp_path, header, values, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, columns(header, *values), units="kWh")


@pytest.mark.parametrize(
    ("header", "values", "advice"),
    [
        ("Load (kW),Wallbox (kW)", [USE + COOKER, COOKER], "rename it to ev"),
        ("Load (kW),Level 2 charger (kW)", [USE, COOKER], "rename it to ev"),
        ("Load (kW),Inverter (kW)", [USE, SUN], "rename it to solar"),
        ("Consumption (kW),Photovoltaik (kW)", [USE, SUN], "rename it to solar"),
        ("Load (kW),Solar East (kW),Solar West (kW)", [USE, SUN, SUN], "pv1, pv2"),
        ("Load (kW),Einspeisung (kW)", [USE, SOLD], "rename it to export"),
        ("Usage (kWh),Controlled load (kWh)", [USE + COOKER, COOKER], "add it to the load"),
    ],
)
def test_the_load_is_read_alone_beside_a_flow_that_is_not_understood(tmp_path, header, values, advice):
    profiles = read(tmp_path, columns(header, *values))
    np.testing.assert_allclose([profiles.load_kw[0], profiles.net_kw[0]], [values[0]] * 2, atol=1e-9)
    for heading in header.split(",")[1:]:
        assert noted(profiles, f"'{heading}' is left out", advice)


def test_an_unread_export_is_seen_in_the_middle_of_a_long_file(tmp_path):
    rows = (f"{MIDNIGHT_UTC + 60 * n},1,{int(n == 30_000)}" for n in range(40_000))
    with pytest.raises(InputError, match=r"'Einspeisung.* would change"):
        read(tmp_path, ["time,Usage (kW),Einspeisung (kW)", *rows])


@pytest.mark.parametrize(("unit", "message"), [("Therms", "gas use"), ("MWh", "not in W, kW, Wh or kWh")])
def test_the_option_does_not_overrule_a_unit_in_a_title(tmp_path, unit, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, [f"UOM,{unit}", *columns("Consumption", USE)], units="kWh")


@pytest.mark.parametrize("heading", ["direction", "Register", "Description", "meter", "name"])
@pytest.mark.parametrize("with_zeros", [True, False])
def test_a_rows_direction_is_read_under_any_heading(tmp_path, heading, with_zeros):
    rows = [
        f"{time},{way},{value}"
        for time, bought, sold in zip(TIMES, BOUGHT, SOLD, strict=False)
        for way, value in (("Import", bought), ("Export", sold))
        if value or with_zeros
    ]
    np.testing.assert_allclose(read(tmp_path, [f"time,{heading},kWh", *rows]).net_kw, [NET])


def test_export_is_seen_in_the_middle_of_a_long_file(tmp_path):
    ways = ["Export" if 400 <= minute < 500 else "Import" for minute in range(1000)]
    lines = ["time,what,kW", *(f"{MIDNIGHT_UTC + 60 * n},{way},1" for n, way in enumerate(ways))]
    assert read(tmp_path, lines).net_kw.sum() == 800
    with pytest.raises(InputError, match="line 402: 'Einspeisung' is not a direction"):
        read(tmp_path, [line.replace("Export", "Einspeisung") for line in lines])


def test_rows_with_a_direction_keep_to_one_unit(tmp_path):
    rows = [f"{time},{cells}" for time in TIMES for cells in ("Import,1,kWh", "Export,500,Wh")]
    with pytest.raises(InputError, match="line 3: is in 'Wh'"):
        read(tmp_path, ["time,direction,value,unit", *rows])
