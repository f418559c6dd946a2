"""A demo's own clock, of which the shared one is a copy."""

import time

from cobatt.bus.clock import ClockSetting

_RUNS_ON_S = 3.0
"""How long the shared clock outlives a simulator that has died or been suspended."""


class DemoClock:
    """It stands still until first extended, and never runs backwards."""

    def __init__(self, site_time: float, speed: float) -> None:
        self.setting = ClockSetting(speed=speed)
        self.stop_at(site_time)

    def now(self) -> float:
        return self.setting.at(time.time())

    def stop_at(self, site_time: float) -> None:
        speed = self.setting.speed
        self.setting = ClockSetting(site_time=site_time, wall_time=time.time(), speed=speed, runs_for_s=0)

    def extend(self) -> None:
        """Run for a few seconds more: on the same line, or after a stop from where it stood."""
        elapsed_s = time.time() - self.setting.wall_time
        if elapsed_s >= (self.setting.runs_for_s or 0):
            self.stop_at(self.now())
            elapsed_s = 0.0
        self.setting = self.setting.model_copy(update={"runs_for_s": elapsed_s + _RUNS_ON_S})
