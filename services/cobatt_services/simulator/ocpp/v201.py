"""A charger's side of OCPP 2.0.1."""

from cobatt_services.simulator.ocpp.dialect import Dialect, Payload, stamp, verdict
from cobatt_services.simulator.ocpp.station import Notice, Status

_VARIABLES = {
    "authctrlr.authorizeremotestart": "AuthorizeRemoteTxRequests",
    "authctrlr.localauthorizeoffline": "LocalAuthorizeOffline",
    "authctrlr.localpreauthorize": "LocalPreAuthorize",
    "authctrlr.offlinetxforunknownidenabled": "AllowOfflineTxForUnknownId",
    "ocppcommctrlr.heartbeatinterval": "HeartbeatInterval",
    "sampleddatactrlr.txupdatedinterval": "MeterValueSampleInterval",
    "sampleddatactrlr.txupdatedmeasurands": "MeterValuesSampledData",
    "smartchargingctrlr.entries": "MaxChargingProfilesInstalled",
    "smartchargingctrlr.periodsperschedule": "ChargingScheduleMaxPeriods",
    "smartchargingctrlr.profilestacklevel": "ChargeProfileMaxStackLevel",
    "smartchargingctrlr.rateunit": "ChargingScheduleAllowedChargingRateUnit",
}
"""The 1.6 key behind each component's variable. Their names are compared without case."""
_STOPS = {
    "EVDisconnected": "EVCommunicationLost",
    "Remote": "RemoteStop",
    "PowerLoss": "AbnormalCondition",
    "DeAuthorized": "Deauthorized",
}
_EVSE = {"id": 1, "connectorId": 1}


class V201(Dialect):
    purposes = {
        "ChargingStationMaxProfile": "maximum",
        "TxDefaultProfile": "default",
        "TxProfile": "transaction",
    }

    async def boot(self) -> Payload:
        vendor = "" if "empty_vendor" in self.station.quirks else "cobatt"
        names = {"vendorName": vendor, "model": "Simulated charger"}
        return await self.call("BootNotification", {"reason": "PowerUp", "chargingStation": names})

    async def authorize(self, tag: str) -> bool:
        answer = await self.call("Authorize", {"idToken": {"idToken": tag, "type": "Local"}})
        return bool(answer.get("idTokenInfo", {}).get("status") == "Accepted")

    async def tell(self, notice: Notice) -> None:
        values = [
            {"value": value, "measurand": name, "unitOfMeasure": {"unit": unit}}
            | ({"phase": phase} if phase else {})
            for name, value, unit, phase in self.samples(notice)
        ]
        sample: Payload = {"meterValue": [{"timestamp": stamp(notice.time), "sampledValue": values}]}
        if notice.kind == "sampled":
            await self._event(notice, "Updated", "MeterValuePeriodic", {}, sample)
        elif notice.reason:
            await self._event(
                notice, "Ended", _STOPS[notice.reason], {"stoppedReason": notice.reason}, sample
            )
        else:
            remote_id, info = notice.transaction.remote_start_id, {"chargingState": "EVConnected"}
            cause, kind = ("Authorized", "Local") if remote_id is None else ("RemoteStart", "Central")
            remote = {} if remote_id is None else {"remoteStartId": remote_id}
            sample |= {"evse": _EVSE, "idToken": {"idToken": notice.transaction.tag, "type": kind}}
            answer = await self._event(notice, "Started", cause, {**info, **remote}, sample)
            self.hear_verdict(notice, answer.get("idTokenInfo"))
            self._reported = self._reported and "Preparing"

    async def tell_status(self, status: Status, before: Status | None) -> None:
        """The connector is only free or occupied. The rest belongs to the transaction."""
        if before is None or "Available" in (status, before):
            report = {
                "timestamp": stamp(self.station.now()),
                "connectorStatus": "Available" if status == "Available" else "Occupied",
                "evseId": 1,
                "connectorId": 1,
            }
            await self.call("StatusNotification", report)
        if status.startswith(("Charging", "Suspended")) and (notice := self.station.notice("sampled", None)):
            await self._event(notice, "Updated", "ChargingStateChanged", {"chargingState": status}, {})

    def on_get_variables(self, request: Payload) -> Payload:
        results = []
        for asked in request["getVariableData"]:
            result, key = self._look_up(asked)
            if key == "MaxChargingProfilesInstalled":  # In 2.0.1 this counts those that are installed.
                result["attributeValue"] = str(len(self.station.memory.profiles))
            elif key:
                result["attributeValue"] = self.station.settings()[key][0]
            results.append(result)
        return {"getVariableResult": results}

    def on_set_variables(self, request: Payload) -> Payload:
        results = []
        for asked in request["setVariableData"]:
            result, key = self._look_up(asked)
            if key and not self.station.configure(key, asked["attributeValue"]):
                result["attributeStatus"] = "Rejected"
            results.append(result)
        return {"setVariableResult": results}

    def on_set_charging_profile(self, request: Payload) -> Payload:
        fields = request["chargingProfile"]
        named = fields["chargingProfilePurpose"] != "TxProfile" or self._is_running(
            fields.get("transactionId")
        )
        return verdict(named and self._install(request["evseId"], fields))

    def on_clear_charging_profile(self, request: Payload) -> Payload:
        criteria = request.get("chargingProfileCriteria", {})
        return self.clear(request.get("chargingProfileId"), criteria.get("evseId"), criteria)

    def on_request_start_transaction(self, request: Payload) -> Payload:
        tag = request["idToken"]["idToken"]
        started = request.get("evseId", 1) == 1 and self.station.begin(tag, request["remoteStartId"])
        if started and "chargingProfile" in request:
            self._install(1, request["chargingProfile"])
        return verdict(started)

    def on_request_stop_transaction(self, request: Payload) -> Payload:
        if running := self._is_running(request["transactionId"]):
            self.station.end("Remote")
        return verdict(running)

    def on_trigger_message(self, request: Payload) -> Payload:
        known = ("BootNotification", "Heartbeat", "StatusNotification", "TransactionEvent")
        if request["requestedMessage"] == "TransactionEvent" and self.station.memory.transaction:
            self._reported = self._reported and "Preparing"  # A triggered event carries the charging state.
        return self.trigger(request["requestedMessage"], known)

    async def _event(self, notice: Notice, kind: str, cause: str, info: Payload, more: Payload) -> Payload:
        transaction = notice.transaction
        event = {
            "eventType": kind,
            "timestamp": stamp(notice.time),
            "triggerReason": cause,
            "seqNo": transaction.events_sent,
            "transactionInfo": {"transactionId": transaction.id} | info,
        }
        answer = await self.call(
            "TransactionEvent", event | more | ({"offline": True} if notice.offline else {})
        )
        transaction.events_sent += 1
        return answer

    def _look_up(self, asked: Payload) -> tuple[Payload, str | None]:
        component = f"{asked['component']['name']}.".lower()
        key = _VARIABLES.get(component + asked["variable"]["name"].lower())
        known = any(name.startswith(component) for name in _VARIABLES)
        status = "Accepted" if key else "UnknownVariable" if known else "UnknownComponent"
        return {
            "attributeStatus": status,
            "component": asked["component"],
            "variable": asked["variable"],
        }, key

    def _is_running(self, transaction_id: str | None) -> bool:
        transaction = self.station.memory.transaction
        return transaction is not None and transaction.id == transaction_id

    def _install(self, evse: int, fields: Payload) -> bool:
        profile = self.read_profile(evse, fields["id"], fields, fields["chargingSchedule"][0])
        if profile is None or (profile.kind == "Relative") != (profile.start is None):
            return False
        if (profile.purpose, profile.kind) == ("maximum", "Relative"):
            return False
        # Where 1.6 replaces another profile in the same place, 2.0.1 refuses the new one.
        taken = any(p.id != profile.id and p.place == profile.place for p in self.station.memory.profiles)
        return not taken and self.station.install(profile)
