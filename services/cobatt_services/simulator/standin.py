"""Simulated devices at the very addresses that a site file names."""

import asyncio
import ipaddress
import signal
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from cobatt.devices.address import NetworkAddress
from cobatt.devices.device import Device
from cobatt.errors import InputError
from cobatt.profiles.generated import generate_street
from cobatt.site.model import Site
from cobatt_services.simulator.faults import Fault
from cobatt_services.simulator.modbus.device import SunSpecDevice
from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import ProfileLoad
from cobatt_services.simulator.street import Street
from cobatt_services.simulator.vendors.catalogue import eastron, fit

Addresses = dict[NetworkAddress, dict[int, SunSpecDevice]]
"""By address, then by unit."""
Models = Mapping[str, Collection[str]]
"""By home, the makers' models that were asked for."""

_LEAST_SOLAR_KW = 5.0
_SIMULATED = (
    "only the sunspec profile, the sdm meters, and a solaredge, huawei, sungrow or sma battery with the "
    "meter at its unit can be simulated"
)


async def stand_in(
    site: Site,
    faults: Path | None,
    models: Models | None = None,
    outfit: Callable[[Street], None] | None = None,
) -> None:
    """Play the site's equipment in real time, until SIGINT or SIGTERM.

    `outfit` adds further equipment to the street, before any fault can name it.
    """
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    metered = site.transformer.meter is not None
    homes, solar_kw = _homes(site)
    street = Street(homes, rating_kw=site.transformer.rating_kw, transformer_meter=metered)
    if outfit:
        outfit(street)
    addresses = wire(site, street, models or {}, solar_kw)
    if faults:
        street.inject_file(faults)
    try:
        for address, units in addresses.items():
            await street.listen(address.host, address.port, units, address.framing == "rtu")
        for home, name, device in _named_devices(site):
            played = addresses[_address(name, device)][device.unit]
            maker = "" if played.maker == SunSpecDevice.maker else f", as {played.maker} {played.product}"
            print(f"{device.url} unit {device.unit}: {_label(home, name)}{maker}")
        print("Ready. Ctrl-C stops the simulated devices.", flush=True)
        await stop.wait()
    finally:
        street.close()


def _label(home: str | None, name: str) -> str:
    return f"{home} {name}" if home else name


def wire(site: Site, street: Street, models: Models, solar_kw: Mapping[str, float]) -> Addresses:
    """Fit the street with the stand-ins that the site calls for. `solar_kw` is each home's AC rating."""
    if strangers := models.keys() - street.homes.keys():
        raise InputError(f"there is no home {min(strangers)!r}; the homes are {', '.join(street.homes)}")
    fitted = {home.id: fit(street, home, models.get(home.id, ()), solar_kw[home.id]) for home in site.homes}
    addresses: Addresses = {}
    for home, name, device in _named_devices(site):
        label = _label(home, name)
        played = fitted.get(home or "", {}).get(name) or eastron(street, home, name, device)
        if played is None and device.profile != "sunspec":
            raise InputError(f"{label}: {_SIMULATED}")
        played = played or street.devices[home, name]
        if addresses.setdefault(_address(label, device), {}).setdefault(device.unit, played) is not played:
            raise InputError(f"{label}: a simulated device needs a unit of its own, not {device.unit} again")
        if device.invert:
            street.inject(Fault(kind="flipped_sign", home=home, device=name))
    if not addresses:
        raise InputError("the site names no devices to stand in for")
    return addresses


def _homes(site: Site) -> tuple[list[HomeSpec], dict[str, float]]:
    """Generated loads, scaled to each home's batteries so that a testbed works too, and solar ratings."""
    today = datetime.now(ZoneInfo(site.timezone)).date()
    street = generate_street(len(site.homes), start=today, days=7, timezone=site.timezone)
    usual_kw = BatterySpec().max_discharge_kw
    ratings_kw = [sum(battery.max_discharge_kw for battery in home.batteries) for home in site.homes]
    size = np.array([[min(1.0, (rating_kw or usual_kw) / usual_kw)] for rating_kw in ratings_kw])
    street = replace(
        street, load_kw=size * street.load_kw, solar_kw=size * street.solar_kw, ev_kw=size * street.ev_kw
    )
    peaks_kw = np.maximum(np.ceil(street.solar_kw.max(axis=1) / size[:, 0]), _LEAST_SOLAR_KW) * size[:, 0]
    homes = [
        HomeSpec(
            home.id,
            ProfileLoad(street, generated),
            tuple(
                BatterySpec(b.capacity_kwh, b.max_charge_kw, b.max_discharge_kw, b.efficiency)
                for b in home.batteries
            ),
            solar_meter=home.solar_meter is not None,
            ev_meter=home.ev_meter is not None,
        )
        for home, generated in zip(site.homes, street.homes, strict=True)
    ]
    return homes, {home.id: float(kw) for home, kw in zip(site.homes, peaks_kw, strict=True)}


def _named_devices(site: Site) -> Iterator[tuple[str | None, str, Device]]:
    if site.transformer.meter:
        yield None, "transformer", site.transformer.meter
    for home in site.homes:
        devices = {"meter": home.meter, "solar_meter": home.solar_meter, "ev_meter": home.ev_meter}
        devices |= {f"battery{number}": battery.device for number, battery in enumerate(home.batteries, 1)}
        yield from ((home.id, name, device) for name, device in devices.items() if device)


def _address(label: str, device: Device) -> NetworkAddress:
    address = device.address
    if not isinstance(address, NetworkAddress) or not _is_loopback(address.host):
        raise InputError(
            f"{label}: only tcp:// on loopback, or rtu+tcp:// there, can be simulated, such as "
            "tcp://127.0.0.1:5020"
        )
    return address


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
