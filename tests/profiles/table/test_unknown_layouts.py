"""A table that is no known download is read only as far as it says what it holds."""

import numpy as np
import pytest

from cobatt.errors import InputError
from tests.support.solar_home import BOUGHT, COOKER, NEIGHBOUR, SOLD, SUN, USE, columns
from tests.support.usage_files import kwh, noted, read

USE_KWH = np.random.default_rng(0).uniform(0.1, 2, 48).round(3)


def hourly(header, cells):
    return [f"time,{header}", *(f"2024-01-{15 + n // 24} {n % 24}:00,{cell}" for n, cell in enumerate(cells))]


@pytest.mark.parametrize(
    "header",
    [
        "Fridge (kW),Oven (kW)",
        "Mains 1 (kW),Mains 2 (kW)",
        "L1 (W),L2 (W)",
        "Peak usage (kWh),Off-peak usage (kWh)",
        "Netzbezug (kWh),Einspeisung (kWh)",
        "Smith (kWh),HeatPump (kWh)",
        "Max demand (kW),cost",
        "1-1:1.8.0 (kWh),1-1:2.8.0 (kWh)",
        "Pool (kW),Kitchen (kW)",
        "Office (kW),Living room (kW)",
        "Whole house (kW),AC (kW)",
        "Backup load (kW),Essential load (kW)",
        "Haus (kW),Wärmepumpe (kW)",
        "Haus (kW),Akku (kW)",
        "Last (kW),Wechselrichter (kW)",
        "Gesamt (kW),Foo (kW)",
        "Kueche (kW),Keller (kW)",
        "Haus (kW),Außentemperatur",
    ],
)
def test_a_column_that_is_not_a_home_does_not_become_one(tmp_path, header):
    with pytest.raises(InputError, match=r"line 1: this layout is not known.*columns are.*renaming"):
        read(tmp_path, hourly(header, ["1,2"] * 3))


@pytest.mark.parametrize(
    ("header", "homes"),
    [
        ("12 Main St (kW),14 Pool Road (kW)", 2),
        ("Meter 1 (kW),Meter 2 (kW)", 2),
        ("Smith (kW),Day (kW)", 2),
        ("Smith (kW),Waters (kW)", 2),
        ("Main house (kW),Cottage (kW)", 2),
        ("Main St 1 (kW),Main St 3 (kW)", 2),
        ("Mains (kW),Voltage (V)", 1),
        ("Gesamt (kW),Spannung (V)", 1),
        ("Haus 1 (kW),Haus 2 (kW)", 2),
        ("Keller (kW),Zimmer (kW)", 2),
        ("Akkurt (kW),Batt (kW)", 2),
        ("Office 1 (kW),Office 2 (kW)", 2),
    ],
)
def test_names_addresses_and_one_whole_supply_are_homes(tmp_path, header, homes):
    assert len(read(tmp_path, hourly(header, ["1,2"] * 3)).homes) == homes


@pytest.mark.parametrize(
    ("header", "values", "reason"),
    [
        ("Foo (kWh),Bar (kWh)", [BOUGHT, SOLD], "'Foo' and 'Bar' take turns"),
        ("E1 (kWh),B1 (kWh)", [BOUGHT, SOLD], "'E1' and 'B1' take turns"),
        ("Foo (kW),Bar (kW)", [USE, SUN], "'Bar' is zero every night"),
        ("Foo (kW)", [SUN], "'Foo' is zero every night"),
        ("Haus (kW),Herd (kW)", [USE + COOKER, COOKER], "'Herd' is zero most of the time"),
        ("Haus (kW),Oben (kW),Unten (kW)", [USE + NEIGHBOUR + USE[::-1] / 4, USE, NEIGHBOUR], "'Haus' rises"),
        ("Total (kW),Foo (kW),Bar (kW)", [USE + NEIGHBOUR + 1, USE, NEIGHBOUR], "may be its circuits"),
        ("Power (kW),Foo (kW),Bar (kW)", [USE + NEIGHBOUR + 1, USE, NEIGHBOUR], "may be its circuits"),
    ],
)
def test_a_column_that_does_not_behave_like_a_home_is_not_one(tmp_path, header, values, reason):
    with pytest.raises(InputError, match=f"line 1: this layout is not known: .*{reason}.*renaming"):
        read(tmp_path, columns(header, *values))


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Ash (kW),Elm (kW),Oak (kW)", [USE + 5, NEIGHBOUR, USE[::-1]]),
        ("Ash (kW),Elm (kW),Oak (kW)", [BOUGHT, (NEIGHBOUR - SUN).clip(min=0), 0 * USE]),
        ("Ash load (kW),Elm load (kW)", [BOUGHT, SOLD]),
        ("h01_kw,h02_kw", [USE, COOKER]),
    ],
)
def test_large_solar_empty_and_labelled_homes_are_still_homes(tmp_path, header, values):
    np.testing.assert_allclose(read(tmp_path, columns(header, *values)).load_kw, values, atol=1e-9)


def test_a_tariffs_period_beside_the_time_is_not_the_interval(tmp_path):
    profiles = read(tmp_path, hourly("rate,load_kw", ["00:00 - 15:00,1"] * 3))
    assert (profiles.step_s, profiles.load_kw.tolist()) == (3600, [[1, 1, 1]])


def test_a_column_that_adds_up_the_others_is_not_a_home(tmp_path):
    parts = list(zip(USE_KWH, USE_KWH[::-1], strict=True))
    with pytest.raises(InputError, match="'Elm_kw' cannot be taken for a home"):
        read(tmp_path, hourly("Ash_kw,Elm_kw,Oak_kw", [f"{a},{a + b:.3f},{b}" for a, b in parts]))
    scaled = [f"{a},{3 * a:.3f},{2 * a:.3f}" for a in USE_KWH]
    assert len(read(tmp_path, hourly("Ash_kw,Elm_kw,Oak_kw", scaled)).homes) == 3


@pytest.mark.parametrize(("heading", "device"), [("name", "Fridge"), ("meter", "Fridge"), ("meter", "Solar")])
def test_rows_for_appliances_are_not_homes(tmp_path, heading, device):
    rows = [f"2024-01-15 {hour}:00,{name},1" for hour in range(3) for name in ("Everything", device)]
    with pytest.raises(InputError, match=f"'{device}', which is not a home"):
        read(tmp_path, [f"time,{heading},kWh", *rows])


def test_running_totals_do_not_pass_as_power(tmp_path):
    with pytest.raises(InputError, match="running total"):
        read(tmp_path, hourly("value", 8000 + USE_KWH.cumsum()), units="kW")


def test_export_may_follow_all_of_the_import(tmp_path):
    kinds = (("Import", 3), ("Export", 1))
    rows = [f"{1_700_000_040 + 60 * n},{kind},{kw}" for kind, kw in kinds for n in range(300)]
    assert (read(tmp_path, ["time,type,kW", *rows]).net_kw == 2).all()


def test_numbered_cars_and_arrays_add_up(tmp_path):
    profiles = read(tmp_path, hourly("grid,car1,car2,pv1,pv2", ["4,1,2,3,4"] * 2), units="kW")
    assert (profiles.load_kw[0, 0], profiles.solar_kw[0, 0], profiles.ev_kw[0, 0]) == (8, 7, 3)


@pytest.mark.parametrize(
    "totals", [8000 + USE_KWH.cumsum(), USE_KWH.cumsum(), USE_KWH.reshape(2, 24).cumsum(axis=1).ravel()]
)
def test_running_totals_are_refused_until_the_heading_says_what_they_are(tmp_path, totals):
    with pytest.raises(InputError, match=r"running total.*cumulative"):
        read(tmp_path, hourly("import (kWh)", totals))
    rises = np.diff(totals)
    assert kwh(read(tmp_path, hourly("cumulative import (kWh)", totals))) == pytest.approx(
        rises[rises > 0].sum()
    )
    assert kwh(read(tmp_path, hourly("interval import (kWh)", totals))) == pytest.approx(totals.sum())


def test_a_total_that_drops_out_or_starts_again_gives_gaps_and_no_spike(tmp_path):
    profiles = read(tmp_path, hourly("cumulative load (kWh)", [900, 901, 0, 903, 905, 2, 5]))
    np.testing.assert_equal(profiles.load_kw, [[1, np.nan, np.nan, 2, np.nan, 3]])
    assert noted(profiles, "line 7", "total falls")


def test_rows_in_two_directions_are_read_if_they_say_so_and_never_called_mistakes(tmp_path):
    rows = [
        f"2024-01-15 {hour}:00,{cells}" for hour in range(9) for cells in ("Delivered,3000", "Received,1000")
    ]
    assert read(tmp_path, ["time,direction,Wh", *rows]).net_kw.tolist() == [[2] * 9]
    with pytest.raises(InputError, match="must hold different things") as refusal:
        read(tmp_path, ["time,code,Wh", *(row.replace("Delivered", "A") for row in rows)])
    assert "remove" not in str(refusal.value)


@pytest.mark.parametrize(
    "lines",
    [
        ["Unit: kWh", "Period,Usage", *(f"2024-01-15 0{h}:00 to 2024-01-15 0{h}:30,1" for h in range(4))],
        ["UOM,kWh", "Date,Time,Usage", *(f"2024-01-15,0{h}:00 - 0{h}:30,1" for h in range(4))],
        ["Values in kWh", "Date,Time,Usage", *(f"2024-01-15,0{h}:00-0{h}:30,1" for h in range(4))],
    ],
)
def test_a_unit_may_be_in_a_title_and_a_time_may_be_a_range(tmp_path, lines):
    profiles = read(tmp_path, lines, timezone="UTC")
    assert profiles.start == 1_705_276_800
    np.testing.assert_equal(profiles.load_kw[0, :3], [2, np.nan, 2])
