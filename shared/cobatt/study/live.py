"""The `live` control: the services' forecaster, planner and controller, ticking each half hour."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cobatt.errors import PlanningError
from cobatt.forecast import HISTORY_DAYS, forecast_site
from cobatt.messages.forecast import Forecast
from cobatt.messages.plan import Plan
from cobatt.messages.setpoints import Setpoints
from cobatt.messages.status import HomeStatus, SiteStatus
from cobatt.planning.mpc.planner import make_plan
from cobatt.records import LoadHistory
from cobatt.site.model import Site
from cobatt.site.setup import SiteSetup
from cobatt.study.dispatch import Dispatch
from cobatt.study.flexible import Flexible
from cobatt.study.street import IdealStreet
from cobatt.units import DAY_S, STEP_S, Floats
from cobatt.virtual.controller import Controller

_MOST_ROUNDS = 16


class LiveStep(NamedTuple):
    """What one half hour did. Each array is by home."""

    booked: Floats
    """Its columns are the retained and the shared part's power, and then their energies."""
    fraction: list[float]
    moved: tuple[Floats, Floats]
    """Each car's draw less what it first wanted, and each home's curtailed solar."""
    late_kwh: float
    """So far, over all cars."""


def run_live(
    setup: SiteSetup,
    history: LoadHistory,
    start: int,
    solver: str = "piqp",
    forecaster: Callable[[SiteSetup, LoadHistory, SiteStatus], Forecast] = forecast_site,
    flexible: Flexible | None = None,
) -> Dispatch:
    steps = list(live_steps(setup, history, start, solver, forecaster, flexible))
    retained_kw, shared_kw, retained_kwh, shared_kwh = np.array([step.booked for step in steps]).T
    ev_moved_kw, curtailed_kw = np.array([step.moved for step in steps]).transpose(1, 2, 0)
    fraction = np.array([step.fraction for step in steps]).T
    return Dispatch(retained_kw, shared_kw, retained_kwh, shared_kwh, fraction, ev_moved_kw, curtailed_kw)


def live_steps(
    setup: SiteSetup,
    history: LoadHistory,
    start: int,
    solver: str = "piqp",
    forecaster: Callable[[SiteSetup, LoadHistory, SiteStatus], Forecast] = forecast_site,
    flexible: Flexible | None = None,
) -> Iterator[LiveStep]:
    """Control the steps of `history` from `start` on, seeing at each only it and those before it."""
    first, (homes, steps) = (start - history.start) // STEP_S, history.net_kw.shape
    flexible = flexible or Flexible.none(homes, steps - first)
    setup = setup.with_site(_with_true_chargers(_without_devices(setup.site), flexible))
    street = IdealStreet(setup, history, flexible)
    controller, recorded = Controller(setup), _Recorded(history)
    plan: Plan | None = None
    controller.observe(street.frame())
    status = controller.status()
    for step in range(first, steps):
        # A frame shows the new load beside the old battery power, a flow that never lasted half an hour.
        status.transformer.oil_rise_k = street.heat.oil_rise_k
        forecast = forecaster(setup, recorded.before(step), status)
        try:
            plan = make_plan(setup, status, forecast, plan, solver)
        except PlanningError:
            # The services would carry on too, but a study with no plan at all would mislead.
            if plan is None:
                raise
        setpoints = _settle(controller, street, plan)
        status = controller.status()
        fraction, moved = [home.fraction for home in status.homes], street.moved_kw()
        recorded.note(step, street, status)
        street.run_step(setpoints)
        departing = street.departing
        controller.observe(street.frame())
        status = controller.status()
        yield LiveStep(np.array([_parts(home) for home in status.homes]), fraction, moved, street.late_kwh)
        if departing:
            controller.observe(street.frame())
            status = controller.status()


def _settle(controller: Controller, street: IdealStreet, plan: Plan | None) -> Setpoints:
    """Let the guard see the effect of its caps and answer again, as it would within a minute of real time."""
    setpoints = controller.command(plan).setpoints
    for _ in range(_MOST_ROUNDS):
        if not street.take_caps(setpoints):
            break
        controller.observe(street.frame())
        setpoints = controller.command(plan).setpoints
    return setpoints


def _parts(home: HomeStatus) -> tuple[float, ...]:
    return home.retained.power_kw, home.shared.power_kw, home.retained.energy_kwh, home.shared.energy_kwh


class _Recorded:
    """The history as the services would have recorded it: what flowed, and what the guard held back."""

    def __init__(self, history: LoadHistory) -> None:
        self._history = history
        self._net_kw, self._ev_kw = history.net_kw.copy(), history.ev_kw.copy()
        self._held_kw = np.zeros((2, *history.net_kw.shape))

    def note(self, step: int, street: IdealStreet, status: SiteStatus) -> None:
        moved_kw, curtailed_kw = street.moved_kw()
        self._net_kw[:, step] += moved_kw + curtailed_kw
        self._ev_kw[:, step] += moved_kw
        self._held_kw[0, :, step] = [home.car.held_kw if home.car else 0.0 for home in status.homes]
        self._held_kw[1, :, step] = [home.solar_held_kw for home in status.homes]

    def before(self, step: int) -> LoadHistory:
        history, past = self._history, slice(max(0, step - HISTORY_DAYS * DAY_S // STEP_S), step)
        return LoadHistory(
            history.start + past.start * STEP_S,
            history.homes,
            self._net_kw[:, past],
            self._ev_kw[:, past],
            history.other_kw[past],
            *self._held_kw[:, :, past],
        )


def _with_true_chargers(site: Site, flexible: Flexible) -> Site:
    """The guard sets no limit above a charger's `max_kw`, so it must be told if the data goes higher."""
    homes = tuple(
        home.model_copy(update={"charger": home.charger.model_copy(update={"max_kw": most_kw})})
        if home.charger and most_kw > home.charger.max_kw
        else home
        for home, most_kw in zip(site.homes, flexible.most_kw.tolist(), strict=True)
    )
    return site.model_copy(update={"homes": homes})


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
