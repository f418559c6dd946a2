from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cobatt.errors import InputError
from cobatt.profiles.generated import generate_street
from cobatt.profiles.grid.resampling import cut, fill_gaps, local_midnight, pick_homes, resample, window
from cobatt.profiles.model import Profiles
from tests.support.usage_files import LA, kwh, noted


def one_home(load_kw, step_s, start=0):
    load = np.array([load_kw], dtype=float)
    return Profiles(("a",), start, step_s, load, np.zeros_like(load), np.zeros_like(load))


@given(minutes=st.integers(1, 60), seed=st.integers(0, 9))
def test_resampling_conserves_energy(minutes, seed):
    profiles = one_home(np.random.default_rng(seed).uniform(-5, 9, 60), 60 * minutes, start=1800)
    half_hourly = resample(profiles)
    assert (half_hourly.start, half_hourly.end, half_hourly.notes) == (profiles.start, profiles.end, ())
    assert kwh(half_hourly) == pytest.approx(kwh(profiles))


def test_a_half_hour_with_few_readings_is_a_gap_and_one_with_most_is_noted():
    half_hourly = resample(one_home([9, 1, np.nan, 3, 4, 4, 4], 600, start=1200))
    np.testing.assert_equal(half_hourly.load_kw, [[np.nan, 2, 4]])
    assert noted(half_hourly, "only some of their readings: 2")


def test_filling_takes_the_same_hour_of_other_days_and_says_so():
    filled = fill_gaps(one_home([*range(24), 0, np.nan, *range(2, 24), 0, 3], 3600))
    assert filled.load_kw[0, 25] == 2
    assert noted(filled, "filled 1 of 50")
    with pytest.raises(InputError, match="'a' has no readings"):
        fill_gaps(one_home([np.nan], 3600))


@pytest.mark.parametrize(("day", "steps"), [(date(2026, 3, 8), 46), (date(2026, 11, 1), 50)])
def test_a_window_runs_between_local_midnights(day, steps):
    midnight = local_midnight(day, LA)
    profiles = one_home(range(60), 1800, start=midnight - 3600)
    span = window(profiles, LA)
    part = cut(profiles, span.start, span.stop)
    assert (part.start, part.load_kw[0].tolist()) == (midnight, list(range(2, 2 + steps)))


@pytest.mark.parametrize(
    ("start", "days", "message"),
    [
        (date(2026, 1, 4), None, "--start should be from 2026-01-05 to 2026-01-07"),
        (date.max, 1, "--start should be"),
        (date(2026, 1, 6), 3, "--days should be from 1 to 2"),
    ],
)
def test_a_window_outside_the_profiles_says_what_would_fit(start, days, message):
    with pytest.raises(InputError, match=message):
        window(generate_street(1, start=date(2026, 1, 5), days=3), LA, start, days)


def test_homes_are_picked_in_the_order_asked_and_only_once():
    street = generate_street(3, start=date(2026, 1, 5), days=1)
    np.testing.assert_equal(pick_homes(street, ["h03", "h01"]).net_kw, street.net_kw[[2, 0]])
    with pytest.raises(InputError, match=r"no home 'h9'.*h01, h02, h03"):
        pick_homes(street, ["h9"])
    with pytest.raises(InputError, match="chosen 2 times"):
        pick_homes(street, ["h01", "h01"])
