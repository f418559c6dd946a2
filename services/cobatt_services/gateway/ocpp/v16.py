"""OCPP 1.6J."""

import secrets
from collections.abc import Callable, Mapping

from cobatt_services.gateway.ocpp.dialect import ID_TAG, Dialect, Key, accepted, cleared, profile_fields
from cobatt_services.gateway.ocpp.link import Payload, entries, whole, word
from cobatt_services.gateway.ocpp.metering import instant, samples
from cobatt_services.gateway.ocpp.profiles import Profile
from cobatt_services.gateway.ocpp.station import Status

_KEYS = {
    Key.UNITS: "ChargingScheduleAllowedChargingRateUnit",
    Key.TOP_LEVEL: "ChargeProfileMaxStackLevel",
    Key.MOST_PROFILES: "MaxChargingProfilesInstalled",
    Key.MEASURANDS: "MeterValuesSampledData",
    Key.SAMPLE_S: "MeterValueSampleInterval",
    Key.AUTHORIZE_OFFLINE: "LocalAuthorizeOffline",
    Key.ANY_CARD_OFFLINE: "AllowOfflineTxForUnknownId",
    Key.PLUG_AND_GO: "Cst_FreeVendActive",  # MicroOcpp's own; 1.6 has no such key.
}
_STATUSES = {
    "available": Status.EMPTY,
    "reserved": Status.EMPTY,
    "unavailable": Status.EMPTY,
    "preparing": Status.WAITING,
    "charging": Status.CHARGING,
    "suspendedevse": Status.PAUSED,
    "suspendedev": Status.RESTING,
    "finishing": Status.FINISHED,
    "faulted": Status.FAULTED,
}
_WELCOME = {"idTagInfo": {"status": "Accepted"}}


class V16(Dialect):
    ACKNOWLEDGED = (
        "DiagnosticsStatusNotification",
        "FirmwareStatusNotification",
        "LogStatusNotification",
        "SecurityEventNotification",
        "SignedFirmwareStatusNotification",
    )
    REPORTS = (
        {"requestedMessage": "StatusNotification", "connectorId": 1},
        {"requestedMessage": "Heartbeat"},
        {"requestedMessage": "MeterValues", "connectorId": 1},
    )

    def handlers(self) -> Mapping[str, Callable[[Payload], Payload]]:
        return {
            "Authorize": lambda _: _WELCOME,
            "StatusNotification": self._on_status,
            "StartTransaction": self._on_start,
            "StopTransaction": self._on_stop,
            "MeterValues": self._on_meter_values,
        }

    async def read_keys(self) -> dict[Key, str]:
        answer = await self.link.call("GetConfiguration", {"key": list(_KEYS.values())})
        # One that takes fewer keys at a time will still list them all.
        answer = answer or await self.link.call("GetConfiguration", {})
        found = {word(e.get("key")): word(e.get("value")) for e in entries(answer.get("configurationKey"))}
        return {key: found[name.lower()] for key, name in _KEYS.items() if name.lower() in found}

    async def write_key(self, key: Key, value: str) -> bool:
        return accepted(await self.link.call("ChangeConfiguration", {"key": _KEYS[key], "value": value}))

    async def start(self, connector: int) -> bool:
        request = {"connectorId": connector, "idTag": ID_TAG}
        return accepted(await self.link.call("RemoteStartTransaction", request))

    async def set_profile(self, profile: Profile) -> bool:
        outer, schedule = profile_fields(profile)
        body = {"chargingProfileId": profile.id, **outer, "chargingSchedule": schedule}
        request = {"connectorId": profile.connector, "csChargingProfiles": body}
        return accepted(await self.link.call("SetChargingProfile", request))

    async def clear_profile(self, profile_id: int) -> bool:
        return cleared(await self.link.call("ClearChargingProfile", {"id": profile_id}))

    def _on_status(self, payload: Payload) -> Payload:
        number, status = whole(payload.get("connectorId")), _STATUSES.get(word(payload.get("status")))
        if number is not None and status:
            error = str(payload.get("errorCode") or "Faulted")
            self.station.note_fault(number, error if status is Status.FAULTED else None)
            if number:
                connector = self.station.connector(number)
                connector.set_status(status)
                if status is Status.FINISHED:
                    connector.end(None)
        return {}

    def _on_start(self, payload: Payload) -> Payload:
        transaction_id = 1 + secrets.randbelow(2**31 - 1)
        connector = self.station.connector(whole(payload.get("connectorId")))
        connector.begin(transaction_id)
        connector.note_start(instant(payload.get("timestamp")))
        return {"transactionId": transaction_id, **_WELCOME}

    def _on_stop(self, payload: Payload) -> Payload:
        transaction_id = whole(payload.get("transactionId"))
        self.station.running(transaction_id).end(transaction_id, word(payload.get("reason")))
        return _WELCOME

    def _on_meter_values(self, payload: Payload) -> Payload:
        number, transaction_id = whole(payload.get("connectorId")), whole(payload.get("transactionId"))
        connector = self.station.connector(number)
        if transaction_id and connector.status not in (Status.EMPTY, Status.FINISHED):
            connector.begin(transaction_id)
        self.station.measure(number, samples(payload.get("meterValue")))
        return {}
