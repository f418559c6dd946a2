"""Power at one point of the wiring, and the energy that has passed it."""

from collections import deque

from cobatt.units import HOUR_S


class Flow:
    """Power is constant between changes, so the totals are exact however seldom they are read."""

    __slots__ = ("_lag_s", "_seen", "export_kwh", "import_kwh", "power_kw", "time")

    def __init__(self, time: float, lag_s: float = 0.0) -> None:
        self.time = time
        self.power_kw = self.import_kwh = self.export_kwh = 0.0
        self._lag_s = lag_s
        self._seen: deque[tuple[float, float]] = deque()

    def run(self, until: float) -> None:
        energy_kwh = self.power_kw * (until - self.time) / HOUR_S
        if energy_kwh > 0:
            self.import_kwh += energy_kwh
        else:
            self.export_kwh -= energy_kwh
        self.time = until

    def change(self, time: float, power_kw: float) -> None:
        self.run(time)
        self.power_kw = power_kw
        if self._lag_s:
            self._seen.append((time + self._lag_s, power_kw))
            self._forget()

    def shown_kw(self) -> float:
        """The power as a meter that lags sees it."""
        self._forget()
        return self._seen[0][1] if self._seen else self.power_kw

    def _forget(self) -> None:
        while len(self._seen) > 1 and self._seen[1][0] <= self.time:
            self._seen.popleft()
