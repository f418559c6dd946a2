import pytest
from hypothesis import given
from hypothesis import strategies as st

from cobatt.virtual.guard.rationing import Claim, fill

KW = st.floats(0, 20)


def test_room_is_shared_evenly_beyond_each_lead():
    assert fill([Claim(1, 7), Claim(1, 7, 2), Claim(1, 2)], 10) == pytest.approx([3, 5, 2])


@given(st.lists(st.tuples(KW, KW, KW), max_size=8), st.floats(-10, 200))
def test_the_shares_take_all_the_room_that_the_claims_allow(rows, room_kw):
    claims = [Claim(least, least + more, lead) for least, more, lead in rows]
    shares = fill(claims, room_kw)
    least_kw, most_kw = sum(c.least_kw for c in claims), sum(c.most_kw for c in claims)
    assert sum(shares) == pytest.approx(max(least_kw, min(room_kw, most_kw)), abs=1e-6)
    assert all(c.least_kw <= kw <= c.most_kw for c, kw in zip(claims, shares, strict=True))
