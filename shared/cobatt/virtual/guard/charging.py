"""Slowing cars, and pausing them, so that together they take just the room that is left.

A car charges at its floor (6 A) or more, or not at all, and some do not wake from a pause. So:

1. Cars whose owners asked to charge now take what they want, less the floors of any that cannot pause.
2. Every other car gets its floor. Those that do not fit are paused, the latest `ready_by` first. Of cars that
   are due together, a paused one takes the place of one that has drawn 5 kWh more.
3. What is left goes to the earliest `ready_by`. Cars that are due together share it evenly, with a lead of
   1 kW for every 2 kWh that one has been held back.

With 10 kW of room and two 7 kW cars that are due at 07:00, each gets 5 kW. If one is due at 06:00, it gets
7 kW and the other 3 kW.
"""

import math
from itertools import groupby
from typing import NamedTuple

from cobatt.virtual.guard.car import Car
from cobatt.virtual.guard.rationing import (
    LASTING_S,
    SLACK,
    Claim,
    LastingRoom,
    aim_kw,
    fill,
    scale_kw,
    set_caps,
)

_LEAD_H = 2.0
_TRICKLE_KW = 0.01
_RESUME_SPACING_S = 2.0
_BLIP_S = 2.0
"""A shortage must last this long to pause a car, so that one odd reading does not."""
_MOST_PAUSES = 4
_RIDE_THROUGH_S = 1800.0
"""After `_MOST_PAUSES` it must last this long. A car's floor is some 6 % of a small transformer's rating,
which the oil takes hours to feel. A posted limit, or the home's own, is held at once all the same."""
_TURN_KWH = 5.0
_MOST_TURNS = 2
"""A car that has been paused this often keeps its place."""
_RESUME_WAIT_S = 300.0
_AMPLE = 0.15
"""For each pause after its first, a car waits `_RESUME_WAIT_S` longer, unless it would leave `_AMPLE`
more of the limit spare: room that has come and gone before is likely to go again."""


class CarRoom(NamedTuple):
    """What all the active cars may draw together."""

    usual_kw: float
    """With as much of the pool as the plan releases."""
    most_kw: float
    """With all of the pool, which is used before a car is paused or a `charge_now` is slowed."""
    limit_kw: float
    posted: bool


class Charging:
    def __init__(self) -> None:
        self._usual, self._most = LastingRoom(), LastingRoom()
        self._next_resume = -math.inf

    def limit(self, covered: dict[Car, float], room: CarRoom, now: float, tick_s: float) -> None:
        """Set each active car's limit. `covered` is the part of its draw that its own battery supplies."""
        response_s = max(car.throttle.response_s for car in covered)
        usual_kw = self._usual.update(now, room.usual_kw, tick_s, response_s)
        most_kw = self._most.update(now, room.most_kw, tick_s, response_s)
        throttles = [car.throttle for car in covered]
        room = room._replace(limit_kw=scale_kw(room.limit_kw, throttles))
        aims_kw = {
            False: aim_kw(throttles, room.usual_kw, usual_kw, room.limit_kw),
            True: aim_kw(throttles, room.most_kw, most_kw, room.limit_kw),
        }
        cars = sorted((car for car in covered if car.throttle.demand_kw > _TRICKLE_KW), key=_priority)
        shares = dict.fromkeys(covered, 0.0) | {
            car: car.throttle.power_kw for car in covered if car not in cars
        }
        for charge_now, tier in groupby(cars, key=lambda car: car.charge_now):
            used_kw = sum(shares.values())
            if charge_now:
                used_kw += sum(car.throttle.least_kw for car in cars if not (car.charge_now or car.can_pause))
            left = room._replace(most_kw=room.most_kw - used_kw)
            lasting_kw = self._most.to_resume_kw - used_kw - SLACK * room.limit_kw
            running = self._not_paused(_in_turn(list(tier)), left, lasting_kw, now, tick_s)
            shares |= _share(running, covered, aims_kw[charge_now] - used_kw)
        room_kw = room.most_kw if all(car.charge_now for car in cars) else room.usual_kw
        owns = [car.own for car in shares]
        set_caps(
            now, [(car.throttle, kw) for car, kw in shares.items()], owns, room_kw, usual_kw, room.limit_kw
        )
        for car in covered:
            car.note_limit()

    def _not_paused(
        self, cars: list[Car], room: CarRoom, lasting_kw: float, now: float, tick_s: float
    ) -> list[Car]:
        running = {car for car in cars if not car.can_pause}
        used_kw = sum(car.throttle.least_kw for car in running)
        # The room includes what a car's own battery gives it, which no other car could have.
        for car in sorted((car for car in cars if car.can_pause), key=lambda car: not car.feeds_itself):
            need_kw = car.throttle.least_kw
            if car.paused:
                spare_kw = lasting_kw - used_kw - need_kw
                if need_kw > car.own.to_resume_kw:
                    spare_kw = -math.inf
                elif now + tick_s - car.fed_since >= LASTING_S:
                    spare_kw = max(spare_kw, 0.0)
                runs = self._resumes(car, spare_kw, room.limit_kw, now, tick_s)
            else:
                at_home = need_kw <= car.own.now_kw
                fits = at_home and (car.feeds_itself or used_kw + need_kw <= room.most_kw)
                runs = _carries_on(car, fits, room.posted or not at_home, now, tick_s)
            if runs:
                running.add(car)
                used_kw += min(need_kw, car.throttle.power_kw) if car.feeds_itself else need_kw
        return [car for car in cars if car in running]

    def _resumes(self, car: Car, spare_kw: float, limit_kw: float, now: float, tick_s: float) -> bool:
        car.fits_since = min(car.fits_since, now) if spare_kw >= 0 else math.inf
        repeats = min(max(car.books.pauses - 1, 0), _MOST_PAUSES)
        waited = now + tick_s - car.fits_since >= repeats * _RESUME_WAIT_S
        if not (waited or spare_kw >= repeats * _AMPLE * limit_kw):
            return False
        # One at a time, since some chargers ignore the first limit after a pause.
        if self._next_resume >= now + tick_s:
            return False
        self._next_resume = max(self._next_resume, now) + _RESUME_SPACING_S
        car.fits_since = math.inf
        return True


def _priority(car: Car) -> tuple[bool, float, bool, int, float]:
    """Those that sort first are the last to be paused. One that is running goes before its equal."""
    books = car.books
    return not car.charge_now, books.deadline, car.paused, -books.pauses, -books.held_back_kwh


def _in_turn(cars: list[Car]) -> list[Car]:
    """Of those due together, put the paused car that has had least before one that has had its turn."""
    ordered = []
    for _, together in groupby(cars, key=lambda car: car.books.deadline):
        due = list(together)
        running, paused = [car for car in due if not car.paused], [car for car in due if car.paused]
        waiting = [car for car in paused if car.throttle.least_kw <= car.own.to_resume_kw]
        may_yield = [car for car in running if car.can_pause and car.books.pauses < _MOST_TURNS]
        if waiting and may_yield:
            behind, ahead = min(waiting, key=_drawn_kwh), max(may_yield, key=_drawn_kwh)
            if _drawn_kwh(ahead) - _drawn_kwh(behind) > _TURN_KWH:
                paused.remove(behind)
                running.remove(ahead)
                running += [behind, ahead]
        ordered += running + paused
    return ordered


def _drawn_kwh(car: Car) -> float:
    return car.books.drawn_kwh


def _carries_on(car: Car, fits: bool, strict: bool, now: float, tick_s: float) -> bool:
    car.short_since = math.inf if fits else min(car.short_since, now)
    spent = car.books.pauses >= _MOST_PAUSES and not strict
    if now + tick_s - car.short_since < (_RIDE_THROUGH_S if spent else _BLIP_S):
        return True
    car.books.pauses += 1
    car.short_since = math.inf
    return False


def _share(cars: list[Car], covered: dict[Car, float], room_kw: float) -> dict[Car, float]:
    """`cars` are in order of their deadlines, and each gets at least its floor."""
    shares = {car: car.throttle.least_kw for car in cars}
    # Slowing a car that its own battery is supplying only slows the battery, and relieves nothing.
    # Its draw lags its limit, so that is never a reason to raise the limit again.
    own = [
        Claim(kw, max(kw, min(covered[car], car.most_kw, car.throttle.allowed_kw)))
        for car, kw in shares.items()
    ]
    shares = dict(zip(cars, fill(own, room_kw), strict=True))
    for _, together in groupby(cars, key=lambda car: car.books.deadline):
        due = list(together)
        claims = [Claim(shares[car], car.most_kw, car.books.held_back_kwh / _LEAD_H) for car in due]
        left_kw = room_kw - sum(shares.values()) + sum(claim.least_kw for claim in claims)
        shares |= zip(due, fill(claims, left_kw), strict=True)
    return shares
