from datetime import date

import numpy as np
import pytest

from cobatt.profiles.generated import generate_street
from cobatt.profiles.grid.resampling import cut


def test_a_home_and_day_is_the_same_in_any_range_and_differs_by_seed():
    week = generate_street(12, start=date(2026, 3, 4), days=7)
    day = generate_street(3, start=date(2026, 3, 8), days=1)
    assert len(day.times) == 46
    np.testing.assert_equal(cut(week, day.start, day.end).net_kw[:3], day.net_kw)
    assert not np.allclose(generate_street(3, start=date(2026, 3, 8), days=1, seed=1).net_kw, day.net_kw)


@pytest.mark.parametrize("month", [1, 4, 7, 10])
def test_evenings_overload_the_transformer_by_what_the_batteries_could_cover(month):
    flow_kw = generate_street(start=date(2026, month, 1), days=14).net_kw.sum(axis=0).reshape(14, 48)
    excess_kw = np.maximum(np.abs(flow_kw) - 25, 0)
    assert (excess_kw[:, 32:].max(axis=1) > 0).sum() >= 13
    assert excess_kw.max() < 12 * 5
    assert excess_kw.sum(axis=1).max() / 2 < 12 * 13.5 / 2


def test_the_sun_shines_by_day_and_more_in_summer():
    june, december = (generate_street(start=date(2026, month, 10), days=14).solar_kw for month in (6, 12))
    assert june.sum() > 1.5 * december.sum() > 0
    assert not june.reshape(12, 14, 48)[:, :, :10].any()
