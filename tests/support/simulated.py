"""A clock moved by hand, a bare Modbus client and a small profiles file, for tests of the simulator."""

from contextlib import asynccontextmanager

from pymodbus.client import AsyncModbusTcpClient

from cobatt.units import utc

START = 1_515_398_400.0
"""Midnight on 8 January 2018 in Los Angeles."""


class HandClock:
    def __init__(self, time=START):
        self.time = time

    def __call__(self):
        return self.time


@asynccontextmanager
async def client_for(port, timeout=10.0):
    client = AsyncModbusTcpClient("127.0.0.1", port=port, retries=0, timeout=timeout, reconnect_delay=0)
    assert await client.connect()
    try:
        yield client
    finally:
        client.close()


def write_profiles(path, days):
    """Homes a and b, at 1 and 2 kW from START."""
    hours = range(int(START), int(START) + days * 86_400, 3600)
    rows = [f"{utc(time).isoformat()},{home},{kw}" for time in hours for home, kw in (("a", 1), ("b", 2))]
    path.write_text("\n".join(["timestamp,home,load_kw", *rows]))
    return path
