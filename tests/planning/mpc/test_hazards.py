"""Faults that have hit other battery controllers' planners."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from cobatt.errors import PlanningError
from cobatt.planning.case import Case
from cobatt.planning.convex import solvers
from cobatt.planning.mpc.horizon import VALID_S
from cobatt.planning.mpc.planner import make_plan
from cobatt.planning.schemes.objectives import solve_scheme
from cobatt.units import DAY_S, STEP_S
from tests.support.planning import Scene, alarm, at, between, history_of, with_homes
from tests.support.sites import idle_frame, make_setup, with_owner

LOS_ANGELES = ZoneInfo("America/Los_Angeles")
EFFICIENCY = 0.9487


def energy_follows_power(start_kwh, power_kw, energy_kwh):
    """True only if no step loses more than a charge alone, or a discharge alone, would."""
    power_kw = np.array(power_kw)
    change_kwh = np.where(power_kw > 0, power_kw * EFFICIENCY, power_kw / EFFICIENCY) / 2
    return np.allclose(start_kwh + np.cumsum(change_kwh), energy_kwh, atol=1e-3)


@pytest.mark.parametrize(("month", "day", "steps"), [(3, 8, 46), (11, 1, 50)])
def test_load_and_prices_follow_the_local_clock_across_a_change(month, day, steps):
    setup = make_setup(homes=1, scheme="joint", timezone=LOS_ANGELES.key)
    midnight, next_midnight = (
        datetime(2026, month, d, tzinfo=LOS_ANGELES).timestamp() for d in (day, day + 1)
    )
    assert next_midnight - midnight == steps * STEP_S

    def hours(start, count):
        return np.array([datetime.fromtimestamp(start + n * STEP_S, LOS_ANGELES).hour for n in range(count)])

    past_kw = np.where(hours(midnight - 7 * DAY_S, 7 * 48) == 16, 4.0, 0.0)
    plan = Scene.of(setup, history_of(setup, past_kw, midnight), midnight, 0.0, soc=0.0).plan()

    hour, power_kw = hours(midnight, 48), np.array(plan.pool.power_kw)
    assert np.array(plan.net_kw) == pytest.approx(4.0 * (hour == 16))
    assert power_kw[hour == 16] == pytest.approx(-4, abs=0.2)
    assert power_kw[hour == 15].sum() > 4, "it buys in the last cheap hour"


@pytest.mark.parametrize("scheme", ["joint", "hybrid", "individual", "dynamic"])
def test_a_battery_below_its_floor_goes_no_lower_and_is_flagged(scheme):
    plan = Scene.usual(make_setup(homes=1, scheme=scheme), 3.0, hour=17, soc=0.14, floor_soc=0.15).plan()
    tracks = [track for track in (plan.pool, plan.homes["h1"].retained) if track]
    assert np.sum([track.energy_kwh for track in tracks], axis=0).min() >= 0.14 * 13.5 - 1e-4
    assert "14 %" in alarm(plan, "charge_out_of_range").message


@pytest.mark.parametrize(("floor_soc", "flagged"), [(0.0, False), (0.05, False), (0.15, True)])
def test_a_reserve_that_is_filling_is_not_out_of_range_but_the_installers_floor_counts(floor_soc, flagged):
    setup = with_owner(make_setup(homes=1), "h1", reserve_kwh=4.0)
    plan = Scene.usual(setup, 1.0, hour=17, soc=0.1, floor_soc=floor_soc).plan()
    assert plan.homes["h1"].retained.power_kw[0] == pytest.approx(2.5)
    assert [alarm.code for alarm in plan.alarms] == ["charge_out_of_range"] * flagged


def test_a_battery_above_full_goes_no_higher_and_is_flagged():
    scene = Scene.usual(make_setup(homes=1, scheme="joint"), -3.0, hour=12, soc=1.0)
    status = scene.status
    status.homes[0].battery.energy_kwh = status.homes[0].shared.energy_kwh = 1.01 * 13.5
    plan = make_plan(scene.setup, status, scene.forecast(), None)
    assert plan.pool.energy_kwh[0] == pytest.approx(1.01 * 13.5, abs=1e-3)
    assert max(plan.pool.energy_kwh) <= 1.01 * 13.5 + 1e-4
    assert "101 %" in alarm(plan, "charge_out_of_range").message


def test_a_reserve_out_of_reach_is_charged_for_and_its_shortfall_reported():
    setup = with_owner(make_setup(homes=1, fraction=1.0), "h1", reserve_kwh=13.0)
    plan = Scene.usual(setup, 1.0, hour=17, soc=0.0).plan()
    assert plan.homes["h1"].retained.power_kw[:4] == pytest.approx([5] * 4)
    short = alarm(plan, "reserve_short")
    assert (short.home, short.message) == ("h1", "The reserve will still be 3.51 kWh short at 19:00.")


@pytest.mark.parametrize("days", [0, 6])
@pytest.mark.parametrize("scheme", ["joint", "individual"])
def test_with_under_a_week_of_history_an_overload_gets_all_the_power_and_is_reported(scheme, days):
    plan = Scene.usual(make_setup(homes=1, scheme=scheme), 40.0, days=days).plan()
    assert plan.flow_kw[0] == pytest.approx(35, abs=0.01)
    assert min(np.subtract(plan.flow_kw, plan.net_kw)) >= -5.0001
    assert "by 10 kW at 00:00" in alarm(plan, "breach_expected").message


@pytest.mark.parametrize("tariff", [{"import": -0.1}, {"import": -0.1, "export": -0.1}])
@pytest.mark.parametrize("net_kw", [2.0, -2.0])
def test_a_full_battery_at_a_negative_price_does_not_charge_and_discharge_at_once(tariff, net_kw):
    setup = make_setup(homes=1, scheme="joint", tariff=tariff, planning={"use_weight": 0})
    pool = Scene.usual(setup, net_kw, soc=1.0).plan().pool
    assert energy_follows_power(13.5, pool.power_kw, pool.energy_kwh)
    assert max(pool.energy_kwh) <= 13.5 + 1e-4

    known = solve_scheme(Case.of(setup, at(0), np.full((1, 48), net_kw)))
    assert energy_follows_power(6.75, known.power_kw[0], known.shared_kwh[0])
    assert known.shared_kwh.max() <= 13.5 + 1e-4


def test_export_priced_above_import_gives_a_bounded_plan_with_one_direction_a_step():
    setup = make_setup(homes=1, scheme="joint", tariff={"import": 0.10, "export": 0.15})
    plan = Scene.usual(setup, 1.0).plan()
    assert np.abs(plan.pool.power_kw).max() <= 5.0001
    assert plan.flow_kw == pytest.approx(np.add(plan.net_kw, plan.pool.power_kw), abs=1e-4)
    assert energy_follows_power(6.75, plan.pool.power_kw, plan.pool.energy_kwh)


def test_a_zero_is_kept_and_a_gap_is_filled_and_flagged():
    setup = make_setup(homes=1)
    past_kw = np.r_[np.full(45, 1.2), 1.2, 0.0, np.nan]
    scene = Scene.of(setup, history_of(setup, past_kw, at(0)), at(0), 1.2)
    forecast = scene.forecast()
    assert forecast.homes["h1"][-3:] == pytest.approx([1.2, 0.0, 1.2])
    assert forecast.filled == {"h1": 1}


@pytest.mark.parametrize("past_kw", [np.empty(0), np.full(200, np.nan)])
def test_control_starts_with_no_history(past_kw):
    setup = make_setup(homes=1, scheme="joint")
    scene = Scene.of(setup, history_of(setup, past_kw, at(17)), at(17), 1.5)
    assert scene.forecast().filled == {"h1": 48}
    assert scene.forecast().error_kw is None
    (setpoint,) = scene.controller.decide(scene.plan()).setpoints.homes["h1"]
    assert setpoint.power_kw == pytest.approx(-1.5, abs=0.01)


def test_failing_solvers_give_way_to_the_next_then_the_last_plan_then_self_consumption(monkeypatch):
    def fail(program, time_limit_s):
        raise solvers.NotSolvedError("out of time")

    scene = Scene.usual(make_setup(homes=1, scheme="joint"), 1.0 + 2 * between(16, 21), hour=15, soc=0.1)
    monkeypatch.setitem(solvers.SOLVERS, "piqp", fail)
    plan = scene.plan()
    assert plan.solver == "clarabel"

    for name in ("clarabel", "osqp"):
        monkeypatch.setitem(solvers.SOLVERS, name, fail)
    with pytest.raises(PlanningError, match="piqp: out of time; clarabel: out of time; osqp: out of time"):
        scene.plan(plan)

    site, controller = scene.setup.site, scene.controller
    kept = controller.tick(idle_frame(site, 1, at(15) + 600, soc=0.1), plan)
    assert kept.status.plan_made == plan.made
    assert kept.setpoints.homes["h1"][0].power_kw > 4
    expired = controller.tick(idle_frame(site, 2, at(15) + VALID_S, soc=0.1), plan)
    assert expired.status.plan_made is None
    assert expired.setpoints.homes["h1"][0].power_kw == pytest.approx(-1.0)


def test_batteries_of_different_sizes_pool_by_energy_and_not_by_percentage():
    setup = with_homes(make_setup(scheme="joint"), *({"batteries": [{"capacity_kwh": c}]} for c in (10, 30)))
    scene = Scene.usual(setup, 0.0, soc=[0.1, 0.2])
    assert scene.status.pool.energy_kwh / scene.status.pool.capacity_kwh == pytest.approx(0.175)
    assert scene.plan().pool.energy_kwh[0] == pytest.approx(0.175 * 40, abs=1e-3)


@pytest.mark.parametrize("scheme", ["individual", "uneven"])
@pytest.mark.parametrize("in_backup", [1, 2])
def test_owners_in_backup_do_not_stop_their_neighbours_from_holding_their_own_limits(scheme, in_backup):
    setup = make_setup(homes=3, scheme=scheme, billing="per_meter", transformer={"rating_kva": 15})
    for number in range(1, in_backup + 1):
        setup = with_owner(setup, f"h{number}", mode="backup")
    plan = Scene.usual(setup, 1.0, hour=2, soc=[1, 1, 0]).plan()
    home = plan.homes["h3"]
    assert max(home.retained.power_kw) > 0
    assert 1 + max(home.retained.power_kw) <= 15 * (home.limit_share if scheme == "uneven" else 1 / 3) + 1e-3


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_batteries_that_are_all_reserve_get_a_plan_to_rest():
    setup = with_owner(make_setup(homes=1, scheme="individual"), "h1", reserve_kwh=13.5)
    plan = Scene.usual(setup, 1.0, soc=1.0).plan()
    assert plan.flow_kw == pytest.approx([1.0] * 48, abs=1e-3)


def test_a_batch_of_empty_batteries_holds_back_export_when_the_other_batch_is_full():
    setup = make_setup(homes=18, scheme="joint", billing="per_meter", transformer={"rating_kva": 10})
    plan = Scene.usual(setup, -2.0, hour=12, soc=[0] * 9 + [1] * 9).plan()
    assert plan.flow_kw[0] == pytest.approx(-9.8, abs=0.01)


@pytest.mark.parametrize(("scheme", "peak_kw"), [("dynamic", 12), ("joint", 30)])
def test_the_heaviest_weight_on_overload_still_gives_a_plan_in_an_overload(scheme, peak_kw):
    site = {"transformer": {"rating_kva": 5}, "planning": {"overload_weight": 1e6}}
    setup = make_setup(homes=3, scheme=scheme, billing="per_meter", **site)
    plan = Scene.usual(setup, 1.0 + peak_kw * between(16, 21), hour=17, soc=0).plan()
    assert plan.flow_kw[0] == pytest.approx(3 * (1 + peak_kw), abs=0.01)
