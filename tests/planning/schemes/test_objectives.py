"""Each scheme's plain objective, on streets small enough to work out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from cobatt.planning.case import Case
from cobatt.planning.schemes.objectives import solve_scheme
from tests.support.planning import at, between, with_homes
from tests.support.sites import make_setup, with_owner

EFFICIENCY = 0.9487
PEAK = between(16, 21)
FLAT = {"import": 0.3}
SCHEMES = ["individual", "uneven", "joint", "hybrid", "dynamic"]


def solve(setup, *net_kw, soc=0.5):
    case = Case.of(setup, at(0), np.array([np.broadcast_to(kw, 48) for kw in net_kw], dtype=float))
    batteries = case.batteries._replace(energy_kwh=soc * case.batteries.capacity_kwh)
    return solve_scheme(replace(case, batteries=batteries))


@pytest.mark.parametrize("billing", ["community", "per_meter"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_cheap_energy_is_bought_for_the_peak_and_no_more(scheme, billing):
    power_kw = solve(make_setup(scheme=scheme, billing=billing), 2.0 * PEAK, 2.0 * PEAK, soc=0).power_kw
    assert power_kw[:, PEAK].sum(axis=0) == pytest.approx(-4, abs=1e-3)
    assert power_kw[:, ~PEAK].sum() / 2 == pytest.approx(20 / EFFICIENCY**2, rel=1e-3)


@pytest.mark.parametrize(("billing", "delivered_kwh"), [("community", 6.75 * EFFICIENCY), ("per_meter", 0)])
def test_a_battery_serves_a_neighbour_only_under_community_billing(billing, delivered_kwh):
    setup = with_homes(make_setup(scheme="joint", billing=billing, tariff=FLAT), {}, {"batteries": []})
    power_kw = solve(setup, 0.0, 2.0).power_kw
    assert -power_kw[0].sum() / 2 == pytest.approx(delivered_kwh, abs=1e-3)
    assert not power_kw[1].any()


def test_a_retained_part_serves_its_own_home_and_the_shared_part_the_street():
    schedule = solve(make_setup(fraction=0.25, tariff=FLAT), 0.0, 2.0)
    assert -schedule.retained_kw.sum(axis=1) / 2 == pytest.approx([0, 0.25 * 6.75 * EFFICIENCY], abs=1e-3)
    assert -schedule.shared_kw.sum(axis=1) / 2 == pytest.approx([0.75 * 6.75 * EFFICIENCY] * 2, abs=1e-3)


def test_even_limits_bind_a_busy_home_and_uneven_ones_make_room_for_it():
    def busy_home_kw(scheme):
        setup = make_setup(scheme=scheme, tariff=FLAT, transformer={"rating_kva": 10})
        return 8 + solve(setup, 8.0 * between(18, 19), 0.0, soc=0).power_kw[0, between(18, 19)]

    assert busy_home_kw("individual") == pytest.approx(5, abs=0.01)
    assert busy_home_kw("uneven") == pytest.approx(8, abs=0.01)


@pytest.mark.parametrize("billing", ["community", "per_meter"])
@pytest.mark.parametrize("scheme", ["joint", "hybrid", "dynamic"])
def test_shared_parts_hold_the_transformer_though_it_costs_money(scheme, billing):
    setup = make_setup(scheme=scheme, billing=billing, tariff=FLAT, transformer={"rating_kva": 10})
    net_kw = 14.0 * between(18, 19)
    flow_kw = net_kw + solve(setup, net_kw, 0.0, soc=0).power_kw.sum(axis=0)
    assert flow_kw.max() == pytest.approx(10, abs=0.01)


@pytest.mark.parametrize("scheme", ["individual", "uneven", "joint", "hybrid", "dynamic"])
def test_export_is_limited_too(scheme):
    setup = make_setup(scheme=scheme, transformer={"rating_kva": 10}, fraction=0.2)
    sun_kw = -8.0 * between(11, 14)
    assert (2 * sun_kw + solve(setup, sun_kw, sun_kw).power_kw.sum(axis=0)).min() > -10.01


def test_dynamic_keeps_fractions_for_two_hours_within_bounds_and_moves_no_energy():
    setup = with_owner(make_setup(scheme="dynamic"), "h1", min_fraction=0.2, max_fraction=0.6)
    schedule = solve(setup, 3.0 * PEAK - 3.0 * between(9, 14), 4.0 * between(6, 8))
    blocks = schedule.fraction.reshape(2, 12, 4)
    assert (blocks == blocks[..., :1]).all()
    assert np.ptp(blocks[0]) > 0.01
    assert 0.2 <= blocks[0].min() <= blocks[0].max() <= 0.6
    for energy_kwh, share in (
        (schedule.retained_kwh, schedule.fraction),
        (schedule.shared_kwh, 1 - schedule.fraction),
    ):
        assert (energy_kwh <= 13.5 * share + 1e-3).all()
        assert (energy_kwh[:, :-1] <= 13.5 * share[:, 1:] + 1e-3).all()


def test_a_home_plans_on_its_own_tariff():
    setup = with_homes(make_setup(scheme="individual"), {}, {"tariff": FLAT})
    power_kw = solve(setup, 2.0 * PEAK, 2.0 * PEAK, soc=0).power_kw
    assert power_kw[:, PEAK].mean(axis=1) == pytest.approx([-2, 0], abs=1e-3)


@pytest.mark.parametrize(("wear_per_cycle", "peak_kw"), [(2.0, -2), (5550 / 1400, 0)])
def test_wear_stops_a_cycle_that_earns_less_than_it_costs(wear_per_cycle, peak_kw):
    setup = make_setup(homes=1, scheme="joint", planning={"wear_per_cycle": wear_per_cycle})
    assert solve(setup, 2.0 * PEAK, soc=0).power_kw[0, PEAK] == pytest.approx(peak_kw, abs=1e-3)


def test_energy_is_sold_when_export_pays():
    tariff = {"import": 0.3, "periods": [{"start": "18:00", "end": "19:00", "import": 0.9, "export": 0.8}]}
    power_kw = solve(make_setup(homes=1, scheme="joint", tariff=tariff), 0.0).power_kw
    assert power_kw[0, between(18, 19)] == pytest.approx(-5, abs=1e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_batteries_that_differ_keep_to_their_own_limits(scheme):
    slow, fast = {"capacity_kwh": 30, "max_discharge_kw": 1}, {"capacity_kwh": 4, "max_discharge_kw": 8}
    setup = with_homes(
        make_setup(scheme=scheme), {"batteries": [slow]}, {"batteries": [fast]}, {"batteries": []}
    )
    schedule = solve(setup, 6.0 * PEAK, 6.0 * PEAK, 1.0)
    assert schedule.power_kw[0, PEAK] == pytest.approx(-1, abs=1e-3)
    assert schedule.power_kw[1, PEAK].sum() / 2 == pytest.approx(-4 * EFFICIENCY, abs=1e-2)
    assert np.abs(schedule.power_kw[2]).max() < 1e-6


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_single_step_and_a_street_with_no_batteries_can_be_planned(scheme):
    one_step = solve_scheme(Case.of(make_setup(homes=1, scheme=scheme), at(17), np.array([[2.0]])))
    assert one_step.power_kw[0, 0] == pytest.approx(-2, abs=1e-3)
    assert not solve(make_setup(scheme=scheme, batteries=()), 1.0, 30.0).power_kw.any()
