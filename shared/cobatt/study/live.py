"""The `live` control: the services' forecaster, planner and controller, ticking each half hour."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cobatt.errors import PlanningError
from cobatt.forecast import HISTORY_DAYS, forecast_site
from cobatt.messages.forecast import Forecast
from cobatt.messages.plan import Plan
from cobatt.messages.setpoints import Setpoints
from cobatt.messages.status import SiteStatus
from cobatt.messages.telemetry import BatteryReading, HomeReading, MeterReading, Telemetry
from cobatt.planning.mpc.planner import make_plan
from cobatt.records import LoadHistory
from cobatt.site.model import Site
from cobatt.site.setup import SiteSetup
from cobatt.study.dispatch import Dispatch
from cobatt.units import DAY_S, HOUR_S, STEP_S, clamp
from cobatt.virtual.controller import Controller
from cobatt.virtual.partition import stored_kwh

_STEP_H = STEP_S / HOUR_S


def run_live(
    setup: SiteSetup,
    history: LoadHistory,
    start: int,
    solver: str = "piqp",
    forecaster: Callable[[SiteSetup, LoadHistory, SiteStatus], Forecast] = forecast_site,
) -> Dispatch:
    """Control the steps of `history` from `start` on, seeing at each only it and those before it."""
    setup = setup.with_site(_without_devices(setup.site))
    street, controller = _IdealStreet(setup.site), Controller(setup)
    first, steps = (start - history.start) // STEP_S, history.net_kw.shape[1]
    plan: Plan | None = None
    fractions, booked = [], []
    controller.observe(street.frame(history, first))
    for step in range(first, steps):
        status = controller.status()
        forecast = forecaster(setup, _before(history, step), status)
        try:
            plan = make_plan(setup, status, forecast, plan, solver)
        except PlanningError:
            # The services would carry on too, but a study with no plan at all would mislead.
            if plan is None:
                raise
        tick = controller.decide(plan)
        fractions.append([home.fraction for home in tick.status.homes])
        street.obey(tick.setpoints)
        controller.observe(street.frame(history, step + 1))
        booked.append(
            [
                (
                    home.retained.power_kw,
                    home.shared.power_kw,
                    home.retained.energy_kwh,
                    home.shared.energy_kwh,
                )
                for home in controller.status().homes
            ]
        )
    retained_kw, shared_kw, retained_kwh, shared_kwh = np.array(booked).T
    return Dispatch(retained_kw, shared_kw, retained_kwh, shared_kwh, np.array(fractions).T)


class _IdealStreet:
    """Batteries that start half full and do at once what they are told, and meters that never err."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._batteries = {
            home.id: [BatteryReading(0.0, 0.5, response_s=0.0) for _ in home.batteries] for home in site.homes
        }

    def frame(self, history: LoadHistory, step: int) -> Telemetry:
        """The step's load has just begun, while the batteries are still at the last step's power."""
        # The frame that closes the last step has no load of its own.
        column = min(step, history.net_kw.shape[1] - 1)
        homes = {}
        for (home, batteries), net_kw, ev_kw in zip(
            self._batteries.items(),
            history.net_kw[:, column].tolist(),
            history.ev_kw[:, column].tolist(),
            strict=True,
        ):
            meter = MeterReading(net_kw + sum(battery.power_kw for battery in batteries))
            homes[home] = HomeReading(meter, list(batteries), ev_kw=None if np.isnan(ev_kw) else ev_kw)
        return Telemetry(
            site=self._site.id,
            run="study",
            seq=step,
            time=history.start + step * STEP_S,
            uptime_s=step * STEP_S,
            tick_s=STEP_S,
            homes=homes,
        )

    def obey(self, setpoints: Setpoints) -> None:
        for home in self._site.homes:
            readings = self._batteries[home.id]
            for i, (rating, setpoint) in enumerate(
                zip(home.batteries, setpoints.homes[home.id], strict=True)
            ):
                power_kw = setpoint.power_kw or 0.0
                soc = readings[i].soc + stored_kwh(power_kw, _STEP_H, rating.efficiency) / rating.capacity_kwh
                readings[i] = BatteryReading(power_kw, clamp(soc, 0.0, 1.0), response_s=0.0)


def _without_devices(site: Site) -> Site:
    """A study takes a site's equipment, whatever it is wired to and whether or not it may be commanded."""
    homes = tuple(
        home.model_copy(
            update={"batteries": tuple(b.model_copy(update={"device": None}) for b in home.batteries)}
        )
        for home in site.homes
    )
    transformer = site.transformer.model_copy(update={"meter": None})
    return site.model_copy(update={"homes": homes, "transformer": transformer})


def _before(history: LoadHistory, step: int) -> LoadHistory:
    first = max(0, step - HISTORY_DAYS * DAY_S // STEP_S)
    return replace(
        history,
        start=history.start + first * STEP_S,
        net_kw=history.net_kw[:, first:step],
        ev_kw=history.ev_kw[:, first:step],
        other_kw=history.other_kw[first:step],
    )
