"""The paper's model predictive controller, which `live` is measured against."""

from dataclasses import replace

import numpy as np

from cobatt.planning.case import Case
from cobatt.planning.schemes.objectives import solve_scheme
from cobatt.site.setup import Limits, SiteSetup
from cobatt.study.dispatch import Dispatch
from cobatt.study.period import Period
from cobatt.tariff.model import Prices
from cobatt.units import DAY_S, STEP_S, Floats

_DAY = DAY_S // STEP_S
_FORECAST_DAYS = 4


def run_paper(setup: SiteSetup, period: Period, solver: str) -> Dispatch:
    """Plan a day ahead at each step, and hold the plan's first power whatever the load does."""
    before, during = period.before, period.during
    homes, steps = during.net_kw.shape
    past = _FORECAST_DAYS * _DAY
    unknown = np.full((homes, past), np.nan)
    known_kw = np.hstack([unknown, before.load_kw - before.solar_kw, during.load_kw - during.solar_kw])
    known_kw = known_kw[:, -(past + steps) :]
    ev_kw = np.hstack([during.ev_kw, period.after.ev_kw, unknown])[:, : steps + _DAY]

    case = Case.of(setup, during.start, np.nan_to_num(ev_kw))
    done = np.zeros((5, homes, steps))
    for step in range(steps):
        plan = solve_scheme(
            _day_ahead(case, step, _forecast(known_kw[:, step : step + past])), solver, limit_export=False
        )
        series = (plan.retained_kw, plan.shared_kw, plan.retained_kwh, plan.shared_kwh, plan.fraction)
        done[:, :, step] = [values[:, 0] for values in series]
        _, _, retained_kwh, shared_kwh, fraction = done[:, :, step]
        batteries = case.batteries._replace(energy_kwh=retained_kwh + shared_kwh)
        case = replace(case, batteries=batteries, retained_kwh=retained_kwh, fraction=fraction)
    return Dispatch(*done)


def _forecast(past_kw: Floats) -> Floats:
    """Each half hour's mean over those of the last days that have it, or zero if none does."""
    days = past_kw.reshape(len(past_kw), _FORECAST_DAYS, _DAY)
    mean_kw: Floats = np.nansum(days, axis=1) / np.maximum(np.isfinite(days).sum(axis=1), 1)
    return mean_kw


def _day_ahead(case: Case, step: int, forecast_kw: Floats) -> Case:
    """One day of `case`, whose own load is the EV charging."""
    day = slice(step, step + _DAY)
    return replace(
        case,
        hours=case.hours[day],
        net_kw=case.net_kw[:, day] + forecast_kw,
        other_kw=case.other_kw[day],
        limits=Limits(*(values[day] for values in case.limits)),
        site_prices=Prices(*(values[day] for values in case.site_prices)),
        home_prices=Prices(*(values[:, day] for values in case.home_prices)),
        block_starts=case.block_starts[day],
    )
