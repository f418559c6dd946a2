"""Setpoints on their way to one device: whether they are still valid, and how late they arrive."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Generic, TypeVar

from cobatt.messages.setpoints import SETPOINT_TICKS
from cobatt_services.gateway.equipment.timing import Timing

T = TypeVar("T")

_FINISH_TICKS = 6 * SETPOINT_TICKS


@dataclass(frozen=True, slots=True)
class Order(Generic[T]):
    setpoint: T
    frame_at: float
    """The uptime of the frame that it answers."""
    read_at: float
    """When the readings that it answers were begun, on the monotonic wall clock."""


class Orders(Generic[T]):
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._latest: Order[T] | None = None
        self._delivered_frame = -math.inf
        self._delays_s = deque([0.0], maxlen=SETPOINT_TICKS)

    def give(self, order: Order[T] | None) -> None:
        """None leaves the standing one."""
        self._latest = order or self._latest

    @property
    def valid(self) -> Order[T] | None:
        """The latest, unless it has expired."""
        return self._latest if self._latest and self._is_within(self._latest, SETPOINT_TICKS) else None

    def may_finish(self, order: Order[T]) -> bool:
        """On a slow link one order's writes outlast it. They go on for as long as newer orders come."""
        return self.valid is not None and self._is_within(order, _FINISH_TICKS)

    @property
    def delay_s(self) -> float:
        """How late setpoints are reaching it. In a demo, milliseconds of wall time are many site seconds."""
        tick_s = self._timing.tick_s
        overdue_s = self._timing.uptime() - self._delivered_frame - tick_s
        ticks = _FINISH_TICKS if self.valid else 2 * SETPOINT_TICKS
        return max(overdue_s, *self._delays_s) if overdue_s < ticks * tick_s else 0.0

    def note_delivery(self, order: Order[T] | None) -> None:
        """For an order that has been acted on, even if that took no write."""
        if order and order.frame_at != self._delivered_frame:
            # Orders that this one overtook were never written, so the wait ran from the first of them.
            first = self._delivered_frame + self._timing.tick_s
            overtook = 0 < order.frame_at - first < SETPOINT_TICKS * self._timing.tick_s
            self._delays_s.append(self._timing.uptime() - (first if overtook else order.frame_at))
            self._delivered_frame = order.frame_at

    def _is_within(self, order: Order[T], ticks: int) -> bool:
        return self._timing.uptime() < order.frame_at + ticks * self._timing.tick_s
