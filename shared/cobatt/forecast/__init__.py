"""A day ahead of each home's net load, as scenarios drawn from its recent days."""

from cobatt.forecast.site import HISTORY_DAYS, forecast_site

__all__ = ["HISTORY_DAYS", "forecast_site"]
