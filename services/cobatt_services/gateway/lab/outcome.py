"""What a step test measured, and the figures that follow from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

_BAND = 0.1
"""A step has been answered once the power stays within this share of the step from its setpoint."""


@dataclass(slots=True)
class Step:
    setpoint_kw: float
    start_s: float
    from_kw: float | None
    """The setpoint before. None for the first, which only brings the battery to rest."""
    samples: list[tuple[float, float]] = field(default_factory=list)
    """Seconds from the start of the test, and measured kW."""

    @property
    def settled(self) -> list[tuple[float, float]]:
        band_kw = _BAND * abs(self.setpoint_kw - (self.from_kw or 0.0))
        outside = [n for n, (_, kw) in enumerate(self.samples) if abs(kw - self.setpoint_kw) > band_kw]
        return self.samples[outside[-1] + 1 :] if outside else self.samples

    @property
    def response_s(self) -> float | None:
        return self.settled[0][0] - self.start_s if self.settled else None


@dataclass(slots=True)
class FailSafe:
    step: Step
    timer_s: float | None
    """What the profile promises."""
    silent_from_s: float
    ended_after_s: float | None = None
    """From the last write until the power had left the setpoint. None if it never did."""
    watched_s: float = 0.0


@dataclass(slots=True)
class Outcome:
    steps: list[Step] = field(default_factory=list)
    failure: str | None = None
    """Why it ended early."""
    release_failure: str | None = None
    fail_safe: FailSafe | None = None

    @property
    def scored(self) -> list[Step]:
        return [step for step in self.steps if step.from_kw is not None and step.samples]

    @property
    def response_s(self) -> float | None:
        """The slowest step's, or None if one never settled."""
        times = [step.response_s for step in self.scored]
        return None if None in times else max((t for t in times if t is not None), default=None)

    @property
    def rmse_kw(self) -> float | None:
        return _rms([kw - step.setpoint_kw for step in self.scored for _, kw in step.samples])

    @property
    def settled_rmse_kw(self) -> float | None:
        return _rms([kw - step.setpoint_kw for step in self.scored for _, kw in step.settled])

    @property
    def mirrored(self) -> bool:
        ends = [step.samples[-1][1] / step.setpoint_kw for step in self.scored if step.setpoint_kw]
        return bool(ends) and all(-1.3 < ratio < -0.7 for ratio in ends)


def _rms(errors: Sequence[float]) -> float | None:
    return math.sqrt(fmean(error**2 for error in errors)) if errors else None
