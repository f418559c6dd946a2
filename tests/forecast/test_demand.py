import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cobatt.forecast.demand import unrestrained, wanted_kw
from cobatt.records import LoadHistory


def test_a_slowed_car_is_learnt_at_the_time_and_rate_that_it_wanted():
    drawn = np.array([[0, 3.5, 0, 3.5, 7, 0, 2, 0], [7, 7, 0, 0, 0, 0, 0, np.nan]])
    held = np.array([[0, 3.5, 7, 3.5, 0, 0, 0, 0], [np.nan] * 8])
    solar_held = np.array([[0.0] * 8, [0, 0, 0, 2, 0, 0, 0, 0]])
    history = unrestrained(
        LoadHistory(0, ("a", "b"), np.nan_to_num(drawn) + 1, drawn, np.zeros(8), held, solar_held)
    )
    assert history.ev_kw[0].tolist() == [0, 7, 7, 0, 0, 0, 2, 0]
    assert history.net_kw.tolist() == [[1, 8, 8, 1, 1, 1, 3, 1], [8, 8, 1, -1, 1, 1, 1, 1]]


@given(st.lists(st.tuples(*[st.sampled_from([0, 0, 0.01, 1.5, 7])] * 4), min_size=1, max_size=20))
def test_charging_is_only_ever_moved_earlier_and_none_is_lost(steps):
    drawn, held = np.array(steps, dtype=float).T.reshape(2, 2, -1)
    wanted = wanted_kw(drawn, held)
    assert wanted.sum(axis=1) == pytest.approx(drawn.sum(axis=1))
    assert (wanted.cumsum(axis=1) >= drawn.cumsum(axis=1) - 1e-9).all()
    assert (wanted <= drawn + held + 1e-9).all()
