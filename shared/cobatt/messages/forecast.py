"""A day ahead of each home's net load."""

import base64

import numpy as np

from cobatt.messages.base import Message
from cobatt.units import Floats

_PACKED = np.dtype("<f2")


class Forecast(Message):
    made: float
    start: int
    """The start of the step that holds `made`."""
    step_s: int
    homes: dict[str, list[float]]
    """Expected net load."""
    other_kw: list[float]
    """Expected load that belongs to none of the homes."""
    error_kw: float | None = None
    """Mean absolute error of this method's recent day-ahead forecasts of the site's total."""
    filled: dict[str, int] = {}
    """For each home whose history had gaps, how many half hours were filled."""
    scenarios: str = ""
    """From `pack_scenarios`. Empty means that the expected load is the only one."""
    owed_kwh: dict[str, list[float]] = {}
    """For each home whose car can be slowed, and each scenario: how far behind the car is now."""
    charging: str = ""
    """Those cars' part of the scenarios, packed likewise."""

    def scenarios_kw(self) -> Floats:
        """Rows x scenarios x steps: a row for each of `homes`, and a last one for `other_kw`."""
        if not self.scenarios:
            return np.array([*self.homes.values(), self.other_kw])[:, None, :]
        return self._unpack(self.scenarios, len(self.homes) + 1)

    def charging_kw(self) -> Floats:
        """Rows x scenarios x steps, with a row for each of `owed_kwh`."""
        return self._unpack(self.charging, len(self.owed_kwh))

    def _unpack(self, packed: str, rows: int) -> Floats:
        values = np.frombuffer(base64.b64decode(packed), _PACKED)
        return values.astype(float).reshape(rows, -1, len(self.other_kw))


def pack_scenarios(scenarios_kw: Floats) -> str:
    """Three significant digits are plenty, and are far cheaper to send than lists of numbers."""
    most_kw = float(np.finfo(_PACKED).max)
    return base64.b64encode(scenarios_kw.clip(-most_kw, most_kw).astype(_PACKED).tobytes()).decode()
