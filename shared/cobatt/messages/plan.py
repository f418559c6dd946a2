"""A day ahead of targets for a site's batteries."""

from dataclasses import dataclass
from typing import Literal

from cobatt.messages.base import Alarm, Message

Urgency = Literal["urgent", "routine"]
"""Of a call for a new plan."""


@dataclass(slots=True)
class Spell:
    """Part of a step with a price of its own, and the energies at which a store acts on that price."""

    start: float
    end: float
    buy_kwh: float
    """Charge from the grid up to here."""
    store_kwh: float
    """Store surplus up to here."""
    hold_kwh: float
    """Cover the load down to here."""
    sell_kwh: float
    """Discharge into the grid down to here."""


@dataclass(slots=True)
class Track:
    """What one store should do in each step."""

    flow_kw: list[float]
    """The target for the flow that the store follows, its own power included."""
    power_kw: list[float]
    energy_kwh: list[float]
    """At the end of each step."""
    floor_kwh: list[float] | None = None
    """Energy worth more later: below this, a load beyond the forecast is left to the grid."""
    spells: list[Spell] | None = None
    """While one of these lasts, it takes the place of the above."""


@dataclass(slots=True)
class HomePlan:
    retained: Track | None = None
    """Follows the home's net load."""
    shared: Track | None = None
    """Under per-meter billing: follows the home's meter."""
    fraction: float | None = None
    """Under `dynamic`: the retained fraction for the present block."""
    limit_share: float | None = None
    """Under `uneven`: the home's share of the limit for the present day."""


class Plan(Message):
    made: float
    expires: float
    start: int
    step_s: int
    solver: str
    net_kw: list[float]
    """The transformer's flow that was expected with no batteries."""
    flow_kw: list[float]
    """The transformer's flow with them."""
    pool: Track | None = None
    """All shared parts together. Under community billing it follows the sum of the homes' meters."""
    homes: dict[str, HomePlan] = {}
    hold_kw: float | None = None
    """Set when the pool's energy will save more of the transformer's life later: a flow above the rating,
    below which the guard does not spend it."""
    for_cars_kw: list[float] | None = None
    """How far the pool may discharge beyond its plan before cars are slowed. None is as far as it can."""
    alarms: list[Alarm] = []
    """What the plan could not do: a reserve out of reach, a breach of the limit."""

    def step_at(self, time: float) -> int | None:
        """The step that holds `time`, or None if the plan is not valid then."""
        step = int((time - self.start) // self.step_s)
        return step if 0 <= step < len(self.flow_kw) and time < self.expires else None
