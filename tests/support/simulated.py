"""A clock moved by hand, and a bare Modbus client, for tests of the simulator."""

from contextlib import asynccontextmanager

from pymodbus.client import AsyncModbusTcpClient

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
