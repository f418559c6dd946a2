"""Choosing the stand-ins for a home, and putting them in place of its plain simulated devices."""

from collections.abc import Collection, Mapping

from cobatt.devices.device import Device
from cobatt.errors import InputError
from cobatt.site.model import Home
from cobatt_services.simulator.modbus.device import SunSpecDevice
from cobatt_services.simulator.street import Street
from cobatt_services.simulator.vendors.device import Wiring
from cobatt_services.simulator.vendors.eastron import Eastron
from cobatt_services.simulator.vendors.franklinwh import AGateV10, AGateV12
from cobatt_services.simulator.vendors.fronius import Gen24, SymoHybrid
from cobatt_services.simulator.vendors.huawei import Huawei
from cobatt_services.simulator.vendors.hybrid import Hybrid
from cobatt_services.simulator.vendors.sma import SunnyBoyStorage
from cobatt_services.simulator.vendors.solar import Kaco, SolarInverter, SunnyBoy
from cobatt_services.simulator.vendors.solaredge import SolarEdge, SolarEdgeEnrolled, SolarEdgeSynergy
from cobatt_services.simulator.vendors.storage import Storage
from cobatt_services.simulator.vendors.sungrow import Sungrow

BATTERIES: dict[str, tuple[str, type[Storage]]] = {
    "solaredge": ("solaredge", SolarEdge),
    "solaredge-synergy": ("solaredge", SolarEdgeSynergy),
    "solaredge-enrolled": ("solaredge", SolarEdgeEnrolled),
    "huawei": ("huawei", Huawei),
    "sungrow": ("sungrow", Sungrow),
    "sma": ("sma", SunnyBoyStorage),
    "fronius-gen24": ("sunspec", Gen24),
    "fronius-symo-hybrid": ("sunspec", SymoHybrid),
    "franklinwh-v12": ("sunspec", AGateV12),
    "franklinwh-v10": ("sunspec", AGateV10),
    "hybrid": ("sunspec", Hybrid),
}
"""By the model's name: the profile that drives it, and its stand-in."""
SOLAR: dict[str, type[SolarInverter]] = {"solar": SolarInverter, "kaco": Kaco, "sma-sunny-boy": SunnyBoy}
MODELS = (*BATTERIES, *SOLAR)

_PHASES = {"sdm630": 3, "sdm120": 1}
_FRONIUS_METER_UNIT = 200


def fit(street: Street, home: Home, asked: Collection[str], solar_kw: float) -> dict[str, SunSpecDevice]:
    """The device that answers for each of the home's names. One may answer for several.

    A vendor's profile names its model. A SunSpec maker is told by how the site file is laid out, unless a
    model is `asked` for.
    """
    if unknown := set(asked) - set(MODELS):
        raise InputError(f"there is no model {min(unknown)!r}; the models are {', '.join(MODELS)}")
    unused = set(asked)
    answering: dict[str, SunSpecDevice] = {}
    meters = {"meter": home.meter, "solar_meter": home.solar_meter, "ev_meter": home.ev_meter}

    def wiring(name: str) -> Wiring:
        return Wiring(street.homes[home.id], name, street.devices[home.id, "meter"], solar_kw)

    for number, battery in enumerate(home.batteries, 1):
        if battery.device and (model := _battery_model(battery.device, meters, asked)):
            name = f"battery{number}"
            storage = street.devices[home.id, name] = BATTERIES[model][1](wiring(name))
            answering[name] = storage
            shared = ["solar_meter", *(["meter"] if storage.reads_grid else [])]
            answering |= {role: storage for role in shared if _is_same_unit(meters[role], battery.device)}
            unused.discard(model)
    solar = home.solar_meter
    if solar and solar.profile == "sunspec" and "solar_meter" not in answering:
        model = next((name for name in SOLAR if name in asked), "solar" if solar.control else None)
        if model:
            street.devices[home.id, "solar_meter"] = SOLAR[model](wiring("solar_meter"))
            answering["solar_meter"] = street.devices[home.id, "solar_meter"]
            unused.discard(model)
    if unused:
        raise InputError(f"{home.id} has no device whose profile suits the model {min(unused)}")
    return answering


def eastron(street: Street, home: str | None, name: str, device: Device) -> SunSpecDevice | None:
    """The stand-in for a meter, if it is one of Eastron's."""
    if not isinstance(device.profile, str) or device.profile not in _PHASES or name.startswith("battery"):
        return None
    flow = street.feeder.flow if home is None else getattr(street.homes[home], name.removesuffix("_meter"))
    advance = street.devices[home, name].advance
    street.devices[home, name] = Eastron(home, name, _PHASES[device.profile], flow, advance)
    return street.devices[home, name]


def _battery_model(device: Device, meters: Mapping[str, Device | None], asked: Collection[str]) -> str | None:
    suited = [name for name, (profile, _) in BATTERIES.items() if profile == device.profile]
    if chosen := next((name for name in suited if name in asked), None):
        return chosen
    if device.profile != "sunspec":
        return suited[0] if suited else None
    meter = meters["meter"]
    if _is_same_unit(meter, device):
        return "franklinwh-v12"
    if meter and meter.address == device.address and meter.unit >= _FRONIUS_METER_UNIT:
        return "fronius-gen24"
    return "hybrid" if _is_same_unit(meters["solar_meter"], device) else None


def _is_same_unit(one: Device | None, other: Device) -> bool:
    return one is not None and (one.address, one.unit, one.profile) == (
        other.address,
        other.unit,
        other.profile,
    )
