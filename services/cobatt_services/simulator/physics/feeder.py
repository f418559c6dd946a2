"""The true flow through the transformer, summed from every home's changes."""

from collections import deque
from typing import NamedTuple

from cobatt.units import HOUR_S, STEP_S, step_start
from cobatt_services.simulator.physics.flow import Flow

_KEPT_HALF_HOURS = 96


class Totals(NamedTuple):
    """Since the simulation began."""

    time: float
    import_kwh: float
    export_kwh: float
    overload_kwh: float
    """Beyond the rating, in either direction."""


class Feeder:
    def __init__(self, time: float, rating_kw: float) -> None:
        self.rating_kw = rating_kw
        self.flow = Flow(time)
        self.overload_kwh = 0.0
        self.half_hours: deque[Totals] = deque([self.totals()], maxlen=_KEPT_HALF_HOURS)
        """The totals as they stood at the start and at each recent half hour."""
        self.changes: list[tuple[float, float]] = []

    def note_change(self, time: float, step_kw: float) -> None:
        self.changes.append((time, step_kw))

    def advance(self, now: float) -> None:
        """Every home must have reached `now` first, since each reports its changes late."""
        for time, step_kw in sorted(self.changes):
            self._run(time)
            self.flow.change(time, self.flow.power_kw + step_kw)
        self.changes.clear()
        self._run(now)

    def totals(self) -> Totals:
        return Totals(self.flow.time, self.flow.import_kwh, self.flow.export_kwh, self.overload_kwh)

    def _run(self, until: float) -> None:
        while self.flow.time < until:
            boundary = step_start(self.flow.time) + STEP_S
            end = min(until, boundary)
            excess_kw = max(0.0, abs(self.flow.power_kw) - self.rating_kw)
            self.overload_kwh += excess_kw * (end - self.flow.time) / HOUR_S
            self.flow.run(end)
            if end == boundary:
                self.half_hours.append(self.totals())
