"""When a site needs a new plan.

Plans cost CPU, and a stale one costs money. So one is due every 300 s, and at once when the settings, the
pool's members or an owner's mode change. It is also due, at most once a minute, on a surprise:

    |net load - net load when a plan was last asked for| > 0.25 * limit, in kW

A site that has no plan asks again every 15 ticks.
"""

import math
import zlib

from cobatt.messages.plan import Urgency
from cobatt.messages.status import SiteStatus

ROUTINE_S = 300
SURPRISE = 0.25
"""Of the limit: a change in net load that the plan in force cannot have expected."""
SURPRISE_PAUSE_S = 60.0
RETRY_TICKS = 15


class Replanner:
    def __init__(self, site: str) -> None:
        # Sites take turns through the five minutes, so that a fleet's plans do not come in bursts.
        self._phase_s = zlib.crc32(site.encode()) % ROUTINE_S
        self._basis: object = None
        self._net_kw = 0.0
        self._asked = -math.inf

    def due(self, status: SiteStatus) -> Urgency | None:
        basis = (status.revision, [(h.in_pool, h.battery.capacity_kwh, h.mode) for h in status.homes])
        net_kw = status.transformer.other_kw + sum(home.net_kw for home in status.homes)
        waited_s = abs(status.time - self._asked)
        surprised = abs(net_kw - self._net_kw) > SURPRISE * status.transformer.limit_kw
        urgency: Urgency
        if basis != self._basis:
            urgency = "routine" if self._basis is None else "urgent"
        elif surprised and waited_s >= SURPRISE_PAUSE_S:
            urgency = "urgent"
        elif self._turn(status.time) != self._turn(self._asked) or (
            status.plan_made is None and waited_s >= RETRY_TICKS * status.tick_s
        ):
            urgency = "routine"
        else:
            return None
        self._basis, self._net_kw, self._asked = basis, net_kw, status.time
        return urgency

    def _turn(self, time: float) -> float:
        return (time - self._phase_s) // ROUTINE_S
