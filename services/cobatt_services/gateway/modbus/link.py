"""One connection for each address, shared by the units behind it. All times here are wall time."""

import asyncio
import struct
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from cobatt.devices.address import Address, SerialAddress
from cobatt.devices.registers import Table
from cobatt_services.gateway.modbus.errors import Expired, Refused, Silent, Unreachable
from cobatt_services.gateway.modbus.wire import Request, Wire

Fresh = Callable[[], bool]
"""Whether a write is still wanted. It is asked last of all, when the link is free."""

_READ: dict[Table, int] = {"holding": 3, "input": 4}
_WRITE_ONE, _WRITE_MANY = 6, 16
_LONGEST_RECONNECT_S = 4.0
_LONGEST_REST_S = {"tcp": 1.0, "rtu": 16.0}
"""Between requests to a silent unit. On RTU each one costs the whole link two timeouts."""
_OVERDUE_S, _GLANCE_S = 0.4, 0.02
_DOUBT_S = 60.0
_BITS_A_BYTE = 11


@dataclass(slots=True)
class _UnitState:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    replies: int = 0
    silences: int = 0
    rest_until: float = 0.0
    unanswered: Request | None = None
    """An RTU read whose reply may still come."""
    doubt_until: float = 0.0
    reply_sizes: set[int] = field(default_factory=set)


class Link:
    def __init__(self, address: Address) -> None:
        self.address = address
        self._wire: Wire | None = None
        self._turn = asyncio.Lock()
        self._units: defaultdict[int, _UnitState] = defaultdict(_UnitState)
        self._byte_s = _BITS_A_BYTE / address.baud if isinstance(address, SerialAddress) else 0.0
        self._opened = self._quiet_until = self._reconnect_at = 0.0
        self._slowest_s = 0.0
        self._failures = 0
        self._failure = ""

    async def exchange(self, request: Request, timeout_s: float, wait_s: float, fresh: Fresh | None) -> bytes:
        """The reply. `wait_s` is the silence that the unit needs after a connection opens."""
        unit = self._units[request.unit]
        timeout_s += self._byte_s * (len(request.pdu) + request.reply_size)
        async with unit.turn:
            if time.monotonic() < unit.rest_until:
                raise self._silence(request.unit)
            async with self._turn:
                wire = await self._ready(wait_s)
                if fresh and not fresh():
                    raise Expired
                sent = time.monotonic()
                if self.address.framing == "rtu":
                    if (reply := await self._exchange_rtu(wire, unit, request, timeout_s)) is not None:
                        self._note_pace(sent)
                    return self._judge(wire, unit, request, reply, timeout_s)
                coming = wire.send(request, timeout_s)
                # A TCP reply names its request, so one that is overdue need not hold up other units.
                overdue_s = max(_OVERDUE_S, 4 * self._slowest_s)
                await asyncio.wait([coming], timeout=_GLANCE_S if unit.silences else overdue_s)
            if (reply := await coming) is not None:
                self._note_pace(sent)
            return self._judge(wire, unit, request, reply, timeout_s)

    @property
    def round_s(self) -> float:
        """How long a request may take just now, waiting its turn behind one from every other unit."""
        return self._slowest_s * (len(self._units) + 2)

    def replies(self, unit: int) -> int:
        """A count that rises for as long as the unit is answering someone, however slowly."""
        return self._units[unit].replies

    def hurry(self, unit: int) -> None:
        """Let the next request try at once, however the last ones fared."""
        self._reconnect_at = self._units[unit].rest_until = 0.0

    def close(self) -> None:
        if self._wire:
            self._wire.close()

    def _note_pace(self, sent: float) -> None:
        self._slowest_s = max(time.monotonic() - sent, 0.9 * self._slowest_s)

    async def _ready(self, wait_s: float) -> Wire:
        if self._wire is None or not self._wire.is_open:
            if time.monotonic() < self._reconnect_at:
                raise Unreachable(self._failure)
            try:
                self._wire = await Wire.open(self.address)
            except Unreachable as error:
                self._back_off(str(error))
                raise
            self._opened = time.monotonic()
        if (left_s := max(self._quiet_until, self._opened + wait_s) - time.monotonic()) > 0:
            await asyncio.sleep(left_s)
        return self._wire

    async def _exchange_rtu(
        self, wire: Wire, unit: _UnitState, request: Request, timeout_s: float
    ) -> bytes | None:
        """An RTU reply does not name its request, so two measures keep a late one from being taken.

        The link stays quiet for another timeout. Then the unit must answer a read of a length that it is
        never otherwise asked for: it answers in order, so by then the late reply has gone by.
        """
        is_read = request.pdu[0] in _READ.values()
        reply = None
        try:
            if is_read:
                unit.reply_sizes.add(request.reply_size)
                doubted = unit.unanswered if time.monotonic() < unit.doubt_until else None
                if doubted:
                    if await wire.send(_marker(doubted, unit.reply_sizes), timeout_s) is None:
                        return None
                    await asyncio.sleep(3.5 * self._byte_s)
                unit.unanswered, unit.doubt_until = request, time.monotonic() + _DOUBT_S
            reply = await wire.send(request, timeout_s)
            if is_read and reply is not None:
                unit.unanswered = None
            return reply
        finally:
            self._quiet_until = time.monotonic() + (timeout_s if reply is None else 3.5 * self._byte_s)

    def _judge(
        self, wire: Wire, unit: _UnitState, request: Request, reply: bytes | None, timeout_s: float
    ) -> bytes:
        if reply is not None:
            unit.replies += 1
            unit.silences = self._failures = 0
            return reply
        if not wire.is_open:
            self._back_off(
                "the device closed the connection; check that this is its Modbus port, and that no other "
                "program holds its only connection"
            )
            raise Unreachable(self._failure)
        if wire.unanswered >= 3:
            wire.close()  # A peer that has restarted leaves a connection that looks open.
        framing = self.address.framing
        rest_s = timeout_s * (1.5 * 3 ** min(unit.silences, 8) if framing == "rtu" else unit.silences / 6)
        unit.rest_until = time.monotonic() + min(rest_s, _LONGEST_REST_S[framing])
        unit.silences += 1
        raise self._silence(request.unit)

    def _back_off(self, failure: str) -> None:
        delay_s = 0.1 * (2 ** min(self._failures, 8) - 1)
        self._reconnect_at = time.monotonic() + min(delay_s, _LONGEST_RECONNECT_S)
        self._failures += 1
        self._failure = failure

    def _silence(self, unit: int) -> Silent:
        if isinstance(self.address, SerialAddress):
            advice = "the unit, the baud (often 9600 or 2400) and parity, and try swapping wires A and B"
        elif self.address.framing == "rtu":
            advice = "the unit and the converter's baud, or try tcp:// if it translates to Modbus TCP"
        else:
            advice = "the unit and the port, or try rtu+tcp:// if this is a plain serial converter"
        return Silent(f"unit {unit} does not answer; check {advice}")


def _read_request(unit: int, function: int, address: int, count: int) -> Request:
    pdu = struct.pack(">BHH", function, address, count)
    return Request(unit, pdu, bytes((function, 2 * count)), 2 + 2 * count)


def _marker(unanswered: Request, reply_sizes: set[int]) -> Request:
    """A read whose reply, be it a refusal, cannot be mistaken for data that was asked for."""
    function, address, _ = struct.unpack(">BHH", unanswered.pdu)
    count = next((count for count in range(2, 125, 2) if 2 + 2 * count not in reply_sizes), 125)
    return _read_request(unanswered.unit, function, address, count)


@dataclass(slots=True)
class Unit:
    """One device on a link."""

    link: Link
    number: int
    timeout_s: float
    connect_wait_s: float = 0.0

    async def read(self, table: Table, address: int, count: int) -> tuple[int, ...]:
        reply = await self._ask(_read_request(self.number, _READ[table], address, count), address, None)
        return struct.unpack_from(f">{count}H", reply, 2)

    async def write(self, address: int, words: Sequence[int], single: bool, fresh: Fresh | None) -> None:
        count = len(words)
        if single and count == 1:
            pdu = struct.pack(">BHH", _WRITE_ONE, address, words[0])
        else:
            pdu = struct.pack(f">BHHB{count}H", _WRITE_MANY, address, count, 2 * count, *words)
        await self._ask(Request(self.number, pdu, pdu[:3], 5), address, fresh)

    async def _ask(self, request: Request, address: int, fresh: Fresh | None) -> bytes:
        reply = await self.link.exchange(request, self.timeout_s, self.connect_wait_s, fresh)
        if reply[0] != request.pdu[0]:
            raise Refused(self.number, address, reply[1])
        return reply


class Links:
    """A process's links. Each stays open while some device, of whichever site, uses it."""

    def __init__(self) -> None:
        self._links: dict[Address, Link] = {}
        self._users: Counter[Address] = Counter()

    def join(self, address: Address) -> Link:
        self._users[address] += 1
        if address not in self._links:
            self._links[address] = Link(address)
        return self._links[address]

    def leave(self, link: Link) -> None:
        self._users[link.address] -= 1
        if not self._users[link.address]:
            del self._users[link.address]
            self._links.pop(link.address).close()
