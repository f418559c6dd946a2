"""Twelve homes for four weeks, against an independent implementation's results."""

from functools import cache

import pytest

from cobatt.profiles import read_profiles
from cobatt.study.run import run_study

STARTS = {"july": "2018-07-02", "january": "2018-01-08"}
HOMES = [f"h{number:02}" for number in range(1, 13)]
slow = pytest.mark.slow
read = cache(read_profiles)


def result(reference, month, scheme, control="perfect", **options):
    profiles = read(reference / f"data/alameda-2018/{month}.csv.gz")
    period = {"homes": HOMES, "start": STARTS[month], "days": 28}
    return run_study(profiles, scheme=scheme, control=control, **period, **options).results[0]


# None stands where the figure depends on which of several equal optima a solver returns.
@pytest.mark.parametrize(
    ("month", "scheme", "control", "billing", "community_bill", "home_bills", "overload_kwh"),
    [
        ("july", "individual", "self", "community", 1159.16, 1284.40, 20.66),
        ("january", "individual", "self", "community", 3226.92, 3254.99, 557.36),
        ("july", "none", "perfect", "community", 2791.78, 3271.35, 1091.29),
        ("january", "none", "perfect", "community", 3900.77, 4075.14, 1059.95),
        ("july", "joint", "perfect", "community", 426.72, None, 0),
        ("january", "joint", "perfect", "community", 2742.43, None, 0),
        pytest.param("july", "individual", "perfect", "community", 1177.99, 1296.66, 4.27, marks=slow),
        pytest.param("january", "individual", "perfect", "community", 2925.61, 2986.00, 14.18, marks=slow),
        pytest.param("july", "uneven", "perfect", "community", 1178.42, 1302.69, 4.56, marks=slow),
        pytest.param("january", "uneven", "perfect", "community", 2948.29, 3009.79, 17.78, marks=slow),
        pytest.param("july", "joint", "paper", "community", 657.77, None, None, marks=slow),
        pytest.param("july", "joint", "perfect", "per_meter", None, 1274.00, 0, marks=slow),
        pytest.param("january", "joint", "perfect", "per_meter", None, 2946.55, 0, marks=slow),
    ],
)
def test_bills_and_overload(
    reference, month, scheme, control, billing, community_bill, home_bills, overload_kwh
):
    found = result(reference, month, scheme, control, billing=billing)
    if community_bill is not None:
        assert found.community_bill == pytest.approx(community_bill, rel=0.005)
    if home_bills is not None:
        assert found.home_bills == pytest.approx(home_bills, rel=0.005)
    if overload_kwh is not None:
        assert found.overload_kwh == pytest.approx(overload_kwh, abs=1)


@slow
def test_the_papers_controller_in_january(reference):
    found = result(reference, "january", "joint", "paper")
    # Each day's plan has many equal optima, and which is taken moves the month's bill.
    assert found.community_bill == pytest.approx(2901.94, rel=0.01)
    if found.community_bill != pytest.approx(2901.94, rel=0.005):
        pytest.xfail(f"{found.community_bill:.2f} is not within 0.5 % of 2901.94")


@slow
@pytest.mark.parametrize(("month", "community_bill"), [("july", 577), ("january", 2777)])
def test_hybrid(reference, month, community_bill):
    found = result(reference, month, "hybrid")
    assert found.community_bill == pytest.approx(community_bill, rel=0.02)
    assert found.overload_kwh == pytest.approx(0, abs=1)


@slow
@pytest.mark.parametrize(
    ("month", "community_bill", "retained"), [("july", 498, 0.64), ("january", 2765, 0.62)]
)
def test_dynamic(reference, month, community_bill, retained):
    found = result(reference, month, "dynamic")
    assert found.community_bill == pytest.approx(community_bill, rel=0.005)
    assert found.overload_kwh == pytest.approx(0, abs=1)
    assert found.retained == pytest.approx(retained, abs=0.03)


@pytest.mark.parametrize(
    ("month", "heat"), [("july", (69.287, 182.45, 0.24247)), ("january", (60.629, 155.04, 0.19332))]
)
def test_heat_with_no_batteries(reference, month, heat):
    found = result(reference, month, "none")
    assert (found.peak_kw, found.max_hot_spot_c, found.loss_of_life_pct) == pytest.approx(heat, rel=5e-5)
