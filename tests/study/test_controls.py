import numpy as np
import pytest

from cobatt.study.run import run_study
from tests.support.streets import site_of, street

START, FIRST_STEP = "2026-07-06", 5 * 48
SITE = site_of(*({"id": f"h0{number}", "batteries": [{}]} for number in (1, 2, 3)), rating_kva=8)


def result(profiles, control, scheme, billing="community"):
    options = {"site": SITE, "start": START, "days": 1, "billing": billing}
    return run_study(profiles, scheme=scheme, control=control, **options).results[0]


def changed_from(step, *columns):
    profiles = street(3, 7)
    for column in columns or ("load_kw", "solar_kw", "ev_kw"):
        getattr(profiles, column)[:, FIRST_STEP + step :] = 9
    return profiles


@pytest.mark.parametrize(("scheme", "billing"), [("joint", "community"), ("hybrid", "per_meter")])
def test_live_sees_nothing_after_the_present_step(scheme, billing):
    true = result(street(3, 7), "live", scheme, billing)
    assert result(changed_from(48), "live", scheme, billing) == true
    other = result(changed_from(36), "live", scheme, billing)
    assert np.array_equal(other.series.flow_kw[:36], true.series.flow_kw[:36])
    assert other != true


def test_the_papers_controller_knows_ev_charging_ahead_but_not_load():
    true_kw = result(street(3, 7), "paper", "joint").series.flow_kw[:36]
    assert np.array_equal(result(changed_from(36, "load_kw"), "paper", "joint").series.flow_kw[:36], true_kw)
    assert not np.allclose(result(changed_from(36, "ev_kw"), "paper", "joint").series.flow_kw[:36], true_kw)


@pytest.mark.slow
@pytest.mark.parametrize("control", ["paper", "live"])
@pytest.mark.parametrize("scheme", ["individual", "uneven", "hybrid", "dynamic"])
def test_every_scheme_beats_no_batteries_with_a_forecast(scheme, control):
    profiles = street(3, 7)
    found, without = result(profiles, control, scheme), result(profiles, control, "none")
    assert found.community_bill < without.community_bill
    assert found.overload_kwh < without.overload_kwh
