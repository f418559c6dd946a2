"""A site's transformer, pool and alarms, now."""

from datetime import datetime

import numpy as np

from cobatt.messages.status import Store
from cobatt.site.setup import SiteSetup
from cobatt.units import utc
from cobatt_services.api.access import owner_router
from cobatt_services.api.calls import AtSite, Call
from cobatt_services.api.live import Live
from cobatt_services.api.shapes import Answer

router = owner_router("Sites")


class Storage(Answer):
    """A battery, a part of one, or the pool."""

    capacity_kwh: float
    energy_kwh: float
    power_kw: float
    """Positive when charging."""
    max_charge_kw: float
    max_discharge_kw: float

    @classmethod
    def of(cls, store: Store, most_kwh: float = float("inf")) -> "Storage":
        """The books carry sensor noise as a small debt of the pool's, which is not shown as energy."""
        storage = cls.model_validate(store)
        storage.energy_kwh = max(min(store.energy_kwh, most_kwh), 0.0)
        return storage


class TransformerState(Answer):
    """Readings are null until the site's first tick."""

    power_kw: float | None = None
    """Positive towards the homes. Null too while no meter at all answers."""
    estimated: bool = False
    """A meter is silent, so the flow and the heat are in part estimates."""
    limit_kw: float
    """The import limit in force: the rating, or a tighter limit that was posted."""
    export_limit_kw: float
    hot_spot_c: float | None = None
    loss_of_life_pct: float | None = None
    """Insulation life used since the site began."""
    overload_kwh: float | None = None
    """Energy beyond the limit, in both directions, since the site began."""
    guard_kw: float | None = None
    """What the guard is adding to the pool's power to hold the limit."""


class ActiveAlarm(Answer):
    """It clears itself when its cause ends."""

    code: str
    message: str
    home: str | None
    device: str | None
    since: datetime | None


class Status(Answer):
    time: datetime
    """Of the readings, on the site's clock."""
    now: datetime
    """The site's clock as this was answered. Unlike `time`, it runs on while the status is stale."""
    stale: bool
    """Control has stopped or not yet started, so the readings are old or absent."""
    transformer: TransformerState
    pool: Storage
    ev_held_kw: float = 0.0
    """How much more the site's cars would be drawing if none were slowed."""
    solar_held_kw: float = 0.0
    """The site's solar output that is being curtailed."""
    plan_age_s: float | None
    """Null while there is no valid plan: then the site runs on self-consumption and the guard."""
    alarms: list[ActiveAlarm]


def status_of(call: Call, setup: SiteSetup, live: Live) -> Status:
    # From the setup, so that a limit shows as soon as it is posted.
    limits = setup.flow_limits(np.array([live.now]), 1e-3)
    in_force = {"limit_kw": float(limits.import_kw[0]), "export_limit_kw": float(limits.export_kw[0])}
    status = live.status
    transformer = TransformerState.model_validate(status.transformer if status else in_force)
    if status and status.transformer.blind:
        transformer.power_kw = None
    return Status(
        time=utc(status.time if status else live.now),
        now=utc(live.now),
        stale=live.stale,
        transformer=transformer.model_copy(update=in_force),
        pool=Storage.of(status.pool if status else Store()),
        ev_held_kw=sum(home.car.held_kw for home in live.homes.values() if home.car),
        solar_held_kw=sum(home.solar_held_kw for home in live.homes.values()),
        plan_age_s=live.plan_age_s,
        alarms=[
            ActiveAlarm(
                code=alarm.code,
                message=call.wording(alarm),
                home=alarm.home,
                device=alarm.device,
                since=None if alarm.since is None else utc(alarm.since),
            )
            for alarm in live.alarms
            if call.sees(alarm.home)
        ],
    )


@router.get("/v1/sites/{site}/status")
async def get_status(call: AtSite) -> Status:
    """An owner gets the alarms of the whole site and of their own home."""
    return status_of(call, call.setup, await Live.read(call.bus, call.site_id))
