from datetime import datetime

import numpy as np
import pytest

from cobatt.errors import InputError
from tests.support.usage_files import kwh, noted, read


def rows(day, clocks, values=None, header="time,load_kw"):
    clocks = clocks.split()
    values = values or range(1, len(clocks) + 1)
    return [header, *(f"{day} {clock},{value}" for clock, value in zip(clocks, values, strict=True))]


def instant(text):
    return datetime.fromisoformat(text).timestamp()


def test_an_open_date_order_needs_its_flag(tmp_path):
    lines = rows("01/02/2024", "00:00 01:00")
    with pytest.raises(InputError, match=r"line 2: '01/02/2024'.*--date-order dmy or --date-order mdy"):
        read(tmp_path, lines)
    assert read(tmp_path, lines, date_order="dmy").start == instant("2024-02-01T00:00-08:00")
    assert read(tmp_path, lines, date_order="mdy").start == instant("2024-01-02T00:00-08:00")


def test_a_date_against_the_files_order_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 4: '01/14/2024' is not a date if the day comes first"):
        read(tmp_path, [*rows("13/01/2024", "00:00 01:00"), "01/14/2024 00:00,1"])


@pytest.mark.parametrize(
    ("stamp", "message"),
    [
        ("2024-02-30 00:00", "'2024-02-30' is not a date"),
        ("24-01-15 02:00", "'24-01-15' is not a date"),
        ("2024-01-15 25:00", "'25:00' is not a time"),
        ("2024-01-15 02:00 XYZ", "'02:00 XYZ' is not a time"),
        ("", "has no date"),
    ],
)
def test_a_bad_timestamp_is_refused_at_its_line(tmp_path, stamp, message):
    lines = rows("2024-01-15", "00:00 01:00", ["a,1", "a,1"], "time,home,load_kw")
    with pytest.raises(InputError, match=f"line 4: {message}"):
        read(tmp_path, [*lines, f"{stamp},a,1"])


def test_clock_time_needs_a_zone_unless_its_heading_says_utc(tmp_path):
    with pytest.raises(InputError, match=r"no UTC offset.*--timezone"):
        read(tmp_path, rows("2024-01-15", "00:00 01:00"), timezone=None)
    lines = rows("2024-01-15", "00:00 01:00", header="Time (UTC),load_kw")
    assert read(tmp_path, lines).start == instant("2024-01-15T00:00Z")


def test_a_time_that_ends_its_interval_is_moved_back_even_across_a_clock_change(tmp_path):
    profiles = read(tmp_path, rows("2024-03-10", "01:00 01:30 03:00 03:30", header="Interval end,load_kw"))
    assert (profiles.start, profiles.load_kw.tolist()) == (instant("2024-03-10T00:30-08:00"), [[1, 2, 3, 4]])


def test_a_file_on_standard_time_is_not_mistaken_for_clock_time(tmp_path):
    lines = rows("2024-03-10", "01:00 02:00 03:00 04:00")
    with pytest.raises(InputError, match=r"line 3: .*clocks skipped.*--timezone Etc/GMT\+8"):
        read(tmp_path, lines)
    assert read(tmp_path, lines, timezone="Etc/GMT+8").load_kw.tolist() == [[1, 2, 3, 4]]


def test_a_placeholder_for_the_skipped_hour_is_noted(tmp_path):
    profiles = read(tmp_path, rows("2024-03-10", "01:00 02:00 03:00", [1, 0, 3]))
    assert profiles.load_kw.tolist() == [[1, 3]]
    assert noted(profiles, "line 3", "skipped")


@pytest.mark.parametrize(
    ("clocks", "values"),
    [
        ("00:30 01:00 01:30 01:00 01:30 02:00", [1, 2, 3, 4, 5, 6]),
        ("00:30 01:00 01:00 01:30 01:30 02:00", [1, 2, 4, 3, 5, 6]),
        ("00:30 01:00 01:00 01:30 01:00 01:30 02:00", [1, 2, 2, 3, 4, 5, 6]),
    ],
)
def test_the_repeated_hour_is_read_in_the_files_order(tmp_path, clocks, values):
    assert read(tmp_path, rows("2024-11-03", clocks, values)).load_kw.tolist() == [[1, 2, 3, 4, 5, 6]]


def test_one_reading_for_the_repeated_hour_leaves_a_reported_gap(tmp_path):
    profiles = read(tmp_path, rows("2024-11-03", "00:00 01:00 02:00 03:00"))
    np.testing.assert_equal(profiles.load_kw, [[1, 2, np.nan, 3, 4]])
    assert noted(profiles, "a gap from 2024-11-03 01:00-08:00 to 2024-11-03 02:00-08:00")


def test_missing_rows_and_blank_cells_are_reported_gaps_and_zero_is_a_reading(tmp_path):
    profiles = read(tmp_path, rows("2024-01-15", "00:00 00:30 01:00 02:00 02:30", ["0", "", "1", "1", "n/a"]))
    np.testing.assert_equal(profiles.load_kw, [[0, np.nan, 1, np.nan, 1, np.nan]])
    assert noted(profiles, "'usage' has 3 gaps", "3 of its 6 steps")


def test_a_duplicate_counts_once_and_one_that_disagrees_is_refused(tmp_path):
    profiles = read(tmp_path, rows("2024-01-15", "00:00 01:00 00:00", [1, 2, 1]))
    assert profiles.load_kw.tolist() == [[1, 2]]
    assert noted(profiles, "line 4", "duplicates")
    with pytest.raises(InputError, match=r"line 4: duplicates .*line 2\), but with 3 kW instead of 1"):
        read(tmp_path, rows("2024-01-15", "00:00 01:00 00:00"))


def test_a_meter_that_changes_its_interval_keeps_its_energy(tmp_path):
    minutes = [*range(0, 780, 60), *range(780, 1440, 15)]
    clocks = " ".join(f"{minute // 60}:{minute % 60:02}" for minute in minutes)
    profiles = read(tmp_path, rows("2024-01-15", clocks, [1] * len(minutes), "time,kWh"))
    assert profiles.load_kw.tolist() == [[1] * 52 + [4] * 44]
    assert kwh(profiles) == len(minutes)


def test_a_loggers_jitter_is_rounded_and_noted(tmp_path):
    profiles = read(tmp_path, rows("2024-01-15", "00:00:03 00:04:58 00:10:01"))
    assert (profiles.step_s, profiles.load_kw.tolist()) == (300, [[1, 2, 3]])
    assert noted(profiles, "rounded to the minute")


@pytest.mark.parametrize(
    ("clocks", "message"),
    [
        ("00:00:00 00:00:10 00:00:20", "10 seconds apart"),
        ("00:00 06:00 12:00", "6 hours apart"),
        ("00:00", "only reading of 'usage'"),
    ],
)
def test_an_interval_outside_a_minute_to_an_hour_is_refused(tmp_path, clocks, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, rows("2024-01-15", clocks))
