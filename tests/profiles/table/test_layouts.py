from datetime import datetime

import pytest

from cobatt.errors import InputError
from cobatt.profiles import read_profiles, read_upload
from tests.support.usage_files import LA, green_button, kwh, noted, read, workbook, zipped

GAS = "TYPE,DATE,START TIME,END TIME,USAGE (therms),COST\nNatural gas usage,2024-03-01,00:00,23:59,1,$2\n"
WATT_HOURS = {"uom": 72, "flowDirection": 1}


def table(header, *rows):
    lines = [f"2024-01-15T{hour:02}:00,{row}" for hour, row in enumerate(rows)]
    return "\n".join([f"timestamp,{header}", *lines])


def test_a_column_for_each_home_leaves_out_totals_and_text(tmp_path):
    profiles = read(tmp_path, table("Home 2,Home 1,Total,Weather", "2,1,3,fair", "4,3,7,wet"), units="kW")
    assert (profiles.homes, profiles.load_kw.tolist()) == (("Home 1", "Home 2"), [[1, 3], [2, 4]])
    assert noted(profiles, "not read: 'Total', 'Weather'")


def test_plain_names_taken_for_homes_are_noted(tmp_path):
    profiles = read(tmp_path, table("Smith (kW),Jones (kW)", "1,2", "1,2"))
    assert noted(profiles, "read as one home's load", "'Jones (kW)'")


def test_a_home_with_no_readings_is_left_out_and_noted(tmp_path):
    profiles = read(tmp_path, table("a_kw,b_kw,total_load_kw", "1,,1", "2,,2"))
    assert profiles.homes == ("a",)
    assert noted(profiles, "'b' has no readings")


def test_spellings_of_one_home_are_joined(tmp_path):
    profiles = read(tmp_path, table("home,load_kw", "1/2 Elm St,1", " 1/2  ELM ST,2", "1/2 Elm St,3"))
    assert (profiles.homes, profiles.load_kw.tolist()) == (("1-2 Elm St",), [[1, 2, 3]])


@pytest.mark.parametrize(
    ("header", "row", "load_solar_ev"),
    [
        ("Import (kW),Export (kW)", "1,3", (1, 3, 0)),
        ("From Grid (kW),To Grid (kW),Solar (kW)", "0,3,5", (2, 5, 0)),
        ("Grid (kW)", "-2", (0, 2, 0)),
        ("net_kw,solar_kw,ev_kw", "4,5,7", (2, 5, 7)),
        ("Home (kW),Solar (kW),Battery (kW),Grid (kW)", "2,5,1,-2", (2, 5, 0)),
        ("load_kw,solar_kw,ev_kw", "2,,", (2, 0, 0)),
    ],
)
def test_meter_columns_give_the_right_net_load(tmp_path, header, row, load_solar_ev):
    profiles = read(tmp_path, table(header, row, row))
    assert (profiles.load_kw[0, 0], profiles.solar_kw[0, 0], profiles.ev_kw[0, 0]) == load_solar_ev


def test_pge_with_import_and_export_may_change_its_interval(tmp_path):
    profiles = read(
        tmp_path,
        [
            "Name,A",
            "",
            "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES",
            "Electric usage,2024-06-01,11:00,11:59,1.00,0.00,$0.40",
            "Electric usage,2024-06-01,12:00,12:14,0.00,0.50,-$0.02",
        ],
        timezone=None,
    )
    assert profiles.start == datetime.fromisoformat("2024-06-01T11:00-07:00").timestamp()
    assert profiles.net_kw.tolist() == [[1, 1, 1, 1, -2]]
    assert noted(profiles, "export as solar")


def test_ausgrid_adds_controlled_load_and_keeps_the_energy_of_a_long_day(tmp_path):
    ends = ",".join(f"{minute // 60 % 24}:{minute % 60:02}" for minute in range(30, 1441, 30))
    lines = [f"Customer,Postcode,Consumption Category,date,{ends},Row Quality"]
    for customer, category, first in ((7, "GC", 1), (7, "CL", 2), (7, "GG", 0), (8, "GC", 4)):
        lines.append(f"{customer},2000,{category},1/04/2012,{first}{',0.5' * 47},")
    profiles = read(tmp_path, lines, timezone=None)
    assert profiles.start == datetime.fromisoformat("2012-04-01T00:00+11:00").timestamp()
    assert (profiles.homes, profiles.load_kw.shape) == (("7", "8"), (2, 50))
    assert profiles.load_kw[:, 0].tolist() == [6, 8]
    assert (kwh(profiles), kwh(profiles, "solar")) == (7 + 3 * 23.5, 23.5)


def test_green_button_matches_each_block_to_its_own_reading_type(tmp_path):
    feed = green_button(
        (1, {"uom": 169, "commodity": 7}, [9, 9]),
        (1, WATT_HOURS, [500, 0]),
        (1, {"uom": 72, "flowDirection": 19, "powerOfTenMultiplier": 3}, [0, 2]),
        (1, WATT_HOURS | {"accumulationBehaviour": 1}, [80_000, 80_500]),
        seconds=900,
    )
    profiles = read(tmp_path, feed, "feed.xml")
    assert (profiles.homes, profiles.net_kw.tolist()) == (("feed",), [[2, -8]])
    assert noted(profiles, "and 1 more", "not electricity by the interval")


def test_each_green_button_meter_is_a_home(tmp_path):
    profiles = read(tmp_path, green_button((1, WATT_HOURS, [1000]), (2, {"uom": 38}, [2000])), "feed.xml")
    assert (profiles.homes, profiles.load_kw.tolist()) == (("feed-1", "feed-2"), [[1], [2]])


@pytest.mark.parametrize(
    ("feed", "message"),
    [
        (green_button((1, WATT_HOURS, [1, "x"])), "line 4: the value 'x'"),
        (green_button((1, WATT_HOURS, [1]), start=10**17), "not a likely time"),
        (green_button((1, WATT_HOURS, [1]), seconds=86_400), "an hour or less"),
        (green_button((1, WATT_HOURS, [1]))[:-20], "line 4: is not well-formed"),
        ("<html><body>Please sign in</body></html>", "no Green Button readings"),
    ],
)
def test_an_unusable_feed_says_why(tmp_path, feed, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, feed)


def test_a_folder_is_one_home_a_file_whatever_their_layouts(tmp_path):
    (tmp_path / "a.CSV").write_text(table("load_kw", "1", "2"))
    (tmp_path / "b.xml").write_text(
        green_button((1, WATT_HOURS, [1000] * 4), start=1_705_305_600, seconds=1800)
    )
    (tmp_path / "c.zip").write_bytes(zipped({"gas.csv": GAS, "electric.csv": table("kWh", "3", "4")}))
    (tmp_path / "readme.txt").write_text("Collected in January.")
    (tmp_path / "._a.csv").write_bytes(b"\0\5\x16")
    profiles = read_profiles(tmp_path, timezone=LA)
    assert profiles.homes == ("a", "b", "c")
    assert profiles.load_kw.tolist() == [[1, 1, 2, 2], [2, 2, 2, 2], [3, 3, 4, 4]]
    assert noted(profiles, "left out", "gas use")
    assert noted(profiles, "left out", "readme.txt")


def test_files_that_name_their_homes_are_joined_and_others_need_names_of_their_own(tmp_path):
    paths = [tmp_path / folder / "usage.csv" for folder in "ab"]
    for path, hour in zip(paths, ("T0", "T1"), strict=True):
        path.parent.mkdir()
        path.write_text(table("home,load_kw", *["h01,1"] * 10).replace("T0", hour))
    assert read_profiles(paths, timezone=LA).load_kw.tolist() == [[1] * 20]
    for path in paths:
        path.write_text(table("load_kw", "1", "2"))
    with pytest.raises(InputError, match="would both be the home 'usage'"):
        read_profiles(paths, timezone=LA)


def test_a_long_file_name_becomes_an_id_that_a_site_accepts(tmp_path):
    name = "pge_electric_usage_interval_data_Service 1_1_2024-03-01_to_2024-03-31.csv"
    (home,) = read(tmp_path, table("load_kw", "1", "2"), name).homes
    assert len(home) == 64
    assert home.endswith("2024-03-31")


@pytest.mark.parametrize(("name", "message"), [("none.csv", "No such file"), (".", "holds 0 CSV")])
def test_a_missing_file_or_an_empty_folder_says_so(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_profiles(tmp_path / name)


def test_an_upload_keeps_only_its_own_home():
    street = table("h01_kw,h02_kw", "1,2", "3,").encode()
    profiles = read_upload(street, home="h01", timezone=LA)
    assert (profiles.homes, profiles.load_kw.tolist(), profiles.notes) == (("h01",), [[1, 3]], ())
    with pytest.raises(InputError, match="but not 'h03'"):
        read_upload(street, home="h03", timezone=LA)


def test_an_uploads_parts_are_one_homes_unless_one_is_named_after_it():
    sheets = {
        name: [["time", "kW"], *([f"2024-01-15 {hour}:00", hour] for hour in hours)]
        for name, hours in (("a", (1, 2)), ("b", (3, 4)))
    }
    assert read_upload(workbook(**sheets), home="h01", timezone=LA).load_kw.tolist() == [[1, 2, 3, 4]]
    assert read_upload(workbook(**sheets), home="b", timezone=LA).load_kw.tolist() == [[3, 4]]


def test_an_uploads_messages_name_query_parameters():
    with pytest.raises(InputError, match=r"the upload, line 1: .*\?units=kW"):
        read_upload(table("load", "1", "2").encode(), home="h01", timezone=LA)
