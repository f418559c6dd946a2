import subprocess
import sys

import numpy as np
import pytest

from cobatt.forecast import HISTORY_DAYS
from cobatt.messages.forecast import Forecast
from cobatt.site.schedule import EvCharge
from cobatt.units import utc
from tests.support.planning import Scene, at, between, history_of
from tests.support.sites import make_setup

SETUP = make_setup(homes=1)


def after(days_kw, now_kw, setup=SETUP):
    """At midnight, after these days."""
    return Scene.of(setup, history_of(setup, np.ravel(days_kw), at(0)), at(0), now_kw)


def announcing(hour, energy_kwh=14):
    charge = EvCharge(start=utc(at(hour)), energy_kwh=energy_kwh, power_kw=7)
    return SETUP.model_copy(update={"ev_charges": {"h1": (charge,)}})


def test_each_recent_day_is_a_scenario_and_they_survive_the_bus():
    forecast = after([1.0 + day * between(17, 19) for day in range(40)], 1.0).forecast()
    scenarios_kw = Forecast.model_validate_json(forecast.model_dump_json()).scenarios_kw()
    assert scenarios_kw.shape == (2, HISTORY_DAYS, 48)
    assert scenarios_kw[0, :, 35] == pytest.approx(np.arange(40, 40 - HISTORY_DAYS, -1))
    assert forecast.homes["h1"] == pytest.approx(scenarios_kw[0].mean(axis=0))
    assert not forecast.filled


def test_the_present_reading_carries_forward_only_as_far_as_such_readings_have():
    days_kw = [1.0 + 4.0 * between(0, 3) * (day % 2) for day in range(8)]
    busy_kw, quiet_kw = (np.array(after(days_kw, kw).forecast().homes["h1"]) for kw in (5.0, 1.0))
    assert (busy_kw[0], quiet_kw[0]) == (5.0, 1.0)
    assert (busy_kw[1:6] > 4).all()
    assert (quiet_kw[1:6] < 2).all()
    assert busy_kw[6:] == pytest.approx(1.0)


def test_it_reports_how_wrong_it_has_been():
    assert after([np.full(48, 2.0)] * 9, 2.0).forecast().error_kw == 0
    assert after([np.full(48, 2.0), np.full(48, 3.5)], 2.0).forecast().error_kw == pytest.approx(1.5)


def test_a_home_with_a_short_history_keeps_its_own_pattern_and_spread():
    setup = make_setup(homes=2)
    short_kw = np.r_[np.full(4 * 48, np.nan), 2.0 * between(7, 8), 6.0 * between(7, 8)]
    history = history_of(setup, np.array([np.ones(6 * 48), short_kw]), at(0))
    forecast = Scene.of(setup, history, at(0), [1.0, 0.0]).forecast()
    assert sorted(forecast.scenarios_kw()[1, :, 14]) == [2, 2, 2, 6, 6, 6]
    assert forecast.filled == {"h2": 4 * 48}


def test_a_home_missing_from_the_history_stays_at_its_present_load():
    history = history_of(SETUP, np.ones(96), at(0))
    assert Scene.of(make_setup(homes=2), history, at(0), [1.0, 3.0]).forecast().homes["h2"] == [3.0] * 48


def test_records_from_the_present_step_on_are_never_read():
    scene = after([np.ones(48)] * 3, 1.0)
    longer_kw = np.c_[scene.history.net_kw, np.full((1, 60), 99.0)]
    assert scene.forecast(net_kw=longer_kw, other_kw=np.zeros(longer_kw.shape[1])) == scene.forecast()


def test_load_that_belongs_to_no_home_is_forecast_too():
    scene = after([np.ones(48)] * 3, 1.0)
    other_kw = 9.0 * between(18, 20)
    assert scene.forecast(other_kw=np.tile(other_kw, 3)).other_kw == pytest.approx(other_kw)


@pytest.mark.parametrize("metered", [True, False])
@pytest.mark.parametrize("hour", [18, 21.25])
def test_an_announced_charge_replaces_the_habitual_one(hour, metered):
    habit_kw = 7.0 * between(18, 20)
    scene = after([0.5 + habit_kw] * 7, 0.5, announcing(hour))
    forecast = scene.forecast(ev_kw=np.tile(habit_kw, (1, 7))) if metered else scene.forecast()
    charging_kw = np.array(forecast.homes["h1"]) - 0.5
    assert charging_kw.sum() / 2 == pytest.approx(14)
    assert charging_kw[int(2 * hour) + 1] == pytest.approx(7)


def test_a_charge_under_way_is_not_counted_twice_and_ends_when_announced():
    days_kw = [0.5 + 7.0 * between(0, 4) * (day % 3 == 0) for day in range(7)]
    forecast = after(days_kw, 7.5, announcing(-1)).forecast()
    assert forecast.homes["h1"][:8] == pytest.approx([7.5, 7.5, *[0.5] * 6])


def test_a_notice_for_another_day_leaves_todays_habit_alone():
    day_kw = 0.5 + 7.0 * between(18, 20)
    assert after([day_kw] * 7, 0.5, announcing(42)).forecast().homes["h1"] == pytest.approx(day_kw)


def test_the_forecaster_does_not_load_cvxpy():
    code = "import sys, cobatt.forecast, cobatt.planning; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_chance_likeness_between_night_and_evening_is_not_carried_forward():
    days_kw = [0.3 + (0.01 * between(0, 0.5) + 7.0 * between(18, 20)) * (day % 2) for day in range(8)]
    assert after(days_kw, 11.0).forecast().homes["h1"][37] == pytest.approx(3.8)
