"""Where the plan spends and keeps energy when the transformer's life is at stake."""

import numpy as np
import pytest

from cobatt.planning.mpc.heat import Heating
from cobatt.site.schedule import DatedAmbient, Limit
from cobatt.transformer import ThermalModel, simulate_heat, steady_heat
from cobatt.units import utc
from tests.support.planning import Scene, at, between, history_of
from tests.support.sites import idle_frame, make_setup

ALL_DAY = {"start": utc(at(-48)), "end": utc(at(48))}
MILD_THEN_SEVERE_KW = 2 + 10.0 * between(17, 19) + 22.0 * between(19, 21)


def street(**fields):
    return make_setup(
        homes=1, scheme="joint", tariff={"import": 0.3}, transformer={"rating_kva": 10}, **fields
    )


def in_air(setup, ambient_c):
    return setup.model_copy(update={"ambient": (DatedAmbient(**ALL_DAY, ambient_c=ambient_c),)})


def test_the_quick_model_ages_the_transformer_about_as_the_standard_one_does():
    model, flow_kw = ThermalModel(rating_kva=10), MILD_THEN_SEVERE_KW
    quick = Heating(model, steady_heat(model).oil_rise_k, np.full(48, 25.0), np.full(48, 0.5))
    standard_h = simulate_heat(model, flow_kw).loss_of_life_pct[-1] / 100 * model.normal_life_h
    assert 0.5 < quick.ageing_h(flow_kw[:, None])[0] / standard_h < 2


def first_setpoint_kw(setup, days):
    scene = Scene.usual(setup, MILD_THEN_SEVERE_KW, hour=17, days=days, soc=0.7)
    frame = idle_frame(setup.site, 1, at(17) + 1, load_kw=12, soc=0.7)
    return scene.controller.tick(frame, scene.plan()).setpoints.homes["h1"][0].power_kw


def test_scarce_energy_is_kept_for_the_hottest_hours():
    assert first_setpoint_kw(street(), days=7) > -0.3


def test_with_under_a_week_of_history_or_a_posted_limit_it_is_spent_at_once():
    assert first_setpoint_kw(street(), days=6) <= -2.1
    posted = street().model_copy(update={"limits": (Limit(**ALL_DAY, import_kw=9.9),)})
    assert first_setpoint_kw(posted, days=7) <= -2.1


def test_a_rare_overload_is_worth_a_reserve_in_hot_air_but_not_in_cold():
    def kept_kwh(ambient_c):
        days_kw = np.array([3 + 14.0 * between(21, 24) * (day == 3) for day in range(28)])
        setup = in_air(street(billing="per_meter"), ambient_c)
        history = history_of(setup, np.roll(days_kw, -32, axis=1).ravel(), at(16))
        return Scene.of(setup, history, at(16), 3.0, soc=1.0).plan().pool.energy_kwh[9]

    assert kept_kwh(-10) < 1 < 8 < kept_kwh(45)


def test_charging_from_the_grid_eases_off_when_the_oil_or_the_air_is_hot():
    def level_kw(oil_k, ambient_c):
        heating = Heating(ThermalModel(rating_kva=25), oil_k, np.full(48, ambient_c), np.full(48, 0.5))
        return heating.buy_level_kw(np.full((48, 1), 5.0))[0]

    assert level_kw(20, 25) == pytest.approx(25)
    assert max(level_kw(80, 25), level_kw(40, 55)) < 18
