"""What limits, prices and EV notices share."""

import secrets
from datetime import datetime
from typing import Annotated, Self

from fastapi import Path, Request
from pydantic import model_validator

from cobatt.reading.fields import Written
from cobatt.reading.problems import Problem, refuse
from cobatt.site.schedule import Interval
from cobatt_services.api.problems import Refusal
from cobatt_services.api.shapes import Instant, show

EntryId = Annotated[str, Path(alias="id")]


class Span(Written):
    start: Instant
    end: Instant
    """Not included, so the next may start here."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            refuse([Problem(("end",), f"{show(self.end)} is not after start, {show(self.start)}")])
        return self


def new_id() -> str:
    return secrets.token_hex(6)


def from_to(span: Span | Interval) -> str:
    return f"from {show(span.start)} to {show(span.end)}"


def ended(end: datetime | float, now: float) -> str:
    return f"this would end at {show(end)}, which has passed: the site's time is {show(now)}"


async def refuse_selection(request: Request) -> None:
    """Whoever sends a body or query with a DELETE means one entry, and must not lose them all."""
    if request.query_params or (await request.body()).strip() not in (b"", b"{}", b"null"):
        raise Refusal(
            422, "This deletes every entry and takes no body or query. For one, add /{id} to the path."
        )
