import numpy as np
import pytest

from cobatt import read_profiles, run_study
from cobatt.errors import PlanningError
from cobatt.planning.convex import solvers
from cobatt.study.live import run_live
from tests.support.planning import at, between, history_of, with_homes
from tests.support.sites import make_setup

DAY_KW = 0.5 + 2.0 * between(16, 21) - 3.0 * between(10, 14)


def half_a_day(setup):
    """From 10:00 to 22:00, after two days of history."""
    return run_live(setup, history_of(setup, np.tile(DAY_KW, 3)[:-4], at(22)), int(at(10)))


def test_the_books_match_ideal_batteries_whatever_they_are_wired_to():
    read_only = {"capacity_kwh": 8, "efficiency": 1, "device": {"url": "tcp://127.0.0.1:9"}}
    wired = {"batteries": [read_only, {"efficiency": 1}], "meter": {"url": "tcp://127.0.0.1:9", "unit": 2}}
    dispatch = half_a_day(with_homes(make_setup(), wired, {"batteries": []}))
    power_kw, energy_kwh = (
        dispatch.retained_kw + dispatch.shared_kw,
        dispatch.retained_kwh + dispatch.shared_kwh,
    )
    assert energy_kwh[0] == pytest.approx(21.5 / 2 + np.cumsum(power_kw[0]) / 2)
    assert energy_kwh[0].max() > 13.5
    assert not power_kw[1].any()


def test_a_study_whose_solvers_never_answer_fails_rather_than_reporting_self_consumption(monkeypatch):
    def fail(program, time_limit_s):
        raise solvers.NotSolvedError("broken")

    for name in solvers.SOLVERS:
        monkeypatch.setitem(solvers.SOLVERS, name, fail)
    with pytest.raises(PlanningError):
        half_a_day(make_setup())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("month", "start", "days", "scheme", "most_bill", "most_overload_kwh"),
    [
        ("january", "2018-01-08", 1, "hybrid", 145, 10),
        ("january", "2018-01-08", 28, "joint", 1.03 * 2742.43, 10.5),
        ("july", "2018-07-02", 28, "joint", 1.03 * 426.72, 10.5),
    ],
)
def test_the_pool_comes_close_to_perfect_foresight(
    reference, month, start, days, scheme, most_bill, most_overload_kwh
):
    profiles = read_profiles(reference / f"data/alameda-2018/{month}.csv.gz")
    homes = profiles.homes[:12]
    (live,) = run_study(profiles, homes=homes, start=start, days=days, scheme=scheme, control="live").results
    assert live.community_bill <= most_bill
    assert live.overload_kwh <= most_overload_kwh
