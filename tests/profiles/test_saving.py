"""A file as people save it gives the same result as a clean one."""

import csv
import gzip
import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cobatt.errors import InputError
from tests.support.usage_files import LA, noted, read, workbook

HOMES = ("Müller", "Smith, J")
SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")
SPELLINGS = [
    datetime.isoformat,
    lambda time: f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%S}.000Z",
    lambda time: f"{time:%Y%m%dT%H%M%S%z}",
    lambda time: f"{time:%Y-%m-%d %H:%M %Z}",
    lambda time: f"{time.timestamp():.0f}",
    lambda time: f"{time.timestamp() * 1000:.0f}",
    lambda time: f"{time:%Y-%m-%d %H:%M:%S}",
    lambda time: f"{time:%Y/%m/%d %H:%M}",
    lambda time: f"{time:%d.%m.%Y %H.%M}",
    lambda time: f"{time:%d/%m/%y %H:%M}",
    lambda time: f"{time.month}/{time.day}/{time.year} {time.hour % 12 or 12}:{time:%M %p}",
    lambda time: f"{time:%d-%b-%Y %H:%M}",
    lambda time: f"{time:%A, %B %d, %Y %I:%M:%S %p}",
    lambda time: f"{(time.replace(tzinfo=None) - SPREADSHEET_EPOCH) / timedelta(days=1):.6f}",
]


@settings(max_examples=80)
@given(
    # Each starts two hours before a clock change, or on an ordinary day, with a day past the 12th.
    start=st.sampled_from(["2021-03-14T00:00-08:00", "2006-10-29T00:00-07:00", "2024-02-28T22:00-08:00"]),
    minutes=st.sampled_from([1, 5, 10, 15, 20, 30, 60]),
    spell=st.sampled_from(SPELLINGS),
    unit=st.sampled_from(["kW", "W", "kWh", "Wh"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    case=st.sampled_from([str, str.upper, str.lower]),
    order=st.sampled_from(["by home", "by time", "newest first"]),
    columns=st.permutations(range(4)),
    wide=st.booleans(),
    titled=st.booleans(),
    packed=st.booleans(),
)
def test_any_way_of_saving_gives_the_same_profiles(
    tmp_path_factory, start, minutes, spell, unit, encoding, separator, decimal,
    line_end, quoting, case, order, columns, wide, titled, packed,
):  # fmt: skip
    first, steps = int(datetime.fromisoformat(start).timestamp()), 5 * 60 // minutes
    stamps = [spell(datetime.fromtimestamp(first + 60 * minutes * n, ZoneInfo(LA))) for n in range(steps)]
    load_kw, solar_kw = np.random.default_rng(0).uniform(0, 9, (2, 2, steps))
    scale = (1 if "k" in unit else 1000) * (minutes / 60 if "h" in unit else 1)

    def cells(home, step):
        return [f"{power[home, step] * scale:.9f}".replace(".", decimal) for power in (load_kw, solar_kw)]

    if wide:
        header = ["Timestamp", *(f"{home} {case(f'{c} ({unit})')}" for home in HOMES for c in ("load", "PV"))]
        rows = [[stamps[n], *cells(0, n), *cells(1, n)] for n in range(steps)]
    else:
        header = [case(name) for name in ("timestamp", "home", f"load_{unit}", f"Solar ({unit})")]
        places = [(home, n) for home in (0, 1) for n in range(steps)]
        places.sort(key=lambda place: place if order == "by home" else place[::-1])
        rows = [[stamps[n], HOMES[home], *cells(home, n)] for home, n in places]
        header, *rows = ([row[column] for column in columns] for row in (header, *rows))
    rows = rows[::-1] if order == "newest first" else rows
    title = [["My usage"], ["Date", "2024-05-01"], []] if titled else []
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=line_end)
    writer.writerows([*title, header, rows[0], *([[], [""] * 4] if titled else []), *rows[1:]])
    data = text.getvalue().encode(encoding)

    profiles = read(tmp_path_factory.getbasetemp(), gzip.compress(data) if packed else data)

    assert (profiles.homes, profiles.start, profiles.step_s) == (HOMES, first, 60 * minutes)
    np.testing.assert_allclose(profiles.load_kw, load_kw, atol=1e-6)
    np.testing.assert_allclose(profiles.solar_kw, solar_kw, atol=1e-6)
    assert len(profiles.notes) == (encoding == "cp1252")


@given(st.permutations([(home, hour) for home in ("h2", "h10") for hour in range(6)]))
@settings(max_examples=15)
def test_the_order_of_rows_changes_nothing(tmp_path_factory, order):
    rows = [f"2024-01-15T{hour:02}:00,{home},{hour + len(home)}" for home, hour in order]
    profiles = read(tmp_path_factory.getbasetemp(), ["timestamp,home,load_kw", *rows])
    assert profiles.homes == ("h2", "h10")
    assert profiles.load_kw.tolist() == [[2, 3, 4, 5, 6, 7], [3, 4, 5, 6, 7, 8]]


def two_rows(heading, first, second, separator=","):
    rows = [("time", heading), ("2024-01-15 00:00", first), ("2024-01-15 00:30", second)]
    return [separator.join(row) for row in rows]


@pytest.mark.parametrize(
    ("heading", "cells", "load_kw"),
    [
        ("loadKw", ("1", "2e0"), [1, 2]),
        ("USAGE (K Wh)", ("1", " 2 "), [2, 4]),
        ("Energy [kW\N{MIDDLE DOT}h]", ("1", "2"), [2, 4]),
        ("consumption, watts", ("1 250", "1'500.5"), [1.25, 1.5005]),
        ("load", ("1.5 kWh", "2 kWh"), [3, 4]),
        ("load_kw", ("1,234", "\N{MINUS SIGN}2"), [1.234, -2]),
        ("load_w", ("1,234", "856"), [1.234, 0.856]),
        ("load_w", ("1.234", "856,5"), [1.234, 0.8565]),
        ("load_w", ("1.234", "856.5"), [0.001234, 0.8565]),
        ("load_w", ("1.234,5", "2.000"), [1.2345, 2]),
        ("load_w", ("230.000", "12.000"), [0.23, 0.012]),
    ],
)
def test_numbers_and_units_are_read_as_people_write_them(tmp_path, heading, cells, load_kw):
    assert read(tmp_path, two_rows(heading, *cells, ";")).load_kw[0] == pytest.approx(load_kw)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (two_rows("load", "1", "2"), "line 1: the column 'load' has no unit.*--units kW"),
        (two_rows("load_w", "1.234", "2.500"), r"line 2: '1.234'.* could be 1.234 or 1234 W"),
        (two_rows("load_kw", "1", "#DIV/0!"), "line 3: '#DIV/0!' under 'load_kw' is not a usable number"),
        (two_rows("load_kw", "1", "2 kWh"), "line 3: '2 kWh'"),
        (two_rows("load_kw", "1", "inf"), "line 3: 'inf'"),
        (two_rows("load_kw", "1", "1e9"), "line 3: .*beyond the limit"),
        (two_rows("load_kwh", "1", "1e308"), "line 3: '1e308'"),
        (two_rows("load_kw", "1,5", "2,5"), "line 2: has more cells.*decimal commas"),
        (two_rows("load (MWh)", "1", "2"), "no column of load"),
        (two_rows("load_kw,Load (kWh)", "1,1", "2,2"), "both hold load"),
        (two_rows("load_kw,solar_kw", "1,-1", "2,-3"), "line 3: solar is mostly negative"),
        (two_rows("usage,units", "1,kWh", "2,Wh"), "line 3: is in 'Wh'"),
        (["timestamp,load_kw"], "no readings below its header"),
        (["a,b", "1,2"], "no header with a timestamp column"),
        ([""], "is empty"),
    ],
)
def test_what_cannot_be_read_is_refused_at_its_line(tmp_path, lines, message):
    with pytest.raises(InputError, match=f"usage.csv.*{message}"):
        read(tmp_path, lines)


def test_the_units_option_settles_only_what_the_file_leaves_open(tmp_path):
    assert read(tmp_path, two_rows("load", "500", "250"), units="Wh").load_kw.tolist() == [[1, 0.5]]
    profiles = read(tmp_path, two_rows("load_kw", "1", "2"), units="W")
    assert profiles.load_kw.tolist() == [[1, 2]]
    assert noted(profiles, "--units W is not used")
    with pytest.raises(InputError, match="--units kWh"):
        read(tmp_path, two_rows("load", "1", "2"), units="joules")


def test_a_row_of_units_completes_the_header(tmp_path):
    lines = two_rows("load,solar", "1,500", "2,0")
    profiles = read(tmp_path, [lines[0], ",[kW],[W]", *lines[1:]])
    assert profiles.net_kw.tolist() == [[0.5, 2]]


def test_rows_and_columns_that_are_passed_over_are_noted(tmp_path):
    header, *rows = two_rows("load_kw,solr_kw,notes", '1,1,"two\nlines"', "2,1,")
    profiles = read(tmp_path, [header, rows[0], header, rows[1], "Total,3,2,", "End of report"])
    assert profiles.net_kw.tolist() == [[1, 2]]
    assert noted(profiles, "not read: 'solr_kw'")
    assert noted(profiles, "line 4:", "repeats the header")
    assert noted(profiles, "line 6 and 1 more", "total")


def test_a_line_far_into_a_file_is_still_named_exactly(tmp_path):
    rows = [f'{1_700_000_040 + 60 * n},1,"{"a,b" if n % 3000 else chr(10)}"' for n in range(12_000)]
    with pytest.raises(InputError, match="line 12006: 'x'"):
        read(tmp_path, ["time,load_kw,notes", *rows, "1700720040,x,"])


def test_a_workbook_reads_like_its_csv(tmp_path):
    day = datetime.fromisoformat("2024-01-15")
    hours = [day + timedelta(hours=hour) for hour in range(3)]
    data = workbook(
        About=[["Exported by a meter portal"]],
        h01=[["Usage"], [], ["Date", "Time", "kWh"], *([day, time.time(), 1.5] for time in hours)],
        h02=[["timestamp", "load_kw"], *([time, "0,5"] for time in hours)],
    )
    profiles = read(tmp_path, data, "street.xlsx")
    assert (profiles.homes, profiles.load_kw.tolist()) == (("h01", "h02"), [[1.5] * 3, [0.5] * 3])
    assert profiles.start == day.replace(tzinfo=ZoneInfo(LA)).timestamp()
    assert noted(profiles, "left out", "sheet 'About'")
