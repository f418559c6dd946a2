"""A flow that can only be capped, such as a car's charging or an inverter's output. Power is positive kW.

The guard needs two things of it, and neither can simply be read.

Its power now. The device reports late (a charger every 10 s), but the home's meter shows a change at
once. So each report fixes the rest of the home, and the meter carries the estimate until the next:

    rest = the home's flow when the report was taken - the report
    power = the home's flow now - rest, within 0 and the cap

Its demand, which is what it would take with no cap. Well under its cap, that is its power. At the cap it
is unknown, so it is taken to be the most that the device can do.

Many cars keep some per cent under their cap. That share is learnt from the first report after a cut, and
later caps allow for it, so that the room is really used.
"""

from collections import deque
from typing import NamedTuple

from cobatt.units import clamp

_SKEW_S = 1.5
"""How far apart two meters may really have measured, when both were read at once."""
_KEPT_S = 90.0
_PATIENCE = 2
"""Response times, after which power above a cap is taken to be the rest of the home's."""
_AT_CAP = 0.85
"""This much of what the cap should give, or more, counts as being held by it."""
_USES = (0.6, 1.1)
"""The shares of its cap that a held device can be believed to take."""
_STEADY = 0.02
"""Of the most that it can do: two reports this close mean that it is not ramping."""


class Report(NamedTuple):
    power_kw: float
    age_s: float


class Throttle:
    """Times are the controller's uptime, which never steps."""

    def __init__(self) -> None:
        self.floor_kw = self.max_kw = self.response_s = self.power_kw = 0.0
        self.cap_kw: float | None = None
        """None while it is free."""
        self.held = False
        """Whether a cap is what keeps its power down. Once freed, it stays so until a report shows it."""
        self.steady_kw: float | None = None
        """Its power, while it is running evenly at a rate of its own choosing."""
        self._caps: deque[tuple[float, float | None]] = deque([(-_KEPT_S, None)])
        self._flows: deque[tuple[float, float]] = deque()
        self._rest_kw = 0.0
        self._report = -_KEPT_S, 0.0
        self._even = False
        self._uses = 1.0
        self._was_cut = False

    @property
    def demand_kw(self) -> float:
        return self.max_kw * self._uses if self.held else self.power_kw

    @property
    def allowed_kw(self) -> float:
        """What it will take once it has obeyed its cap."""
        return self.cap_kw * self._uses if self.held and self.cap_kw is not None else self.demand_kw

    @property
    def capped(self) -> bool:
        """Whether it is being denied something now."""
        return self.held and self.cap_kw is not None

    @property
    def least_kw(self) -> float:
        """What it takes on the lowest cap that does not stop it."""
        return min(self.floor_kw * self._uses, self.demand_kw)

    @property
    def untried_kw(self) -> float:
        """How far its cap has been raised since the last report that could show the effect."""
        lowest_kw, _ = self._cap_range(self._report[0] - 2 * self.response_s)
        return (self.max_kw if self.cap_kw is None else self.cap_kw) - lowest_kw

    def allow(self, now: float, power_kw: float) -> None:
        """Set the cap on which it will take `power_kw`."""
        self.set_cap(now, power_kw / self._uses)

    def set_cap(self, now: float, cap_kw: float | None) -> None:
        """A cap is 0, or at least the floor."""
        if cap_kw and cap_kw < self.floor_kw:
            cap_kw = self.floor_kw
        if cap_kw is not None and cap_kw >= self.max_kw - 1e-9:
            cap_kw = None
        if cap_kw != self.cap_kw:
            self._was_cut = cap_kw is not None and cap_kw * self._uses < self.power_kw
            self.held = self.held or self._was_cut
            self.cap_kw = cap_kw
            self._caps.append((now, cap_kw))

    def observe(self, now: float, report: Report | None, flow_kw: float | None) -> None:
        """`flow_kw` is the home's, in this device's direction; None if its meter is silent."""
        while len(self._caps) > 1 and self._caps[1][0] < now - max(_KEPT_S, 4 * self.response_s):
            self._caps.popleft()
        if flow_kw is None:
            self._flows.clear()
        else:
            self._note_flow(now, flow_kw)
        # The home's meter shows when a cut is obeyed, so with one a slow device is given longer.
        lag_s = self.response_s * (1 if flow_kw is None else _PATIENCE)
        ceiling_kw = self._cap_range(now - lag_s)[1] * max(self._uses, 1.0)
        self.steady_kw = None
        if report:
            # An idle meter may read a few watts backwards.
            report = report._replace(power_kw=0.0) if report.power_kw < 0 else report
            ceiling_kw = self._take(report, now - report.age_s, ceiling_kw)
        else:
            self.held = self._cap_range(now - 2 * self.response_s)[0] < self.max_kw
        if flow_kw is not None:
            self.power_kw = clamp(flow_kw - self._rest_kw, 0.0, ceiling_kw)
        elif (
            report
            and not self.held
            and self._cap_range(now - report.age_s - self.response_s)[0] >= self.max_kw
        ):
            self.power_kw = report.power_kw
        else:
            self.power_kw = (
                ceiling_kw * min(self._uses, 1.0)
                if self.held or not report
                else min(report.power_kw, ceiling_kw)
            )

    def _note_flow(self, now: float, flow_kw: float) -> None:
        flows = self._flows
        while flows and flows[0][0] < now - _KEPT_S:
            flows.popleft()
        if flows and flows[-1][0] == now:
            flows.pop()
        flows.append((now, flow_kw))

    def _take(self, report: Report, read_at: float, ceiling_kw: float) -> float:
        """Learn what a report can tell, and return the most that the power can be now."""
        if abs(read_at - self._report[0]) > 0.5 or report.power_kw != self._report[1]:
            self._even = abs(report.power_kw - self._report[1]) <= _STEADY * self.max_kw
            self._report = read_at, report.power_kw
        least_kw, most_kw = self._cap_range(read_at - self.response_s)
        # A device takes longer to come up to a raised cap than to come down to a lowered one.
        settled_kw = self._cap_range(read_at - 2 * self.response_s)[0]
        if self.cap_kw and settled_kw == most_kw:
            uses = report.power_kw / self.cap_kw
            if uses > self._uses or (self._was_cut and self.response_s and uses >= _USES[0]):
                self._uses = min(uses, _USES[1])
            self._was_cut = False
        # With no lag to allow for, the report is exact.
        at_cap = _AT_CAP if self.response_s else 1 - 1e-9
        self.held = settled_kw < self.max_kw and report.power_kw >= at_cap * self._uses * settled_kw
        if flows := self._flows_around(read_at):
            moving_kw = most_kw - least_kw
            lowest_kw, highest_kw = min(flows) - moving_kw, max(flows) + moving_kw
            self._rest_kw = clamp(self._rest_kw, lowest_kw - report.power_kw, highest_kw - report.power_kw)
        if least_kw < most_kw:
            return ceiling_kw
        if self._even and not self.held and report.power_kw > 0 and settled_kw >= least_kw:
            # Then a rise at the home's meter is a kettle, not this device.
            self.steady_kw = report.power_kw
            return report.power_kw
        return ceiling_kw if self.held else max(ceiling_kw, report.power_kw)

    def _flows_around(self, time: float) -> list[float]:
        """The home's flow within the skew of `time`, or else on either side of it."""
        near: list[float] = []
        later: list[float] = []
        for at, flow_kw in reversed(self._flows):
            if at < time - _SKEW_S:
                return near or [flow_kw, *later]
            if at <= time + _SKEW_S:
                near.append(flow_kw)
            else:
                later = [flow_kw]
        return near or later

    def _cap_range(self, since: float) -> tuple[float, float]:
        """The lowest and the highest cap that has been in force from `since` on."""
        caps = []
        for time, cap_kw in reversed(self._caps):
            caps.append(self.max_kw if cap_kw is None else cap_kw)
            if time <= since:
                break
        return min(caps), max(caps)
