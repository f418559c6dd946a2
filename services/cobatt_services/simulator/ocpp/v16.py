"""A charger's side of OCPP 1.6J."""

from cobatt_services.simulator.ocpp.dialect import Dialect, Payload, stamp, verdict
from cobatt_services.simulator.ocpp.station import Notice, Status


class V16(Dialect):
    purposes = {"ChargePointMaxProfile": "maximum", "TxDefaultProfile": "default", "TxProfile": "transaction"}

    async def boot(self) -> Payload:
        vendor = "" if "empty_vendor" in self.station.quirks else "cobatt"
        names = {"chargePointVendor": vendor, "chargePointModel": "Simulated charger"}
        return await self.call("BootNotification", names)

    async def authorize(self, tag: str) -> bool:
        answer = await self.call("Authorize", {"idTag": tag})
        return bool(answer.get("idTagInfo", {}).get("status") == "Accepted")

    async def tell(self, notice: Notice) -> None:
        transaction, time, meter_wh = notice.transaction, stamp(notice.time), int(1000 * notice.energy_kwh)
        if notice.kind == "started":
            start = {"connectorId": 1, "idTag": transaction.tag, "meterStart": meter_wh, "timestamp": time}
            answer = await self.call("StartTransaction", start)
            transaction.number = answer.get("transactionId")
            self.hear_verdict(notice, answer.get("idTagInfo"))
            return
        known = {"transactionId": -1 if transaction.number is None else transaction.number}
        if notice.kind == "ended":
            stop = {"meterStop": meter_wh, "timestamp": time, "reason": notice.reason}
            await self.call("StopTransaction", known | stop)
            return
        values = [
            {"value": str(value), "context": "Sample.Periodic", "measurand": name, "unit": unit}
            | ({"phase": phase} if phase else {})
            for name, value, unit, phase in self.samples(notice)
        ]
        sample = {"connectorId": 1, "meterValue": [{"timestamp": time, "sampledValue": values}]}
        await self.call("MeterValues", known | sample)

    async def tell_status(self, status: Status, before: Status | None) -> None:
        common = {"errorCode": "NoError", "timestamp": stamp(self.station.now())}
        await self.call("StatusNotification", common | {"connectorId": 1, "status": status})
        if before is None:
            await self.call("StatusNotification", common | {"connectorId": 0, "status": "Available"})

    def on_get_configuration(self, request: Payload) -> Payload:
        settings = self.station.settings()
        keys = {asked: self._key(asked) for asked in request.get("key") or settings}
        return {
            "configurationKey": [
                {"key": key, "value": settings[key][0], "readonly": settings[key][1]}
                for key in keys.values()
                if key
            ],
            "unknownKey": [asked for asked, key in keys.items() if not key],
        }

    def on_change_configuration(self, request: Payload) -> Payload:
        key = self._key(request["key"])
        return verdict(self.station.configure(key, request["value"])) if key else {"status": "NotSupported"}

    def on_set_charging_profile(self, request: Payload) -> Payload:
        return verdict(self._install(request["connectorId"], request["csChargingProfiles"]))

    def on_clear_charging_profile(self, request: Payload) -> Payload:
        return self.clear(request.get("id"), request.get("connectorId"), request)

    def on_remote_start_transaction(self, request: Payload) -> Payload:
        started = request.get("connectorId", 1) == 1 and self.station.begin(request["idTag"])
        if started and "chargingProfile" in request:
            self._install(1, request["chargingProfile"])
        return verdict(started)

    def on_remote_stop_transaction(self, request: Payload) -> Payload:
        if running := self._is_running(request["transactionId"]):
            self.station.end("Remote")
        return verdict(running)

    def on_trigger_message(self, request: Payload) -> Payload:
        known = ("BootNotification", "Heartbeat", "MeterValues", "StatusNotification")
        return self.trigger(request["requestedMessage"], known)

    def _key(self, asked: str) -> str | None:
        return next((key for key in self.station.settings() if key.lower() == asked.lower()), None)

    def _is_running(self, number: int) -> bool:
        transaction = self.station.memory.transaction
        return transaction is not None and transaction.number == number

    def _install(self, connector: int, fields: Payload) -> bool:
        profile = self.read_profile(
            connector, fields["chargingProfileId"], fields, fields["chargingSchedule"]
        )
        if profile is None:
            return False
        if "transactionId" in fields and not (
            profile.purpose == "transaction" and self._is_running(fields["transactionId"])
        ):
            return False
        return self.station.install(profile)
