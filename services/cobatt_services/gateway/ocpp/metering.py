"""Reading meter values, in either version. A sample that makes no sense is skipped, and the rest count."""

import math
from collections import defaultdict
from datetime import UTC, datetime
from typing import NamedTuple

from cobatt_services.gateway.ocpp.link import Payload, entries, fields, word

POWER, ENERGY, CURRENT = "Power.Active.Import", "Energy.Active.Import.Register", "Current.Import"
_SCALES = {
    POWER.lower(): {"": 1e-3, "w": 1e-3, "kw": 1.0},
    ENERGY.lower(): {"": 1e-3, "wh": 1e-3, "kwh": 1.0},
    CURRENT.lower(): {"": 1.0, "a": 1.0},
}
_MOST_ENTRIES, _MOST_VALUES = 16, 64
"""Only the latest values matter, and reading thousands would hold up every other device."""
_PHASES = {"": "", "l1": "1", "l2": "2", "l3": "3", "l1-n": "1", "l2-n": "2", "l3-n": "3", "l1-l2": "1"}


class Sample(NamedTuple):
    time: float | None
    """By the charger's clock."""
    power_kw: float | None
    energy_kwh: float | None
    amps: float | None
    """Summed over the wires."""
    wires: int
    """How many are said to carry it, or 0 for one value that names no phase."""


def samples(meter_values: object) -> list[Sample]:
    """Those of a `meterValue` list, oldest first."""
    # Some chargers give each measurand an entry of its own, under the same timestamp.
    by_time: dict[float | None, dict[str, dict[str, float]]] = {}
    for entry in entries(meter_values)[-_MOST_ENTRIES:]:
        found = by_time.setdefault(instant(entry.get("timestamp")), defaultdict(dict))
        for value in entries(entry.get("sampledValue"))[:_MOST_VALUES]:
            if read := _read(value):
                measurand, phase, amount = read
                found[measurand][phase] = amount
    return [_sample(time, by_time[time]) for time in sorted(by_time, key=lambda time: time or 0.0)]


def instant(text: object) -> float | None:
    try:
        moment = datetime.fromisoformat(str(text))
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None


def _read(value: Payload) -> tuple[str, str, float] | None:
    measurand = word(value.get("measurand")) or ENERGY.lower()
    unit = fields(value.get("unitOfMeasure"))
    scale = _SCALES.get(measurand, {}).get(word(unit.get("unit", value.get("unit"))))
    phase = _PHASES.get(word(value.get("phase")))
    if scale is None or phase is None or word(value.get("format")) == "signeddata":
        return None
    try:
        amount = float(value["value"]) * scale * 10.0 ** int(unit.get("multiplier", 0))
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    return (measurand, phase, amount) if math.isfinite(amount) else None


def _sample(time: float | None, found: dict[str, dict[str, float]]) -> Sample:
    power, energy, current = (found[name] for name in _SCALES)
    wires = 0 if "" in current else max(sum(amps > 1 for amps in current.values()), 1)
    return Sample(time, _total(power), _total(energy), _total(current), wires)


def _total(by_phase: dict[str, float]) -> float | None:
    return by_phase.get("", sum(by_phase.values())) if by_phase else None
