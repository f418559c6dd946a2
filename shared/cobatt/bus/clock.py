"""The one clock. It is the wall clock unless a demo has stored a faster one."""

import time

from pydantic import BaseModel, Field

from cobatt.bus import keys
from cobatt.bus.connection import Connection

SHORTEST_TICK_WALL_S = 0.1


class ClockSetting(BaseModel):
    """Site time was `site_time` at `wall_time`, and runs at `speed` from there."""

    site_time: float = 0.0
    wall_time: float = 0.0
    speed: float = Field(default=1.0, gt=0)
    runs_for_s: float | None = None
    """Wall seconds until it stands still. A demo keeps renewing this, so its time stops when it does."""

    def at(self, wall_time: float) -> float:
        elapsed_s = wall_time - self.wall_time
        if self.runs_for_s is not None:
            elapsed_s = min(elapsed_s, self.runs_for_s)
        return self.site_time + elapsed_s * self.speed


class Clock:
    """Reads are local. Every service calls `refresh` a few times a second."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.setting = ClockSetting()

    def now(self) -> float:
        return self.setting.at(time.time())

    @property
    def speed(self) -> float:
        return self.setting.speed

    @property
    def running(self) -> bool:
        runs_for_s = self.setting.runs_for_s
        return runs_for_s is None or time.time() - self.setting.wall_time < runs_for_s

    @property
    def simulated(self) -> bool:
        return self.setting.runs_for_s is not None

    @property
    def tick_wall_s(self) -> float:
        return max(1 / self.speed, SHORTEST_TICK_WALL_S)

    @property
    def tick_s(self) -> float:
        """A tick in site time."""
        return self.tick_wall_s * self.speed

    async def refresh(self, over: Connection | None = None) -> None:
        stored = await (over or self._connection).call("GET", keys.CLOCK)
        self.setting = ClockSetting.model_validate_json(stored) if stored else ClockSetting()

    async def set(self, setting: ClockSetting) -> None:
        await self._connection.call("SET", keys.CLOCK, setting.model_dump_json())
        self.setting = setting
