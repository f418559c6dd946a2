"""Time as the devices of a site see it."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(slots=True)
class Timing:
    uptime: Callable[[], float]
    """Site seconds on a clock that never steps."""
    time: Callable[[], float]
    """Site time, which can."""
    tick_s: float = 1.0

    def at_least(self, seconds: float, ticks: float) -> float:
        """A length of site time that stays meaningful when a demo makes the ticks long."""
        return max(seconds, ticks * self.tick_s)
