"""One Modbus TCP port, with the devices that answer on it."""

import asyncio
from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple, cast

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator.simcore import SimCore

from cobatt.errors import InputError
from cobatt_services.simulator.modbus.device import SunSpecDevice

_READ, _READ_INPUT, _WRITE_ONE, _WRITE_MANY = 3, 4, 6, 16


class Write(NamedTuple):
    """A write as it arrived, whether or not the device then took it."""

    time: float
    home: str | None
    device: str
    address: int
    values: list[int]


class Port(SimCore):
    """Stands in for pymodbus's register store, which can neither stay silent nor drop a write."""

    def __init__(
        self, units: Mapping[int, SunSpecDevice], now: Callable[[], float], writes: deque[Write]
    ) -> None:
        super().__init__([])
        self.units = units
        self._now, self._writes = now, writes
        self._echo: list[int] = []
        self._server: ModbusTcpServer | None = None

    async def open(self, host: str, port: int, rtu: bool = False) -> int:
        """Listen, on any free port if it is 0, and return the port. `rtu` plays a plain serial converter."""
        framer = FramerType.RTU if rtu else FramerType.SOCKET
        server = ModbusTcpServer([], address=(host, port), framer=framer, ignore_missing_devices=True)
        server.context = self
        if not await server.listen():
            raise InputError(f"cannot listen on {host}:{port}; is another simulator running?")
        self._server = server
        return int(cast(asyncio.Server, server.transport).sockets[0].getsockname()[1])

    def close(self) -> None:
        if self._server:
            self._server.close()

    async def async_getValues(
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        if func_code == _WRITE_ONE:
            return self._echo  # pymodbus builds that reply by reading straight after the write.
        if (device := self.units.get(device_id)) is None:
            return ExcCodes.GATEWAY_NO_RESPONSE
        self._reach(device)
        read = {_READ: device.read, _READ_INPUT: device.read_input}.get(func_code)
        answer = read(address, count) if read else ExcCodes.ILLEGAL_FUNCTION
        await _take_time(device)
        return answer

    async def async_setValues(
        self, device_id: int, func_code: int, address: int, values: list[int] | list[bool]
    ) -> ExcCodes | None:
        if (device := self.units.get(device_id)) is None:
            return ExcCodes.GATEWAY_NO_RESPONSE
        words = [int(value) for value in values]
        self._writes.append(Write(self._now(), device.home, device.name, address, words))
        self._reach(device)
        known = func_code in (_WRITE_ONE, _WRITE_MANY)
        refusal = device.write(address, words) if known else ExcCodes.ILLEGAL_FUNCTION
        await _take_time(device)
        self._echo = words
        return refusal

    def _reach(self, device: SunSpecDevice) -> None:
        now = self._now()
        if "silence" in device.faults or "reset" in device.faults:
            raise NoSuchIdException("silent")  # The one way to have pymodbus send nothing.
        device.advance(now)


async def _take_time(device: SunSpecDevice) -> None:
    delay = device.faults.get("delay")
    if seconds := delay.delay_s if delay else device.latency_s:
        await asyncio.sleep(seconds)
