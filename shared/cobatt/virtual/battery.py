"""One physical battery: its energy estimate, and how well it is doing what it was told."""

import math

from cobatt.bus.messages.telemetry import BatteryReading
from cobatt.site.model import Battery
from cobatt.units import HOUR_S, clamp
from cobatt.virtual.books import BatteryBooks
from cobatt.virtual.offer import Offer, make_offer
from cobatt.virtual.partition import stored_kwh

PULL_S = 900.0
"""Booking each reading's error at once would let sensor noise drain an idle owner within hours."""
NOISE = 0.02
"""Of the rated power: a difference under this is not a shortfall."""
SKEW_S = 1.5
"""How far apart a meter and a battery may really have measured, when both were read at once."""
_READINGS_KEPT_S = 60.0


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

    def judge(self, now: float) -> None:
        """Compare the present reading with the commands that it should reflect by now."""
        reading, readings, commands = self.reading, self._readings, self._commands
        readings.append((now - reading.age_s, reading.power_kw))
        while readings[0][0] < now - _READINGS_KEPT_S and len(readings) > 1:
            del readings[0]
        due = now - reading.response_s
        while len(commands) > 1 and commands[1][0] <= due:
            del commands[0]
        self.least_kw, self.most_kw = -math.inf, math.inf
        if commands and commands[0][0] <= due:
            noise_kw = NOISE * self.rating.max_discharge_kw
            asked = [power_kw for _, power_kw in commands]
            if reading.power_kw < min(asked) - noise_kw:
                self.most_kw = reading.power_kw
            elif reading.power_kw > max(asked) + noise_kw:
                self.least_kw = reading.power_kw

    def power_range(self, at: float) -> tuple[float, float]:
        """The least and most that its power can have been when a meter was read."""
        powers: list[float] = []
        for time, power_kw in reversed(self._readings):
            if time < at - SKEW_S and powers:
                break
            if time <= at + SKEW_S:
                powers.append(power_kw)
        last_read = self._readings[-1][0]
        if last_read < at + SKEW_S:
            since = last_read - self.reading.response_s
            powers += [
                clamp(kw, self.least_kw, self.most_kw) for time, kw in self._commands if since < time <= at
            ]
        return (min(powers), max(powers)) if powers else (self.reading.power_kw, self.reading.power_kw)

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
