"""A tariff as periods on the local clock, and the price that it puts on an instant."""

from datetime import date, datetime, timedelta
from functools import cache
from typing import Annotated, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from dateutil.relativedelta import MO, TH, relativedelta
from pydantic import Field, model_validator

from cobatt.reading.fields import Price, TimeZone, Written
from cobatt.reading.problems import explained
from cobatt.units import Floats

ClockTime = Annotated[
    str, Field(pattern=r"^(([01]?[0-9]|2[0-3]):[0-5][0-9]|24:00)$"), explained("a time from 00:00 to 24:00")
]

_WEEKEND = {"all": (0, 1), "weekdays": (0,), "weekends": (1,)}
"""For each choice of days, whether they are weekend days."""


class Prices(NamedTuple):
    """Per kWh, one entry for each instant asked about."""

    buy: Floats
    sell: Floats


class Period(Written):
    """Hours with prices of their own. One that ends before it starts runs over midnight."""

    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(default=(), max_length=12)
    """Empty means all year."""
    days: Literal["all", "weekdays", "weekends"] = "all"
    """Holidays count as weekend days."""
    start: ClockTime = "00:00"
    end: ClockTime = "24:00"
    import_price: Price = Field(alias="import")
    export_price: Price | None = Field(default=None, alias="export")
    """The tariff's own export price if not given."""

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if _minutes(self.start) == _minutes(self.end) != 0:
            raise ValueError(f"starts and ends at {self.end}; for the whole day, leave out start and end")
        return self

    @property
    def minutes(self) -> list[int]:
        """Of the day, those that it covers."""
        start, end = _minutes(self.start), _minutes(self.end)
        return [*range(start, end)] if start < end else [*range(start, 24 * 60), *range(end)]

    def covers(self, local: datetime, weekend: bool) -> bool:
        if self.months and local.month not in self.months:
            return False
        if weekend not in _WEEKEND[self.days]:
            return False
        minute, start, end = local.hour * 60 + local.minute, _minutes(self.start), _minutes(self.end)
        return start <= minute < end if start < end else minute >= start or minute < end


class Tariff(Written):
    """The first period that covers an instant prices it; outside them all, `import` and `export` do."""

    name: str | None = Field(default=None, max_length=200)
    import_price: Price = Field(alias="import")
    export_price: Price = Field(default=0.0, alias="export")
    periods: tuple[Period, ...] = Field(default=(), max_length=600)
    holidays: Literal["none", "us"] = "none"
    timezone: TimeZone | None = None
    """The default for a study or demo. A site always prices on its own clock."""
    notes: tuple[Annotated[str, Field(max_length=300)], ...] = Field(default=(), max_length=20)
    """What a user should be told, such as a fixed charge that these prices leave out."""

    def prices(self, times: Floats, timezone: str) -> Prices:
        """The prices in force at each instant."""
        zone = ZoneInfo(timezone)
        pairs = [self._price(datetime.fromtimestamp(time, zone)) for time in times.tolist()]
        buy, sell = np.array(pairs, dtype=float).reshape(-1, 2).T
        return Prices(buy, sell)

    def unused_periods(self) -> list[int]:
        """The positions of periods that never price anything, because earlier ones cover all their hours."""
        taken = np.zeros((13, 2, 24 * 60), dtype=bool)
        unused = []
        for index, period in enumerate(self.periods):
            hours = np.ix_(period.months or range(1, 13), _WEEKEND[period.days], period.minutes)
            if taken[hours].all():
                unused.append(index)
            taken[hours] = True
        return unused

    def _price(self, local: datetime) -> tuple[float, float]:
        weekend = local.weekday() >= 5 or (self.holidays == "us" and local.date() in _us_holidays(local.year))
        for period in self.periods:
            if period.covers(local, weekend):
                sell = self.export_price if period.export_price is None else period.export_price
                return period.import_price, sell
        return self.import_price, self.export_price


@cache
def _minutes(clock_time: str) -> int:
    hours, minutes = clock_time.split(":")
    return int(hours) * 60 + int(minutes)


@cache
def _us_holidays(year: int) -> frozenset[date]:
    """The eight that Californian tariffs keep. One on a Sunday is observed on the Monday."""
    fixed = [date(year, 1, 1), date(year, 7, 4), date(year, 11, 11), date(year, 12, 25)]
    return frozenset(
        [
            *(day + timedelta(days=1) if day.weekday() == 6 else day for day in fixed),
            date(year, 2, 1) + relativedelta(weekday=MO(3)),
            date(year, 5, 31) + relativedelta(weekday=MO(-1)),
            date(year, 9, 1) + relativedelta(weekday=MO(1)),
            date(year, 11, 1) + relativedelta(weekday=TH(4)),
        ]
    )
