"""Simulated devices at the very addresses that a site file names."""

import asyncio
import ipaddress
import signal
from collections.abc import Iterator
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

Addresses = dict[tuple[str, int], dict[int, SunSpecDevice]]
"""By host and port, then by unit."""


async def stand_in(site: Site, faults: Path | None) -> None:
    """Play the site's equipment in real time, until SIGINT or SIGTERM."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    metered = site.transformer.meter is not None
    street = Street(_homes(site), rating_kw=site.transformer.rating_kw, transformer_meter=metered)
    addresses = _wire(site, street)
    if faults:
        street.inject_file(faults)
    try:
        for (host, port), units in addresses.items():
            await street.listen(host, port, units)
        for home, name, device in _named_devices(site):
            print(f"{device.url} unit {device.unit}: {_label(home, name)}")
        print("Ready. Ctrl-C stops the simulated devices.", flush=True)
        await stop.wait()
    finally:
        street.close()


def _label(home: str | None, name: str) -> str:
    return f"{home} {name}" if home else name


def _wire(site: Site, street: Street) -> Addresses:
    addresses: Addresses = {}
    for home, name, device in _named_devices(site):
        label = _label(home, name)
        units = addresses.setdefault(_address(label, device), {})
        if device.unit in units:
            raise InputError(f"{label}: a simulated device needs a unit of its own, not {device.unit} again")
        units[device.unit] = street.devices[home, name]
        if device.invert:
            street.inject(Fault(kind="flipped_sign", home=home, device=name))
    if not addresses:
        raise InputError("the site names no devices to stand in for")
    return addresses


def _homes(site: Site) -> list[HomeSpec]:
    """Generated loads, in proportion to each home's batteries so that a testbed works too."""
    today = datetime.now(ZoneInfo(site.timezone)).date()
    street = generate_street(len(site.homes), start=today, days=7, timezone=site.timezone)
    usual_kw = BatterySpec().max_discharge_kw
    ratings_kw = [sum(battery.max_discharge_kw for battery in home.batteries) for home in site.homes]
    size = np.array([[min(1.0, (rating_kw or usual_kw) / usual_kw)] for rating_kw in ratings_kw])
    street = replace(
        street, load_kw=size * street.load_kw, solar_kw=size * street.solar_kw, ev_kw=size * street.ev_kw
    )
    return [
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


def _named_devices(site: Site) -> Iterator[tuple[str | None, str, Device]]:
    if site.transformer.meter:
        yield None, "transformer", site.transformer.meter
    for home in site.homes:
        devices = {"meter": home.meter, "solar_meter": home.solar_meter, "ev_meter": home.ev_meter}
        devices |= {f"battery{number}": battery.device for number, battery in enumerate(home.batteries, 1)}
        yield from ((home.id, name, device) for name, device in devices.items() if device)


def _address(label: str, device: Device) -> tuple[str, int]:
    address = device.address
    if device.profile != "sunspec":
        raise InputError(f"{label}: only the sunspec profile can be simulated")
    if not isinstance(address, NetworkAddress) or address.framing != "tcp" or not _is_loopback(address.host):
        raise InputError(f"{label}: only tcp:// on loopback can be simulated, such as tcp://127.0.0.1:5020")
    return address.host, address.port


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
