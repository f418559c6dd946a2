import pytest
from hypothesis import given
from hypothesis import strategies as st

from cobatt.messages.plan import Track
from cobatt.virtual.follow import follow

powers = st.floats(-20, 20)


def power_kw(net_kw, *, flow_kw, planned_kw, floor_kwh=0.0, energy_kwh=5.0):
    return follow(Track([flow_kw], [planned_kw], [5.0], [floor_kwh]), 0, net_kw, energy_kwh, 0.25)


def test_with_no_track_it_is_self_consumption():
    assert [follow(None, 0, net_kw, 5.0, 0.25) for net_kw in (3.0, -2.0)] == [-3.0, 2.0]


def test_the_store_absorbs_the_forecasts_error():
    assert [power_kw(net_kw, flow_kw=10, planned_kw=-5) for net_kw in (12, 15, 19)] == [-2, -5, -9]


def test_an_unforeseen_load_slows_charging_from_the_grid():
    assert [power_kw(net_kw, flow_kw=10, planned_kw=6) for net_kw in (0, 4, 8)] == [6, 6, 2]


def test_an_unforeseen_load_takes_only_the_energy_above_the_floor():
    held = {"flow_kw": 1.0, "planned_kw": 0.0, "floor_kwh": 5.0}
    assert power_kw(8, **held) == 0
    assert power_kw(8, energy_kwh=5.5, **held) == pytest.approx(-2)
    assert power_kw(-3, **held) == 3


@given(net_kw=powers, flow_kw=powers, planned_kw=powers, floor_kwh=st.floats(0, 10))
def test_it_never_deals_with_the_grid_beyond_the_plan(net_kw, flow_kw, planned_kw, floor_kwh):
    asked_kw = power_kw(net_kw, flow_kw=flow_kw, planned_kw=planned_kw, floor_kwh=floor_kwh)
    assert min(asked_kw, net_kw + asked_kw) <= max(0, min(planned_kw, flow_kw)) + 1e-9
    assert max(asked_kw, net_kw + asked_kw) >= min(0, max(planned_kw, flow_kw)) - 1e-9
