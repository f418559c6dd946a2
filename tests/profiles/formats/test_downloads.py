"""Each known download gives the meter's own net load, across clock changes and however it was saved."""

import csv
import io
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cobatt.errors import InputError
from cobatt.profiles import files, limits, read_profiles, read_upload
from tests.support.downloads import DOWNLOADS, intervals
from tests.support.usage_files import LA, green_button, kwh, noted, read, zipped

# The eves of the clock changes in America and in Europe, and dates that could be either way round.
FIRST_DAYS = ["2024-03-09", "2024-11-02", "2024-03-30", "2024-10-26", "2024-06-01"]


def lines_of(name, first="2024-06-01", minutes=60):
    form = DOWNLOADS[name]
    rows = intervals(first, 2 * 1440 // minutes, minutes, form.zone)
    return list(form.write(rows)), rows


def assert_is(profiles, rows):
    assert (profiles.start, profiles.step_s) == (rows[0].start.timestamp(), rows[0].hours * 3600)
    np.testing.assert_allclose(profiles.net_kw, [[(r.bought - r.sold) / r.hours for r in rows]], atol=1e-6)


@pytest.mark.parametrize("name", DOWNLOADS)
def test_a_download_is_right_across_every_clock_change(tmp_path, name):
    for first in FIRST_DAYS:
        for minutes in (15, 30, 60):
            lines, rows = lines_of(name, first, minutes)
            assert_is(read(tmp_path, lines, timezone=DOWNLOADS[name].zone), rows)


@settings(max_examples=60)
@given(
    name=st.sampled_from([name for name, form in DOWNLOADS.items() if form.separator]),
    first=st.sampled_from(FIRST_DAYS),
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    padded=st.booleans(),
)
def test_saving_a_download_again_changes_nothing(name, first, separator, encoding, line_end, quoting, padded):
    lines, rows = lines_of(name, first)
    cells = list(csv.reader(lines, delimiter=DOWNLOADS[name].separator))
    width = max(map(len, cells)) if padded else 0
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting)
    writer.writerows(row + [""] * (width - len(row)) for row in cells)
    assert_is(read_upload(text.getvalue().encode(encoding), home="a", timezone=DOWNLOADS[name].zone), rows)


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        (name, limit)
        for name, form in DOWNLOADS.items()
        for limit in ({"rows": 5}, {"cells": 100}, {"steps": 10})
        if form.separator or "cells" not in limit
    ],
)
def test_a_download_is_held_to_the_limits(tmp_path, monkeypatch, name, limit):
    monkeypatch.setattr(files.limits, "FILE", limits.FILE._replace(**limit))
    with pytest.raises(InputError, match="more than the limit"):
        read(tmp_path, lines_of(name)[0])


@pytest.mark.parametrize("name", ["NEM12", "Emporia"])
def test_a_clock_that_the_file_fixes_is_kept_whatever_the_option(tmp_path, name):
    lines, rows = lines_of(name, "2024-01-20")
    profiles = read(tmp_path, lines, timezone="Australia/Sydney")
    assert_is(profiles, rows)
    assert noted(profiles, "not read on Australia/Sydney")


@pytest.mark.parametrize(("name", "solar_kw", "ev_kw"), [("Emporia", 1.5, 0.05), ("Pecan Street", 6.5, 0.3)])
def test_a_monitors_solar_and_cars_are_kept_apart(tmp_path, name, solar_kw, ev_kw):
    profiles = read(tmp_path, lines_of(name)[0])
    assert (profiles.solar_kw[0, 0], profiles.ev_kw[0, 0]) == pytest.approx((solar_kw, ev_kw))


def test_an_emporia_zone_that_is_not_known_is_noted(tmp_path):
    lines, rows = lines_of("Emporia")
    profiles = read(tmp_path, [lines[0].upper(), *lines[1:]], timezone="America/New_York")
    assert_is(profiles, rows)
    assert noted(profiles, "'AMERICA/NEW_YORK', which is not a time zone")


def test_an_emporia_export_at_two_intervals_is_not_two_homes(tmp_path):
    both = {f"AB-Home-{scale}.csv": "\n".join(lines_of("Emporia")[0]) for scale in ("1H", "15MIN")}
    with pytest.raises(InputError, match="would both be the home 'AB-Home'"):
        read(tmp_path, zipped(both))


def test_an_emporia_upload_in_two_units_is_not_added_up():
    lines, rows = lines_of("Emporia")
    text = "\n".join(lines)
    both = zipped({"Home-1H.csv": text, "Home-15MIN.csv": text.replace("kWhs", "kWatts")})
    assert_is(read_upload(both, home="a", timezone=LA), rows)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("SCE's blocks", {"Delivered": "consumption", "Received": "generation"}),
        ("SCE's blocks", {"Delivered": "consumption"}),
        ("SCE's blocks", {"Received": "Exported"}),
        ("SCE's columns", {"Received": "Generated"}),
        ("Emporia", {"Mains_A": "Mains_1", "Mains_B": "Mains_2"}),
        ("SCE's columns", {"Received": "Energy Received (kWh)"}),
        ("SmartHub", {"0,,": "0,Outage,"}),
    ],
)
def test_other_words_for_a_direction_do_not_lose_it(tmp_path, name, changes):
    lines, rows = lines_of(name)
    for old, new in changes.items():
        lines[:40] = [line.replace(old, new) for line in lines[:40]]
        lines[40:] = [line if name == "SmartHub" else line.replace(old, new) for line in lines[40:]]
    assert_is(read(tmp_path, lines, timezone=DOWNLOADS[name].zone), rows)


def test_export_that_starts_later_leaves_no_gap_before_it(tmp_path):
    lines, rows = lines_of("ESB")
    profiles = read(tmp_path, [line for line in lines if not ("Export" in line and ",01-06" in line)])
    assert not np.isnan(profiles.net_kw).any()
    assert kwh(profiles) == pytest.approx(sum(row.bought for row in rows))
    assert noted(profiles, "export is taken as zero before its first reading")


@pytest.mark.parametrize("name", ["Emporia", "HomeWizard"])
def test_one_empty_part_of_a_sum_is_a_gap_even_in_the_first_row(tmp_path, name):
    lines = lines_of(name)[0]
    time, _, rest = lines[1].split(",", 2)
    profiles = read(tmp_path, [lines[0], f"{time},,{rest}", *lines[2:]])
    assert np.flatnonzero(np.isnan(profiles.net_kw)).tolist() == [0]


def test_a_replaced_meter_is_still_one_home(tmp_path):
    lines, rows = lines_of("SDG&E")
    assert_is(read(tmp_path, [line.replace("0915,06/02", "0777,06/02") for line in lines]), rows)


def test_texas_may_start_the_repeated_hour_on_the_summer_clock(tmp_path):
    lines, rows = lines_of("Texas", "2024-11-02", 15)
    text = "\n".join(lines).replace("01:45,01:00", "01:45,02:00")
    for start in [n for n in range(len(text)) if text.startswith("11/03/2024,01:00,01:15", n)][1::2]:
        text = text[:start] + "11/03/2024,02:00" + text[start + 16 :]
    assert text.count("02:00,01:15") == 2
    profiles = read(tmp_path, text, timezone=None)
    assert_is(profiles, rows)
    assert not noted(profiles, "has one reading")


@pytest.mark.parametrize(
    ("name", "winter", "summer"),
    [("ESB", "27-10-2024 01:00", "27-10-2024 02:00"), ("Enedis", "10-27 02:00", "10-27 03:00")],
)
def test_the_interval_that_ends_at_the_change_may_be_on_the_summer_clock(tmp_path, name, winter, summer):
    lines, rows = lines_of(name, "2024-10-26", 30)
    found = [n for n, line in enumerate(lines) if winter in line]
    for n in found[:2] if name == "ESB" else found[1::2]:  # the later of each direction's two
        lines[n] = lines[n].replace(winter, summer)
    assert_is(read(tmp_path, lines, timezone=None), rows)


def test_a_block_of_demand_is_not_more_of_the_block_before_it(tmp_path):
    lines, rows = lines_of("SmartHub")
    demand = [
        " Demand time period,Demand(kW),Events occurred",
        " 2024-06-03 00:00 to 2024-06-03 01:00,9.000,,",
    ]
    assert_is(read(tmp_path, lines + demand, timezone="America/Denver"), rows)


def test_enedis_with_its_unit_in_the_heading_still_ends_its_intervals(tmp_path):
    profiles = read(tmp_path, ["Horodate;Valeur (kW)", "2024-06-01T00:30Z;1", "2024-06-01T01:00Z;2"])
    assert (profiles.start % 86_400, profiles.load_kw.tolist()) == (0, [[1, 2]])


def test_enedis_joins_a_connections_consumption_and_production(tmp_path):
    for name, watts in (("Consommation", 800), ("Production", 300)):
        (tmp_path / f"{name}.csv").write_text(
            "Identifiant PRM;Type de donnees;Grandeur physique;Grandeur metier;Unite\n"
            f"123;Courbe de charge;Energie active;{name};W\nHorodate;Valeur\n"
            f"2024-06-01T00:30:00+02:00;{watts}\n2024-06-01T01:00:00+02:00;{watts}\n"
        )
    profiles = read_profiles(tmp_path)
    assert (profiles.homes, profiles.net_kw.tolist()) == (("123",), [[0.5, 0.5]])
    assert profiles.start == datetime.fromisoformat("2024-06-01T00:00+02:00").timestamp()


def nem12_day(value, quality="A", updated="1", day=1):
    return f"300,2024060{day}{f',{value}' * 48},{quality},,,{updated},"


def test_nem12_follows_its_qualities_updates_and_units(tmp_path):
    lines = [
        *("200,NMI0000001,E1Q1,1,E1,N1,M,WH,30,", nem12_day(9), nem12_day(500, "V", "2")),
        *("400,1,2,N,,", "400,3,48,S14,,", "200,NMI0000001,E1Q1,2,Q1,,M,KVARH,30,", nem12_day(7)),
        *("200,NMI0000002,E1,1,E1,N1,M,kWh,30,", nem12_day(1), "500,O,S01,,", "900"),
    ]
    profiles = read(tmp_path, lines)
    assert profiles.homes == ("NMI0000001", "NMI0000002")
    np.testing.assert_equal(profiles.load_kw[:, :3], [[np.nan, np.nan, 1], [2, 2, 2]])
    for words in (("line 2:", "updated later"), ("line 5:", "estimated"), ("'Q1'", "left out")):
        assert noted(profiles, *words)


def test_a_channel_that_stops_early_is_noted(tmp_path):
    lines = ["200,NMI0000001,E1E2,1,E1,N1,M,kWh,30,", nem12_day(1)]
    lines += ["200,NMI0000001,E1E2,2,E2,N2,M,kWh,30,", nem12_day(2), nem12_day(2, day=2)]
    assert noted(read(tmp_path, lines), "sum of channels", "count as zero")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("NEM12", "kWh,60", "kWh,30", "line 3: should have 48 readings"),
        ("NEM12", "NEM12", "NEM13", "ask for NEM12"),
        ("ESB", "Active Export Interval", "Other", r"line 2: 'Other \(kW\)' is not a read type"),
        ("ESB", "Interval (kW)", "Register (kWh)", "no readings of electricity by the interval"),
        ("Fluvius", "Injectie Dag", "Anders", "neither offtake nor injection"),
        ("Fluvius", ";kWh;Uit", ";m\N{SUPERSCRIPT THREE};Uit", "gas use"),
        ("Enedis", "Valeur", "EAS F1", "daily meter totals"),
        ("Emporia", "Mains_", "Plug_", "no Mains"),
        ("Emporia", "Home-Mains_B", "Shed-Mains_A", "several monitors"),
        ("Emporia", "Mains_B (kWhs)", "Mains_B (Amps)", "neither kWatts nor kWhs"),
        ("HomeWizard", "Import T2", "Import low", "'Import low kWh' is not a total of HomeWizard's"),
        ("SCE's blocks", "Received", "Other", "'other', which is neither delivered nor received"),
        ("Pecan Street", "grid", "oven1", "not grid"),
        ("SmartHub", ",-", ",1", "3 sections over the same times"),
        ("SCE's blocks", '"2024-06-01 00:00:00', '"x', "line 6: .* is not a date"),
        ("Duke", "ELECTRIC", "GAS", "no Green Button readings"),
    ],
)
def test_a_download_that_holds_something_else_says_so(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "\n".join(lines_of(name)[0]).replace(old, new))


def test_green_button_takes_quadrants_and_leaves_out_demand(tmp_path):
    feed = green_button(
        (1, {"uom": 72, "flowDirection": 8, "commodity": 26}, [3000, 0]),
        (1, {"uom": 72, "flowDirection": 10}, [0, 1000]),
        (1, {"uom": 38, "flowDirection": 1}, [5000, 5000]),
        (2, {"uom": 38, "dataQualifier": 8}, [7000, 7000]),
    )
    profiles = read(tmp_path, feed)
    assert profiles.net_kw.tolist() == [[3, -1]]
    assert noted(profiles, "repeat ones of energy")


def test_green_button_demand_does_not_displace_a_net_load(tmp_path):
    feed = green_button(
        (1, {"uom": 72, "flowDirection": 4}, [3000, -1000]),
        (1, {"uom": 72, "flowDirection": 19}, [0, 1000]),
        (1, {"uom": 38, "flowDirection": 1}, [5000, 5000]),
        (2, {"uom": 38, "dataQualifier": 11}, [7000, 7000]),
    )
    assert read(tmp_path, feed).net_kw.tolist() == [[3, -1]]


def test_green_button_adds_phases_and_prefers_finer_readings(tmp_path):
    phases = green_button((1, {"uom": 72, "phase": 128}, [500]), (1, {"uom": 72, "phase": 64}, [500]))
    assert read(tmp_path, phases).load_kw.tolist() == [[1]]
    hourly = green_button((1, {"uom": 0}, []), (1, {"uom": 72}, [3000, 5000]))
    halves = green_button((1, {"uom": 72}, [1000, 2000]), seconds=1800)
    both = halves.removesuffix("</feed>") + hourly.partition("</ReadingType></entry>")[2]
    assert read(tmp_path, both).load_kw.tolist() == [[2, 4, 5, 5]]


@pytest.mark.parametrize(("count", "doubtful"), [(3, True), (4, False)])
def test_green_button_notes_untimed_readings_that_do_not_fill_their_block(tmp_path, count, doubtful):
    feed = (
        "<feed><ReadingType><uom>72</uom><intervalLength>900</intervalLength></ReadingType><IntervalBlock>"
        "<interval><duration>3600</duration><start>1709280000</start></interval>"
        f"{'<IntervalReading><value>500</value></IntervalReading>' * count}</IntervalBlock></feed>"
    )
    assert noted(read(tmp_path, feed), "do not match its duration") == doubtful


@pytest.mark.parametrize(("quality", "estimated"), [(8, True), (9, True), (17, False)])
def test_green_button_notes_estimates(tmp_path, quality, estimated):
    marked = f"<ReadingQuality><quality>{quality}</quality></ReadingQuality><value>7"
    one = green_button((1, {"uom": 72}, [5, 7])).replace("<value>7", marked)
    every = green_button((1, {"uom": 72, "defaultQuality": quality}, [5, 7]))
    assert noted(read(tmp_path, one), "line 4: the reading is marked as estimated") == estimated
    assert noted(read(tmp_path, every), "and 1 more", "estimated") == estimated


def test_green_button_readings_without_times_follow_their_own_blocks_start():
    blocks = "".join(
        f"<IntervalBlock><interval><start>{1_709_280_000 + 3600 * hour}</start></interval>"
        f"{'<IntervalReading><value>500</value></IntervalReading>' * 2}</IntervalBlock>"
        for hour in (0, 2)
    )
    kind = "<ReadingType><uom>72</uom><intervalLength>1800</intervalLength></ReadingType>"
    feed = f"<feed><entry>{kind}</entry><entry>{blocks}</entry></feed>"
    profiles = read_upload(feed.encode(), home="a", timezone=LA)
    np.testing.assert_equal(profiles.load_kw, [[1, 1, np.nan, np.nan, 1, 1]])
