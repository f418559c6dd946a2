"""Sharing scarce room between throttles, in kW, without making them hunt.

Each claim has a least and a most, and the room is poured in like water:

    share = lead + level, within [least, most], with the level as high as the room allows

A lead puts one claim ahead of the others. Caps fall at once when the room is passed. They rise only into
room that has lasted, and only by enough to be worth a message, so a flickering load moves nothing.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from cobatt.units import clamp
from cobatt.virtual.guard.throttle import Throttle

LASTING_S = 20.0
_PATIENT_S = 45.0
"""Room must last three response times. For a paused car, past this, one and a half will do."""
SLACK = 0.005
"""Of the limit: shares aim this far under the room, so that noise does not call for one cut after another."""
_UNUSED = 0.02
"""Of the limit: more room than this lying unused is worth new caps."""
_UNFAIR = 0.05
"""Of a device's most: so is a cap this far from its share."""


def scale_kw(limit_kw: float, throttles: Iterable[Throttle]) -> float:
    """What stands for the limit in those shares, since a limit of 0 would leave no allowance for noise."""
    return max(limit_kw, *(throttle.max_kw / 2 for throttle in throttles))


class Claim(NamedTuple):
    least_kw: float
    most_kw: float
    lead_kw: float = 0.0


def fill(claims: Sequence[Claim], room_kw: float) -> list[float]:
    """Every claim gets its least, even where that passes the room."""
    total_kw = sum(claim.least_kw for claim in claims)
    edges = [(claim.least_kw - claim.lead_kw, 1) for claim in claims]
    edges += [(claim.most_kw - claim.lead_kw, -1) for claim in claims]
    level_kw, rising = min(edges, default=(0.0, 0))[0], 0
    for edge_kw, change in sorted(edges):
        if rising > 0 and total_kw + rising * (edge_kw - level_kw) >= room_kw:
            level_kw += max(room_kw - total_kw, 0.0) / rising
            break
        total_kw += rising * (edge_kw - level_kw)
        level_kw, rising = edge_kw, rising + change
    return [clamp(claim.lead_kw + level_kw, claim.least_kw, claim.most_kw) for claim in claims]


class LastingRoom:
    """The least room that there has been lately."""

    def __init__(self) -> None:
        self.to_resume_kw = math.inf
        """The same over a time that may be shorter. It is for a car's floor only, or slow cars would hunt."""
        self._lows: deque[tuple[float, float]] = deque()

    def update(self, now: float, room_kw: float, tick_s: float, response_s: float) -> float:
        lows = self._lows
        while lows and lows[-1][1] >= room_kw:
            lows.pop()
        # A reading stands for its whole tick, so a long tick needs no other.
        while lows and lows[0][0] <= now + tick_s - max(LASTING_S, 3 * response_s):
            lows.popleft()
        lows.append((now, room_kw))
        since = now + tick_s - max(_PATIENT_S, 1.5 * response_s)
        self.to_resume_kw = next((kw for at, kw in lows if at > since), room_kw)
        return lows[0][1]


class OwnRoom:
    """What one throttle's own home has room for, whatever the street has."""

    def __init__(self) -> None:
        self.now_kw = self.lasting_kw = self.to_resume_kw = self.aim_kw = math.inf
        self._lasting = LastingRoom()

    def update(self, throttle: Throttle, room_kw: float, limit_kw: float, now: float, tick_s: float) -> None:
        self.now_kw, limit_kw = room_kw, scale_kw(limit_kw, [throttle])
        lasting_kw = self._lasting.update(now, room_kw, tick_s, throttle.response_s)
        self.lasting_kw = lasting_kw - SLACK * limit_kw
        self.to_resume_kw = self._lasting.to_resume_kw - SLACK * limit_kw
        self.aim_kw = max(aim_kw([throttle], room_kw, lasting_kw, limit_kw), 0.0)

    def binds(self, throttle: Throttle) -> bool:
        """Whether it is this, rather than the street, that holds the throttle down."""
        return self.aim_kw < max(throttle.allowed_kw + _UNFAIR * throttle.max_kw, throttle.least_kw)

    def lift(self) -> None:
        self.now_kw = self.lasting_kw = self.to_resume_kw = self.aim_kw = math.inf


def aim_kw(throttles: Iterable[Throttle], room_kw: float, lasting_kw: float, limit_kw: float) -> float:
    """How much to share out: the room that has lasted, but no less than is being taken and still fits."""
    return (
        max(lasting_kw, min(sum(t.allowed_kw for t in throttles) + SLACK * limit_kw, room_kw))
        - SLACK * limit_kw
    )


def set_caps(
    now: float,
    shares: Sequence[tuple[Throttle, float]],
    owns: Sequence[OwnRoom],
    room_kw: float,
    lasting_kw: float,
    limit_kw: float,
) -> None:
    """Cap each throttle at its share, unless the caps in force will do. `owns` are in the same order."""
    taken_kw = sum(throttle.allowed_kw for throttle, _ in shares)
    given_kw = sum(share_kw for _, share_kw in shares)
    enough = all(kw >= throttle.demand_kw - 1e-9 for throttle, kw in shares)
    if (
        taken_kw > max(room_kw, given_kw) + 1e-9
        or given_kw - taken_kw > _UNUSED * limit_kw
        or (taken_kw < given_kw and enough)
        or any(t.allowed_kw > max(own.now_kw, kw) + 1e-9 for (t, kw), own in zip(shares, owns, strict=True))
        or any(_is_far(throttle, share_kw) for throttle, share_kw in shares)
    ):
        for throttle, share_kw in shares:
            if throttle.held or share_kw < throttle.demand_kw - 1e-9:
                throttle.allow(now, share_kw)
    # One that leaves part of its cap unused may yet take more, so it is freed only into spare room.
    if all(throttle.cap_kw is None for throttle, _ in shares):
        return
    spare_kw = lasting_kw - SLACK * limit_kw - given_kw
    spare_kw -= sum(throttle.untried_kw for throttle, _ in shares if not throttle.held)
    for (throttle, share_kw), own in zip(shares, owns, strict=True):
        free_kw = min(spare_kw, own.lasting_kw - share_kw - throttle.untried_kw)
        if throttle.cap_kw is not None and not throttle.held and free_kw > _UNFAIR * throttle.max_kw:
            rise_kw = min(free_kw, throttle.max_kw - throttle.cap_kw)
            throttle.set_cap(now, throttle.cap_kw + rise_kw)
            spare_kw -= rise_kw


def _is_far(throttle: Throttle, share_kw: float) -> bool:
    stopped = throttle.cap_kw == 0
    return stopped != (share_kw == 0 < throttle.demand_kw) or (
        abs(share_kw - throttle.allowed_kw) > _UNFAIR * throttle.max_kw
    )
