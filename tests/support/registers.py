"""A bare bank of registers behind a pymodbus server, on TCP, RTU over TCP or a pseudo-terminal."""

import asyncio
import json
import os
import struct
import tty
from contextlib import ExitStack, asynccontextmanager

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator.simcore import SimCore


class Bank:
    """Refuses any request that touches an address it lacks, unless `filler` stands in for those."""

    def __init__(self, holding=None, inputs=None, filler=None):
        self.holding, self.inputs, self.filler = dict(holding or {}), dict(inputs or {}), filler
        self.reads, self.writes = [], []
        self.delays_s = []
        """For the next reads, one each."""
        self.silent = False
        self.turn = asyncio.Lock()

    def set(self, address, *words):
        self.holding.update(enumerate(words, address))

    def get(self, address, count=1):
        return [self.holding[at] for at in range(address, address + count)]


class _Units(SimCore):
    def __init__(self, banks):
        super().__init__([])
        self.banks = banks

    def _bank(self, unit):
        if unit not in self.banks or self.banks[unit].silent:
            raise NoSuchIdException("silent")
        return self.banks[unit]

    async def async_getValues(self, device_id, func_code, address, count=1):
        bank = self._bank(device_id)
        table = bank.inputs if func_code == 4 else bank.holding
        words = [table.get(at, bank.filler) for at in range(address, address + count)]
        if func_code in (3, 4):
            bank.reads.append((address, count))
            async with bank.turn:  # Like a real device, it answers in order.
                if bank.delays_s:
                    await asyncio.sleep(bank.delays_s.pop(0))
        return ExcCodes.ILLEGAL_ADDRESS if None in words else words

    async def async_setValues(self, device_id, func_code, address, values):
        bank = self._bank(device_id)
        bank.writes.append((address, list(values)))
        if any(at not in bank.holding for at in range(address, address + len(values))):
            return ExcCodes.ILLEGAL_ADDRESS
        bank.set(address, *values)
        return None


@asynccontextmanager
async def serving(banks, scheme="tcp", port=0):
    """The URL of `banks`, which is one bank for unit 1 or several by unit."""
    with ExitStack() as stack:
        if scheme == "rtu":
            ours, theirs = _null_modem(stack)
            server = ModbusSerialServer([], port=ours, baudrate=115200, ignore_missing_devices=True)
        else:
            framer = FramerType.SOCKET if scheme == "tcp" else FramerType.RTU
            server = ModbusTcpServer(
                [], address=("127.0.0.1", port), framer=framer, ignore_missing_devices=True
            )
        server.context = _Units(banks if isinstance(banks, dict) else {1: banks})
        assert await server.listen()
        try:
            if scheme == "rtu":
                yield f"rtu://{theirs}?baud=115200"
            else:
                yield f"{scheme}://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
        finally:
            await server.shutdown()


def _null_modem(stack):
    """Two serial ports, each of which receives what the other sends."""
    loop = asyncio.get_running_loop()
    pairs = [os.openpty() for _ in range(2)]
    for (master, port), (other, _) in zip(pairs, reversed(pairs), strict=True):
        tty.setraw(port)
        stack.callback(os.close, master)
        stack.callback(os.close, port)
        loop.add_reader(master, lambda source=master, sink=other: os.write(sink, os.read(source, 1024)))
        stack.callback(loop.remove_reader, master)
    return [os.ttyname(port) for _, port in pairs]


def dump(reference, name, **options):
    holding = json.loads((reference / "samples" / "sunspec" / f"{name}.json").read_text())["holding"]
    return Bank({int(address): word for address, word in holding.items()}, **options)


def words(code, value, low_first=False):
    """`value` in the big-endian struct format `code`."""
    packed = struct.pack(f">{code}", value)
    split = list(struct.unpack(f">{len(packed) // 2}H", packed))
    return split[::-1] if low_first else split


def at(address, values):
    return dict(enumerate(values, address))


def text(string, length=16):
    return list(struct.unpack(f">{length}H", string.encode().ljust(2 * length, b"\0")))


def chain(*models, base=40000):
    """A SunSpec bank from (id, length, {offset: word or words}). Returns it with each model's address.

    Other words are 0xFFFF, which leaves unsigned points not implemented.
    """
    holding, starts, address = at(base, [0x5375, 0x6E53]), {}, base + 2
    for model, length, points in ((1, 66, {2: text("Acme"), 18: text("One")}), *models):
        starts.setdefault(model, address)
        holding |= at(address, [model, length, *[0xFFFF] * length])
        for offset, value in points.items():
            holding |= at(address + offset, value if isinstance(value, list) else [value & 0xFFFF])
        address += length + 2
    return Bank(holding | {address: 0xFFFF}), starts


def fronius(**changes):
    """A hybrid with storage by model 124, at 60 %, rated 5 kW and charging at 700 W."""
    storage = {
        2: 5000,
        5: 0,
        7: 500,
        8: 6000,
        12: 10000,
        13: 10000,
        15: 0,
        17: 0,
        18: 0,
        21: -2,
        22: -2,
        25: -2,
    }
    inputs = {4: 0, 8: 4}
    for k, (name, watts) in enumerate(
        (("MPPT 1", 900), ("MPPT 2", 800), ("StCha 3", 700), ("StDisCha 4", 0))
    ):
        inputs |= {11 + 20 * k: text(name, 8), 21 + 20 * k: watts}
    storage |= {int(name.removeprefix("at")): value for name, value in changes.items()}
    return chain(
        (103, 50, {14: 1000, 15: 0}), (120, 26, {19: 10240, 20: 0}), (160, 88, inputs), (124, 24, storage)
    )
