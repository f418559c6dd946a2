"""cobatt's two charging profiles, and how a power becomes a limit that a charger takes."""

import math
from dataclasses import dataclass
from typing import Literal

from cobatt.devices.charger import LEAST_AMPS, Charger
from cobatt_services.gateway.ocpp.station import Transaction

STANDING_ID, EXPIRING_ID = 7301, 7302
"""Chargers keep profiles under these ids across releases of cobatt, so they never change."""

Unit = Literal["A", "W"]
Kind = Literal["Absolute", "Relative"]


@dataclass(frozen=True, slots=True)
class Profile:
    """A `TxProfile` if it has a transaction, and otherwise the standing `TxDefaultProfile`."""

    amps: float
    settings: Charger
    kind: Kind
    start: float
    """Site time. A `Relative` profile starts with the transaction, and this is not sent."""
    end: float | None = None
    transaction: Transaction | None = None
    connector: int = 0
    unit: Unit = "A"
    level: int = 0

    @property
    def id(self) -> int:
        return EXPIRING_ID if self.transaction else STANDING_ID

    @property
    def limit(self) -> float:
        """Amps are for each phase, and watts for all together."""
        if self.unit == "A":
            return self.amps
        watts = self.amps * self.settings.volts * self.settings.phases
        return math.ceil(watts - 1e-6) if self.amps == LEAST_AMPS else math.floor(watts + 1e-6)


def to_amps(power_kw: float, settings: Charger) -> float:
    """Rounded down to the one decimal that OCPP allows. Less than a car can charge on is a pause."""
    amps = min(power_kw, settings.max_kw) * 1000 / (settings.volts * settings.phases)
    amps = math.floor(amps * 10 + 1e-6) / 10
    return amps if amps >= LEAST_AMPS else 0.0


def to_kw(amps: float, settings: Charger) -> float:
    return amps * settings.volts * settings.phases / 1000
