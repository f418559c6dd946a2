"""What differs from one make of charger to the next, and its configuration keys."""

from dataclasses import dataclass
from typing import Literal

from cobatt_services.simulator.faults import Quirk

ENERGY, POWER = "Energy.Active.Import.Register", "Power.Active.Import"
MEASURANDS = (ENERGY, POWER, "Current.Import", "Current.Offered", "Power.Offered", "Voltage")
TOP_STACK_LEVEL = 8
MOST_PROFILES = 8
MOST_PERIODS = 24

_WRITABLE = {
    "AllowOfflineTxForUnknownId": "false",
    "AuthorizeRemoteTxRequests": "false",
    "HeartbeatInterval": "300",
    "LocalAuthorizeOffline": "false",
    "LocalPreAuthorize": "false",
    "MeterValueSampleInterval": "10",
    "MeterValuesSampledData": ENERGY,
}


@dataclass(frozen=True)
class Firmware:
    version: Literal["1.6", "2.0.1"] = "1.6"
    rate_units: tuple[Literal["A", "W"], ...] = ("A",)
    shortest_sample_s: int = 10
    """It refuses to send meter values more often."""
    redial_s: float = 1.0
    """In wall seconds."""
    quirks: frozenset[Quirk] = frozenset()
    """Those that it always has. A fault can add others for a while."""

    def factory_settings(self) -> dict[str, str]:
        """The keys that can be changed, under their 1.6 names."""
        return dict(_WRITABLE)

    def fixed_settings(self) -> dict[str, str]:
        names = {"A": "Current", "W": "Power"} if self.version == "1.6" else {"A": "A", "W": "W"}
        return {
            "ChargeProfileMaxStackLevel": str(TOP_STACK_LEVEL),
            "ChargingScheduleAllowedChargingRateUnit": ",".join(names[unit] for unit in self.rate_units),
            "ChargingScheduleMaxPeriods": str(MOST_PERIODS),
            "MaxChargingProfilesInstalled": str(MOST_PROFILES),
            "NumberOfConnectors": "1",
            "SupportedFeatureProfiles": "Core,SmartCharging,RemoteTrigger",
        }

    def allows(self, key: str, value: str) -> bool:
        if key == "MeterValuesSampledData":
            return all(name.strip() in MEASURANDS for name in value.split(","))
        if key == "MeterValueSampleInterval":
            return value.isdecimal() and not 0 < int(value) < self.shortest_sample_s
        if key == "HeartbeatInterval":
            return value.isdecimal()
        return value.lower() in ("true", "false")
