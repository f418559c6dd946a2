"""What the two versions of OCPP have in common, and what each must supply."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from enum import Enum, auto
from typing import ClassVar

from cobatt.units import utc
from cobatt_services.gateway.ocpp.link import Link, Payload, word
from cobatt_services.gateway.ocpp.profiles import Profile
from cobatt_services.gateway.ocpp.station import Connector, Station, Status

ID_TAG = "cobatt"
"""The card in whose name cobatt starts a charge."""


class Key(Enum):
    """The charger's settings that cobatt reads or writes."""

    UNITS = auto()
    TOP_LEVEL = auto()
    MOST_PROFILES = auto()
    MEASURANDS = auto()
    SAMPLE_S = auto()
    AUTHORIZE_OFFLINE = auto()
    ANY_CARD_OFFLINE = auto()
    NEEDS_CARD = auto()
    PLUG_AND_GO = auto()


class Dialect(ABC):
    ACKNOWLEDGED: ClassVar[Collection[str]]
    """Actions that need an empty answer, and nothing else."""
    REPORTS: ClassVar[tuple[Payload, ...]]
    """The `TriggerMessage`s that make it report and set its clock. The last asks for meter values."""

    def __init__(self, link: Link, station: Station) -> None:
        self.link, self.station = link, station
        self._handlers: dict[str, Callable[[Payload], Payload]] = {
            "BootNotification": self._on_boot,
            "Heartbeat": lambda _: {"currentTime": stamp(station.timing.time())},
            "DataTransfer": lambda _: {"status": "UnknownVendorId"},
            **self.handlers(),
        }

    def answer(self, action: str, payload: Payload) -> Payload | None:
        if action in self._handlers:
            return self._handlers[action](payload)
        return {} if action in self.ACKNOWLEDGED else None

    async def trigger(self, report: Payload) -> bool:
        return accepted(await self.link.call("TriggerMessage", report))

    def can_limit(self, connector: Connector) -> bool:
        """Whether enough is known of its transaction to send a `TxProfile`."""
        return connector.transaction is not None

    def needs_start(self, connector: Connector) -> bool:
        cut_off = connector.status is Status.FINISHED and connector.interrupted
        return (connector.status is Status.WAITING or cut_off) and connector.transaction is None

    @abstractmethod
    def handlers(self) -> Mapping[str, Callable[[Payload], Payload]]: ...

    @abstractmethod
    async def read_keys(self) -> dict[Key, str]:
        """Those that the charger has and will show, in lower case."""

    @abstractmethod
    async def write_key(self, key: Key, value: str) -> bool: ...

    @abstractmethod
    async def start(self, connector: int) -> bool: ...

    @abstractmethod
    async def set_profile(self, profile: Profile) -> bool: ...

    @abstractmethod
    async def clear_profile(self, profile_id: int) -> bool:
        """Whether it is gone, which includes its never having been there."""

    def _on_boot(self, _: Payload) -> Payload:
        self.station.boots += 1
        timing = self.station.timing
        interval = math.ceil(timing.at_least(60, 20))
        return {"status": "Accepted", "currentTime": stamp(timing.time()), "interval": interval}


def accepted(answer: Payload) -> bool:
    return word(answer.get("status")) == "accepted"


def cleared(answer: Payload) -> bool:
    return word(answer.get("status")) in ("accepted", "unknown", "notsupported")


def stamp(time: float) -> str:
    return utc(math.floor(time)).strftime("%Y-%m-%dT%H:%M:%SZ")


def profile_fields(profile: Profile) -> tuple[Payload, Payload]:
    """What a charging profile and its schedule hold in both versions."""
    period = {"startPeriod": 0, "limit": profile.limit, "numberPhases": profile.settings.phases}
    schedule: Payload = {"chargingRateUnit": profile.unit, "chargingSchedulePeriod": [period]}
    outer: Payload = {
        "stackLevel": profile.level,
        "chargingProfilePurpose": "TxProfile" if profile.transaction else "TxDefaultProfile",
        "chargingProfileKind": profile.kind,
    }
    if profile.kind == "Absolute":
        schedule["startSchedule"] = stamp(profile.start)
    if profile.end is not None:
        # Some chargers heed only one of these.
        schedule["duration"] = math.floor(profile.end) - math.floor(profile.start)
        outer["validTo"] = stamp(profile.end)
    if profile.transaction and profile.transaction.id is not None:
        outer["transactionId"] = profile.transaction.id
    return outer, schedule
