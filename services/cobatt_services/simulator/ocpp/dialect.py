"""What OCPP 1.6 and 2.0.1 have in common: how profiles and meter values are written, and what to report."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from datetime import UTC, datetime
from typing import Any

from cobatt.units import DAY_S, utc
from cobatt_services.simulator.ocpp.firmware import ENERGY, POWER
from cobatt_services.simulator.ocpp.profiles import Profile, Purpose
from cobatt_services.simulator.ocpp.station import OWN_TAG, Notice, Station, Status

Payload = dict[str, Any]
Call = Callable[[str, Payload], Awaitable[Payload]]
"""Sends an action and returns its answer, which is empty if the server gave an error."""

_RECURS_S = {"Daily": DAY_S, "Weekly": 7 * DAY_S}


class Dialect(ABC):
    """One connection's conversation. A method such as `on_trigger_message` answers that call."""

    purposes: Mapping[str, Purpose]

    def __init__(self, station: Station, call: Call) -> None:
        self.station, self.call = station, call
        self.triggered: set[str] = set()
        """The messages that the server has asked for."""
        self._reported: Status | None = None
        self._presented_for: float | None = None

    @abstractmethod
    async def boot(self) -> Payload: ...

    @abstractmethod
    async def authorize(self, tag: str) -> bool: ...

    @abstractmethod
    async def tell(self, notice: Notice) -> None: ...

    @abstractmethod
    async def tell_status(self, status: Status, before: Status | None) -> None: ...

    async def report(self) -> None:
        """Send whatever is due."""
        station, asked, self.triggered = self.station, self.triggered, set()
        station.watch()
        if "BootNotification" in asked:
            await self.boot()
        if "Heartbeat" in asked:
            await self.call("Heartbeat", {})
        if asked & {"MeterValues", "TransactionEvent"}:
            station.now()
            station.note("sampled")
        if "StatusNotification" in asked:
            self._reported = None
        while station.outbox:
            notice = station.outbox[0]
            await self.tell(notice)  # If the link drops here, the notice is sent again on the next.
            if station.outbox and station.outbox[0] is notice:
                station.outbox.popleft()
        if (status := station.status) != self._reported:
            before, self._reported = self._reported, status
            await self.tell_status(status, before)
        if station.presents_a_tag and self._presented_for != station.car.leaves:
            self._presented_for = station.car.leaves
            if await self.authorize(OWN_TAG):
                station.begin(OWN_TAG)

    def hear_verdict(self, notice: Notice, verdict: Payload | None) -> None:
        """A transaction whose tag the server turns down is stopped."""
        ours = notice.transaction is self.station.memory.transaction
        if ours and verdict and verdict.get("status") != "Accepted":
            self.station.now()
            self.station.end("DeAuthorized")

    def trigger(self, message: str, known: tuple[str, ...]) -> Payload:
        if message not in known:
            return {"status": "NotImplemented"}
        if message in ("MeterValues", "TransactionEvent") and self.station.memory.transaction is None:
            return {"status": "Rejected"}
        self.triggered.add(message)
        return {"status": "Accepted"}

    def read_profile(self, connector: int, number: int, fields: Payload, schedule: Payload) -> Profile | None:
        """None if it has a purpose, a unit or a time that this charger does not take."""
        purpose = self.purposes.get(fields["chargingProfilePurpose"])
        unit, kind = schedule["chargingRateUnit"], fields["chargingProfileKind"]
        if purpose is None or unit not in self.station.firmware.rate_units:
            return None
        if kind != "Relative" and "only_relative" in self.station.quirks:
            return None
        try:
            return Profile(
                id=number,
                purpose=purpose,
                connector=connector,
                stack_level=fields["stackLevel"],
                kind=kind,
                periods=[(p["startPeriod"], self._kw(p, unit)) for p in schedule["chargingSchedulePeriod"]],
                start=_instant(schedule.get("startSchedule")),
                duration_s=schedule.get("duration"),
                recurs_s=_RECURS_S[fields["recurrencyKind"]] if kind == "Recurring" else None,
                valid_from=_instant(fields.get("validFrom")),
                valid_to=_instant(fields.get("validTo")),
            )
        except (KeyError, ValueError, ZeroDivisionError):
            return None

    def clear(self, number: int | None, connector: int | None, criteria: Payload) -> Payload:
        def matches(profile: Profile) -> bool:
            if number is not None:
                return profile.id == number
            purpose = criteria.get("chargingProfilePurpose")
            return (
                connector in (None, profile.connector)
                and (purpose is None or self.purposes.get(purpose) == profile.purpose)
                and criteria.get("stackLevel") in (None, profile.stack_level)
            )

        return {"status": "Accepted" if self.station.clear(matches) else "Unknown"}

    def samples(self, notice: Notice) -> list[tuple[str, float, str, str | None]]:
        """The measurand, value, unit and phase of each reading that the server has asked for."""
        rating, odd = self.station.rating, "kw_per_phase" in self.station.quirks
        scale, prefix = (1, "k") if odd else (1000, "")
        amps_per_kw = 1000 / (rating.volts * rating.phases)
        phases = [f"L{number + 1}" for number in range(rating.phases)]
        power_phases: list[str | None] = [*phases] if odd else [None]
        readings: dict[str, list[tuple[float, str, str | None]]] = {
            ENERGY: [(scale * notice.energy_kwh, f"{prefix}Wh", None)],
            POWER: [(scale * notice.power_kw / len(power_phases), f"{prefix}W", p) for p in power_phases],
            "Power.Offered": [(scale * notice.offered_kw, f"{prefix}W", None)],
            "Current.Import": [(amps_per_kw * notice.power_kw, "A", phase) for phase in phases],
            "Current.Offered": [(amps_per_kw * notice.offered_kw, "A", None)],
            "Voltage": [(rating.volts, "V", f"{phase}-N") for phase in phases],
        }
        names = [name.strip() for name in self.station.memory.settings["MeterValuesSampledData"].split(",")]
        return [
            (name, round(value, 3 if odd else 1), unit, phase)
            for name in names
            for value, unit, phase in readings[name]
        ]

    def _kw(self, period: Payload, unit: str) -> float:
        """Amps are for each phase. Watts are for all of them, and there are three unless it is said."""
        rating, phases = self.station.rating, int(period.get("numberPhases", 3))
        watts_each = float(period["limit"]) * (rating.volts if unit == "A" else 1 / phases)
        return watts_each * min(phases, rating.phases) / 1000


def verdict(accepted: bool) -> Payload:
    return {"status": "Accepted" if accepted else "Rejected"}


def stamp(time: float) -> str:
    return utc(time).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _instant(text: str | None) -> float | None:
    if text is None:
        return None
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
