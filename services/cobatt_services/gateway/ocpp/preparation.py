"""Setting a charger up, one call at a time so that a limit can go between any two. No step is fatal."""

import contextlib
import logging
import math
from collections.abc import AsyncIterator
from dataclasses import dataclass, field

from cobatt_services.gateway.ocpp.dialect import Dialect, Key
from cobatt_services.gateway.ocpp.limiter import Abilities
from cobatt_services.gateway.ocpp.link import Unanswered, whole
from cobatt_services.gateway.ocpp.metering import ENERGY, POWER
from cobatt_services.gateway.ocpp.profiles import Unit

_SAMPLE_S = (2, 5, 10)
"""The intervals between meter values to ask for, until one is taken."""

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Findings:
    """What setting up has found, which outlasts a connection."""

    abilities: Abilities = field(default_factory=Abilities)
    keys: dict[Key, str] = field(default_factory=dict)
    measurands_asked: bool = False
    starts_offline: bool | None = None


async def read_abilities(dialect: Dialect, findings: Findings) -> None:
    with contextlib.suppress(Unanswered):
        findings.keys = await dialect.read_keys()
    keys, abilities = findings.keys, findings.abilities
    log.debug("settings: %s", {key.name: keys[key] for key in keys}, extra={"charger": dialect.link.name})
    named = {name.strip() for name in keys.get(Key.UNITS, "").split(",")}
    units: list[Unit] = ["A", "W"]
    if named & {"power", "w"} and not named & {"current", "a"}:
        units.reverse()
    # The top level overrides whatever an earlier backend left, but some chargers refuse their own.
    levels = dict.fromkeys((whole(keys.get(Key.TOP_LEVEL)) or 0, 0))
    abilities.forms = [(unit, level) for unit in units for level in levels]
    abilities.holds_two = whole(keys.get(Key.MOST_PROFILES)) != 1


async def prepare(dialect: Dialect, findings: Findings) -> AsyncIterator[bool]:
    """Yields after each step. A charger that redials in mid-charge says nothing until it is asked."""
    for report in dialect.REPORTS:
        try:
            await dialect.trigger(report)
        except Unanswered:
            break  # Each would hold a cut up until it timed out.
        yield True
    yield True
    await _ensure(dialect, findings, Key.AUTHORIZE_OFFLINE, "true")
    yield True
    starts_offline = await _ensure(dialect, findings, Key.ANY_CARD_OFFLINE, "true")
    for key, value in ((Key.NEEDS_CARD, "false"), (Key.PLUG_AND_GO, "true")):
        if key in findings.keys:
            yield True
            starts_offline |= await _ensure(dialect, findings, key, value)
    findings.starts_offline = starts_offline
    yield True
    for seconds in _SAMPLE_S:
        interval = math.ceil(dialect.station.timing.at_least(seconds, seconds))
        if await _ensure(dialect, findings, Key.SAMPLE_S, str(interval)):
            break
        yield True
    # Asking restarts some chargers, which would then be asked again for ever.
    if POWER.lower() not in findings.keys.get(Key.MEASURANDS, "") and not findings.measurands_asked:
        yield True
        findings.measurands_asked = True
        await _ensure(dialect, findings, Key.MEASURANDS, f"{POWER},{ENERGY}")


async def _ensure(dialect: Dialect, findings: Findings, key: Key, value: str) -> bool:
    if findings.keys.get(key) == value.lower():
        return True
    try:
        return await dialect.write_key(key, value)
    except Unanswered:
        return False
