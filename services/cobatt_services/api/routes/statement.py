"""What each home pays for a period."""

import asyncio
from datetime import datetime
from zoneinfo import ZoneInfo

from fastapi import Response

from cobatt.settlement.statement import Line, settle, statement_csv
from cobatt.site.model import Billing
from cobatt.units import step_start, utc
from cobatt_services.api.access import owner_router
from cobatt_services.api.calls import AtSite
from cobatt_services.api.reports import ALSO_CSV, AskedFor, Period, csv_download, records_of
from cobatt_services.api.shapes import Answer

router = owner_router("Series", lengthy=True)


class Unrecorded(Answer):
    """Half hours that are not fully recorded. What is missing is not billed."""

    start: datetime
    end: datetime
    home: str | None
    """Null where the gap is in every home."""


class SiteStatement(Answer):
    """Money is in the tariff's currency, to the cent."""

    start: datetime
    end: datetime
    """No later than the last half hour that has ended."""
    billing: Billing
    total: float
    """The community bill, or the sum of the meter bills. All the homes' amounts add up to it."""
    gain: float
    """What pooling saved the site: the sum of `alone`, less `total`."""
    homes: list[Line]
    gaps: list[Unrecorded]


@router.get("/v1/sites/{site}/statement", response_model=SiteStatement, responses=ALSO_CSV)
async def get_statement(call: AtSite, asked: AskedFor) -> SiteStatement | Response:
    """This month so far unless `from` is given. An owner gets their own line, and the site's total."""
    site, now = call.setup.site, call.now
    # A `to` at midnight on the first ends the month before.
    whole = asked.period(now, lambda end: _month_start(end - 1, site.timezone))
    period = Period(whole.start, max(whole.start, min(whole.end, step_start(now))))
    async with records_of(call, period) as records:
        statement = await asyncio.to_thread(settle, records, site.billing)
    lines = [line for line in statement.homes if call.sees(line.id)]
    if asked.as_csv:
        return csv_download(statement_csv(tuple(lines)), call, "statement", period)
    return SiteStatement(
        start=utc(statement.start),
        end=utc(statement.end),
        billing=statement.billing,
        total=statement.total,
        gain=statement.gain,
        homes=lines,
        gaps=[
            Unrecorded(start=utc(gap.start), end=utc(gap.end), home=gap.home)
            for gap in statement.gaps
            if call.sees(gap.home)
        ],
    )


def _month_start(time: float, timezone: str) -> float:
    local = datetime.fromtimestamp(time, ZoneInfo(timezone))
    return local.replace(day=1, hour=0, minute=0, second=0, microsecond=0).timestamp()
