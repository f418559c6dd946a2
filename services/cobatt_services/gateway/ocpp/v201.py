"""OCPP 2.0.1."""

import secrets
from collections.abc import Callable, Mapping

from cobatt_services.gateway.ocpp.dialect import ID_TAG, Dialect, Key, accepted, cleared, profile_fields
from cobatt_services.gateway.ocpp.link import Link, Payload, entries, fields, whole, word
from cobatt_services.gateway.ocpp.metering import instant, samples
from cobatt_services.gateway.ocpp.profiles import Profile
from cobatt_services.gateway.ocpp.station import INTERRUPTIONS, Connector, Station, Status

_KEYS = {
    Key.UNITS: ("SmartChargingCtrlr", "RateUnit"),
    Key.TOP_LEVEL: ("SmartChargingCtrlr", "ProfileStackLevel"),
    Key.MEASURANDS: ("SampledDataCtrlr", "TxUpdatedMeasurands"),
    Key.SAMPLE_S: ("SampledDataCtrlr", "TxUpdatedInterval"),
    Key.AUTHORIZE_OFFLINE: ("AuthCtrlr", "LocalAuthorizeOffline"),
    Key.ANY_CARD_OFFLINE: ("AuthCtrlr", "OfflineTxForUnknownIdEnabled"),
    Key.NEEDS_CARD: ("AuthCtrlr", "Enabled"),
}
_CHARGING_STATES = {
    "charging": Status.CHARGING,
    "suspendedevse": Status.PAUSED,
    "suspendedev": Status.RESTING,
    "evconnected": Status.WAITING,
}
_STOPS = ("stopauthorized", "deauthorized", "remotestop")
_WELCOME = {"idTokenInfo": {"status": "Accepted"}}


class V201(Dialect):
    ACKNOWLEDGED = (
        "ClearedChargingLimit",
        "FirmwareStatusNotification",
        "LogStatusNotification",
        "NotifyChargingLimit",
        "NotifyCustomerInformation",
        "NotifyDisplayMessages",
        "NotifyEvent",
        "NotifyMonitoringReport",
        "NotifyReport",
        "ReportChargingProfiles",
        "ReservationStatusUpdate",
        "SecurityEventNotification",
    )
    REPORTS = (
        {"requestedMessage": "TransactionEvent", "evse": {"id": 1}},
        {"requestedMessage": "StatusNotification", "evse": {"id": 1, "connectorId": 1}},
        {"requestedMessage": "Heartbeat"},
        {"requestedMessage": "MeterValues", "evse": {"id": 1}},
    )

    def __init__(self, link: Link, station: Station) -> None:
        super().__init__(link, station)
        self._occupied: dict[int, bool] = {}

    def handlers(self) -> Mapping[str, Callable[[Payload], Payload]]:
        return {
            "Authorize": lambda _: _WELCOME,
            "StatusNotification": self._on_status,
            "TransactionEvent": self._on_transaction_event,
            "MeterValues": self._on_meter_values,
        }

    async def read_keys(self) -> dict[Key, str]:
        results = await self._get(*_KEYS)
        if not results:  # It may take fewer at a time.
            results = [result for key in _KEYS for result in await self._get(key)]
        found = {
            tuple(word(fields(result.get(part)).get("name")) for part in ("component", "variable")): result
            for result in results
            if word(result.get("attributeStatus")) == "accepted"
        }
        names = {key: (component.lower(), variable.lower()) for key, (component, variable) in _KEYS.items()}
        return {key: word(found[name].get("attributeValue")) for key, name in names.items() if name in found}

    async def write_key(self, key: Key, value: str) -> bool:
        request = {"setVariableData": [{**_variable(key), "attributeValue": value}]}
        results = entries((await self.link.call("SetVariables", request)).get("setVariableResult"))
        return any(word(result.get("attributeStatus")) == "accepted" for result in results)

    async def start(self, connector: int) -> bool:
        request = {
            "evseId": connector,
            "remoteStartId": 1 + secrets.randbelow(2**31 - 1),
            "idToken": {"idToken": ID_TAG, "type": "Central"},
        }
        return accepted(await self.link.call("RequestStartTransaction", request))

    async def set_profile(self, profile: Profile) -> bool:
        outer, schedule = profile_fields(profile)
        body = {"id": profile.id, **outer, "chargingSchedule": [{"id": profile.id, **schedule}]}
        request = {"evseId": profile.connector, "chargingProfile": body}
        return accepted(await self.link.call("SetChargingProfile", request))

    async def clear_profile(self, profile_id: int) -> bool:
        return cleared(await self.link.call("ClearChargingProfile", {"chargingProfileId": profile_id}))

    def can_limit(self, connector: Connector) -> bool:
        return connector.transaction is not None and connector.transaction.id is not None

    def needs_start(self, connector: Connector) -> bool:
        # A transaction may begin with the cable, before anything has authorised it.
        return connector.status is Status.WAITING or super().needs_start(connector)

    async def _get(self, *keys: Key) -> list[Payload]:
        answer = await self.link.call("GetVariables", {"getVariableData": [_variable(key) for key in keys]})
        return entries(answer.get("getVariableResult"))

    def _on_status(self, payload: Payload) -> Payload:
        number, status = whole(payload.get("evseId")), word(payload.get("connectorStatus"))
        self.station.note_fault(number or 0, "Faulted" if status == "faulted" else None)
        if number:
            connector = self.station.connector(number)
            self._occupied[connector.number] = status == "occupied"
            if status == "faulted":
                connector.set_status(Status.FAULTED)
            elif status in ("available", "reserved", "unavailable"):
                connector.set_status(Status.EMPTY)
            elif status == "occupied" and not connector.plugged_in:
                connector.set_status(Status.WAITING)
            elif status == "occupied" and connector.status is Status.FAULTED:
                connector.set_status(Status.UNKNOWN)
        return {}

    def _on_transaction_event(self, payload: Payload) -> Payload:
        info, event = fields(payload.get("transactionInfo")), word(payload.get("eventType"))
        transaction_id = str(info.get("transactionId", ""))[:36]
        number = whole(fields(payload.get("evse")).get("id"))
        connector = self.station.connector(number) if number else self.station.running(transaction_id)
        state, trigger = word(info.get("chargingState")), word(payload.get("triggerReason"))
        if event == "ended":
            connector.end(transaction_id, word(info.get("stoppedReason")))
            if connector.transaction is None and connector.status is not Status.EMPTY:
                connector.set_status(self._status_after(connector, info, payload.get("offline") is True))
        elif transaction_id:
            connector.begin(transaction_id)
            if event == "started":
                connector.note_start(instant(payload.get("timestamp")))
            status = Status.FINISHED if trigger in _STOPS else _CHARGING_STATES.get(state)
            # A charge that its owner stopped is not started again.
            if status and (status, connector.status) != (Status.WAITING, Status.FINISHED):
                connector.set_status(status)
            self.station.measure(connector.number, samples(payload.get("meterValue")))
        return _WELCOME if "idToken" in payload else {}

    def _status_after(self, connector: Connector, info: Payload, offline: bool) -> Status:
        reason = word(info.get("stoppedReason"))
        if offline and connector.number in self._occupied:
            # This is old news, and another car may have come since.
            return Status.WAITING if self._occupied[connector.number] else Status.EMPTY
        if reason == "evdisconnected" or word(info.get("chargingState")) == "idle":
            return Status.EMPTY
        return Status.WAITING if reason in INTERRUPTIONS else Status.FINISHED

    def _on_meter_values(self, payload: Payload) -> Payload:
        self.station.measure(whole(payload.get("evseId")), samples(payload.get("meterValue")))
        return {}


def _variable(key: Key) -> Payload:
    component, variable = _KEYS[key]
    return {"component": {"name": component}, "variable": {"name": variable}}
