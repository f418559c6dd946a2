"""The day ahead: the plan, and the forecast that it rests on."""

from datetime import datetime

import numpy as np

from cobatt.messages.plan import Track
from cobatt.units import STEP_S, Floats, utc
from cobatt_services.api.access import owner_router
from cobatt_services.api.calls import AtSite
from cobatt_services.api.shapes import Answer, Series, instants, series

router = owner_router("Series")


class PlannedStore(Answer):
    power_kw: Series
    energy_kwh: Series
    """At the end of each step."""


class PlannedTransformer(Answer):
    power_kw: Series = []
    net_kw: Series = []
    """The flow that is expected with no batteries."""
    limit_kw: Series = []
    export_limit_kw: Series = []


class PlannedHome(Answer):
    id: str
    retained: PlannedStore | None
    shared: PlannedStore | None
    """Null under community billing, where the pool is planned as one."""


class DayPlan(Answer):
    """Each series has a value for each entry of `time`. Before the first plan they are empty."""

    made: datetime | None = None
    expires: datetime | None = None
    solver: str | None = None
    step_s: int = STEP_S
    time: list[datetime] = []
    """The start of each step."""
    import_price: Series = []
    export_price: Series = []
    transformer: PlannedTransformer = PlannedTransformer()
    pool: PlannedStore | None = None
    homes: list[PlannedHome] = []


class HomeForecast(Answer):
    id: str
    net_kw: Series
    filled: int
    """How many half hours of its history were missing, and were filled."""


class DayForecast(Answer):
    """Load less solar, without batteries. Before the first forecast the series are empty."""

    made: datetime | None = None
    step_s: int = STEP_S
    time: list[datetime] = []
    """The start of each step."""
    net_kw: Series = []
    """Of the whole site."""
    error_kw: float | None = None
    """The mean absolute error of recent day-ahead forecasts of the whole site."""
    homes: list[HomeForecast] = []


@router.get("/v1/sites/{site}/plan")
async def get_plan(call: AtSite) -> DayPlan:
    """The newest plan. Prices and limits are those set now. An owner gets their own home's row."""
    plan = await call.bus.latest.plan(call.site_id)
    if plan is None:
        return DayPlan()
    times = _times(plan.start, plan.step_s, len(plan.flow_kw))
    prices, limits = call.setup.site_prices(times), call.setup.flow_limits(times, plan.step_s)
    return DayPlan(
        made=utc(plan.made),
        expires=utc(plan.expires),
        solver=plan.solver,
        step_s=plan.step_s,
        time=instants(times),
        import_price=series(prices.buy),
        export_price=series(prices.sell),
        transformer=PlannedTransformer(
            power_kw=series(plan.flow_kw),
            net_kw=series(plan.net_kw),
            limit_kw=series(limits.import_kw),
            export_limit_kw=series(limits.export_kw),
        ),
        pool=_planned(plan.pool),
        homes=[
            PlannedHome(id=home.id, retained=_planned(own.retained), shared=_planned(own.shared))
            for home in call.homes
            if (own := plan.homes.get(home.id))
        ],
    )


@router.get("/v1/sites/{site}/forecast")
async def get_forecast(call: AtSite) -> DayForecast:
    """The newest forecast. An owner gets their own home's row."""
    forecast = await call.bus.latest.forecast(call.site_id)
    if forecast is None:
        return DayForecast()
    return DayForecast(
        made=utc(forecast.made),
        step_s=forecast.step_s,
        time=instants(_times(forecast.start, forecast.step_s, len(forecast.other_kw))),
        net_kw=series(np.sum([forecast.other_kw, *forecast.homes.values()], axis=0)),
        error_kw=forecast.error_kw,
        homes=[
            HomeForecast(id=home.id, net_kw=series(net_kw), filled=forecast.filled.get(home.id, 0))
            for home in call.homes
            if (net_kw := forecast.homes.get(home.id))
        ],
    )


def _times(start: int, step_s: int, steps: int) -> Floats:
    return start + step_s * np.arange(steps, dtype=np.float64)


def _planned(track: Track | None) -> PlannedStore | None:
    if track is None:
        return None
    return PlannedStore(power_kw=series(track.power_kw), energy_kwh=series(track.energy_kwh))
