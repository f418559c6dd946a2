"""A site at one moment, as the forecaster and the planner are given it."""

from dataclasses import dataclass, replace

import numpy as np

from cobatt.forecast import forecast_site
from cobatt.messages.telemetry import BatteryReading, HomeReading, MeterReading, Telemetry
from cobatt.planning.mpc.planner import make_plan
from cobatt.records import LoadHistory
from cobatt.site.setup import SiteSetup
from cobatt.units import STEP_S, step_start
from cobatt.virtual.controller import Controller
from tests.support.sites import MIDNIGHT

HOUR = np.arange(48) / 2
"""Each step of a day, as its hour."""


def between(start_h, end_h):
    return (start_h <= HOUR) & (end_h > HOUR)


def at(hour):
    return MIDNIGHT + 3600 * hour


def history_of(setup, net_kw, until):
    """`net_kw`, homes x steps or one row for all, ending at the step that holds `until`."""
    homes = tuple(home.id for home in setup.site.homes)
    net_kw = np.array(np.broadcast_to(net_kw, (len(homes), np.shape(net_kw)[-1])), dtype=float)
    start = step_start(until) - STEP_S * net_kw.shape[1]
    return LoadHistory(start, homes, net_kw, np.full_like(net_kw, np.nan), np.zeros(net_kw.shape[1]))


@dataclass
class Scene:
    setup: SiteSetup
    history: LoadHistory
    controller: Controller

    @classmethod
    def of(cls, setup, history, time, now_kw, soc=0.5, **battery):
        controller = Controller(setup)
        homes = setup.site.homes
        now_kw, soc = np.broadcast_to(now_kw, len(homes)), np.broadcast_to(soc, len(homes))
        readings = {
            home.id: HomeReading(
                MeterReading(float(power_kw)),
                [BatteryReading(0.0, float(charge), **battery) for _ in home.batteries],
            )
            for home, power_kw, charge in zip(homes, now_kw, soc, strict=True)
        }
        controller.observe(
            Telemetry(site=setup.site.id, run="run", seq=0, time=time, uptime_s=0, tick_s=1, homes=readings)
        )
        return cls(setup, history, controller)

    @classmethod
    def usual(cls, setup, day_kw, hour=0.0, *, days=7, now_kw=None, **readings):
        """At `hour` UTC, in a street whose every day is `day_kw`: homes x steps, or less."""
        day_kw = np.broadcast_to(day_kw, (len(setup.site.homes), 48))
        step = int(2 * hour)
        history = history_of(setup, np.tile(np.roll(day_kw, -step, axis=1), days), at(hour))
        return cls.of(setup, history, at(hour), day_kw[:, step] if now_kw is None else now_kw, **readings)

    @property
    def status(self):
        return self.controller.status()

    def forecast(self, **history):
        return forecast_site(self.setup, replace(self.history, **history), self.status)

    def plan(self, previous=None, solver="piqp"):
        return make_plan(self.setup, self.status, self.forecast(), previous, solver)


def alarm(plan, code):
    return next((alarm for alarm in plan.alarms if alarm.code == code), None)


def with_homes(setup, *homes):
    """The setup with these homes instead, named h1, h2, ..."""
    named = [{"id": f"h{n}", "batteries": [{}]} | home for n, home in enumerate(homes, 1)]
    site = type(setup.site).model_validate(setup.site.model_dump() | {"homes": named})
    return SiteSetup(site=site).with_site(site)
