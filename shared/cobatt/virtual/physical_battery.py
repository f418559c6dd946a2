"""One physical battery: its energy estimate, and how well it is doing what it was told.

The reported charge is coarse and noisy, and integrated power drifts, so the estimate uses both. Over a
tick of s seconds, in kWh:

    energy += what the measured power stored
    energy += (reported - energy) * (1 - exp(-s / 900))

A battery answers a setpoint only after its response time. One that is still short of every setpoint that
it could be answering is taken to be stuck at its measured kW, and the others make up the rest.
"""

import math

from cobatt.messages.books import BatteryBooks
from cobatt.messages.telemetry import BatteryReading
from cobatt.site.model import Battery
from cobatt.units import HOUR_S, clamp
from cobatt.virtual.offer import Offer, make_offer
from cobatt.virtual.partition import stored_kwh

PULL_S = 900.0
"""Booking each reading's error at once would let sensor noise drain an idle owner within hours."""
NOISE = 0.02
"""Of the rated power: a difference under this is not a shortfall."""
SKEW_S = 1.5
"""How far apart a meter and a battery may really have measured, when both were read at once."""
_READINGS_KEPT_S = 60.0
_READINGS_KEPT = 6
"""At least, as in a demo a tick can be longer than that."""


class PhysicalBattery:
    """Times here are the controller's uptime, which never steps."""

    def __init__(self, rating: Battery, books: BatteryBooks, reading: BatteryReading | None = None) -> None:
        self.rating = rating
        self.books = books
        self.reading = reading or BatteryReading(0.0, books.energy_kwh / books.capacity_kwh)
        self.unseen = False
        """Whether it has been out of sight, and so on its own control, since it was last booked."""
        self.least_kw, self.most_kw = -math.inf, math.inf
        """Where it has not delivered within its response time: the bound that it is stuck at."""
        self._readings: list[tuple[float, float]] = []
        self._commands: list[tuple[float, float]] = []

    @property
    def max_charge_kw(self) -> float:
        return _lower(self.rating.max_charge_kw, self.reading.max_charge_kw)

    @property
    def max_discharge_kw(self) -> float:
        return _lower(self.rating.max_discharge_kw, self.reading.max_discharge_kw)

    @property
    def floor_kwh(self) -> float:
        return self.reading.floor_soc * self.books.capacity_kwh

    @property
    def reported_kwh(self) -> float:
        return clamp(self.reading.soc, 0.0, 1.0) * self.books.capacity_kwh

    def integrate(self, seconds: float) -> None:
        books = self.books
        energy_kwh = books.energy_kwh + stored_kwh(
            self.reading.power_kw, seconds / HOUR_S, self.rating.efficiency
        )
        energy_kwh -= (self.reported_kwh - energy_kwh) * math.expm1(-seconds / PULL_S)
        books.energy_kwh = clamp(energy_kwh, 0.0, books.capacity_kwh)

    def check_delivery(self, now: float) -> None:
        """Compare the present reading with the commands that it should reflect by now."""
        reading, readings, commands = self.reading, self._readings, self._commands
        read_at = now - reading.age_s
        readings.append((read_at, reading.power_kw))
        while len(readings) > _READINGS_KEPT and readings[0][0] < now - _READINGS_KEPT_S:
            del readings[0]
        while len(commands) > 1 and commands[1][0] <= readings[0][0] - reading.response_s:
            del commands[0]
        self.least_kw, self.most_kw = -math.inf, math.inf
        due = read_at - reading.response_s
        if commands and commands[0][0] <= due:
            noise_kw = NOISE * self.rating.max_discharge_kw
            asked = self._asked(due, now)
            if reading.power_kw < min(asked) - noise_kw:
                self.most_kw = reading.power_kw
            elif reading.power_kw > max(asked) + noise_kw:
                self.least_kw = reading.power_kw

    def power_range(self, at: float) -> tuple[float, float]:
        """The least and most that its power can have been when a meter was read."""
        powers: list[float] = []
        nearest = self._readings[-1]
        for time, power_kw in reversed(self._readings):
            if abs(time - at) < abs(nearest[0] - at):
                nearest = time, power_kw
            if time < at - SKEW_S:
                break
            if time <= at + SKEW_S:
                powers.append(power_kw)
        read_at, power_kw = nearest
        powers.append(power_kw)
        if not powers[1:] or self._readings[-1][0] < at + SKEW_S:
            # Any command that was still on its way may have taken effect between the two readings.
            asked = self._asked(min(read_at, at) - self.reading.response_s, max(read_at, at))
            if len(asked) > 1:
                powers += [clamp(kw, self.least_kw, self.most_kw) for kw in asked[0 if at < read_at else 1 :]]
        return min(powers), max(powers)

    def _asked(self, start: float, end: float) -> list[float]:
        """The command that was the latest at `start`, then those given up to `end`."""
        asked: list[float] = []
        for time, power_kw in reversed(self._commands):
            if time <= end:
                asked.append(power_kw)
            if time <= start:
                return asked[::-1]
        return [self._readings[0][1], *reversed(asked)]

    def offer(self, hours: float) -> Offer:
        books = self.books
        return make_offer(
            books.energy_kwh - self.floor_kwh,
            books.capacity_kwh - books.energy_kwh,
            self.max_discharge_kw,
            self.max_charge_kw,
            self.rating.efficiency,
            hours,
        )

    def command(self, now: float, power_kw: float | None) -> None:
        if power_kw is None:
            self._commands.clear()
        else:
            self._commands.append((now, power_kw))


def _lower(configured_kw: float, reported_kw: float | None) -> float:
    return configured_kw if reported_kw is None or reported_kw > configured_kw else max(reported_kw, 0.0)
