"""A day ahead of each home's net load."""

from cobatt.bus.messages.base import Message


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
