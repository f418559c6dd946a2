"""A whole street's chargers: which makes they are, and playing them together."""

import asyncio
from collections.abc import Mapping

from cobatt_services.simulator.ocpp.firmware import Firmware
from cobatt_services.simulator.ocpp.link import run_charger
from cobatt_services.simulator.ocpp.station import Station

MAKES = (Firmware("1.6", ("A",)), Firmware("2.0.1", ("A", "W")))
"""A street's chargers are of each in turn."""


async def run_chargers(
    stations: Mapping[str, Station], host: str, port: int, passwords: Mapping[str, str]
) -> None:
    """Until cancelled. Stations and passwords are by home, and `host` is where the gateway listens."""
    async with asyncio.TaskGroup() as tasks:
        for home, station in stations.items():
            tasks.create_task(run_charger(station, f"ws://{authority(host, port)}/ocpp", passwords[home]))


def authority(host: str, port: int) -> str:
    """How a URL names a server that listens there."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
