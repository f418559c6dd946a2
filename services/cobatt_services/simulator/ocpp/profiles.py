"""OCPP's charging profiles, and the limit that a stack of them gives."""

import math
from collections.abc import Iterable
from typing import Literal

from pydantic import BaseModel

Purpose = Literal["maximum", "default", "transaction"]


class Profile(BaseModel):
    id: int
    purpose: Purpose
    connector: int
    """0 is the whole station."""
    stack_level: int
    kind: Literal["Absolute", "Recurring", "Relative"]
    periods: list[tuple[float, float]]
    """Seconds from the schedule's start, and the kW from then on."""
    start: float | None = None
    """Without one, the schedule starts with the transaction."""
    duration_s: float | None = None
    recurs_s: float | None = None
    valid_from: float | None = None
    valid_to: float | None = None

    @property
    def place(self) -> tuple[Purpose, int, int]:
        """Only one profile can stand in each."""
        return self.purpose, self.connector, self.stack_level

    def at(self, time: float, began: float) -> tuple[float | None, float]:
        """Its limit, if it applies, and when that may next change. The transaction `began` then."""
        valid_to = math.inf if self.valid_to is None else self.valid_to
        if self.valid_from is not None and time < self.valid_from:
            return None, self.valid_from
        if time >= valid_to:
            return None, math.inf
        start = began if self.start is None or self.kind == "Relative" else self.start
        edges = [valid_to]
        if self.recurs_s and time >= start:
            start += (time - start) // self.recurs_s * self.recurs_s
            edges.append(start + self.recurs_s)
        end = math.inf if self.duration_s is None else start + self.duration_s
        edges += [end, *(start + offset_s for offset_s, _ in self.periods)]
        begun_kw = [limit_kw for offset_s, limit_kw in self.periods if start + offset_s <= time < end]
        return begun_kw[-1] if begun_kw else None, min((e for e in edges if e > time), default=math.inf)


def composite_limit(profiles: Iterable[Profile], time: float, began: float) -> tuple[float, float]:
    """The lower of the station's maximum and the transaction's limit, and when that may next change."""
    limits_kw: dict[Purpose, float] = {}
    next_change = math.inf
    # The last to apply wins: the highest level, and a connector's own default over the station's.
    for profile in sorted(profiles, key=lambda profile: (profile.connector, profile.stack_level)):
        limit_kw, edge = profile.at(time, began)
        next_change = min(next_change, edge)
        if limit_kw is not None:
            limits_kw[profile.purpose] = limit_kw
    transaction_kw = limits_kw.get("transaction", limits_kw.get("default", math.inf))
    return min(limits_kw.get("maximum", math.inf), transaction_kw), next_change
