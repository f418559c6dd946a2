"""An open socket or serial port, and the matching of replies to requests.

The frames are pymodbus's, but not the client: it takes a late RTU reply for the next request's, has one
timeout for a whole link, lets a dead unit stall the others, and does not say why a connection failed.
"""

import asyncio
import errno
import logging
import socket
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.transport.serialtransport import create_serial_connection

from cobatt.devices.address import Address, NetworkAddress, SerialAddress
from cobatt_services.gateway.modbus.errors import Unreachable

CONNECT_TIMEOUT_S = 3.0
_LONGEST_FRAME = 260
_EXCEPTION = 0x80

# Its framers log a dump of every stray packet. Here that is a missed reply, which is reported as such.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class Request(NamedTuple):
    unit: int
    pdu: bytes
    reply_start: bytes
    reply_size: int

    def is_answered_by(self, unit: int, pdu: bytes) -> bool:
        # Some TCP devices answer unit 0 under their own number.
        if self.unit not in (0, unit):
            return False
        if pdu[0] == self.pdu[0] | _EXCEPTION:
            return len(pdu) == 2
        return len(pdu) == self.reply_size and pdu.startswith(self.reply_start)


class Wire(asyncio.Protocol):
    def __init__(self, address: Address) -> None:
        self._framer = (FramerRTU if address.framing == "rtu" else FramerSocket)(DecodePDU(False))
        self._transport: asyncio.Transport | None = None
        self._received = b""
        self._transaction = 0
        self._waiting: dict[int, tuple[Request, asyncio.Future[bytes | None]]] = {}
        self.unanswered = 0
        """Requests sent since the last reply."""

    @classmethod
    async def open(cls, address: Address) -> "Wire":
        wire = cls(address)
        if isinstance(address, SerialAddress):
            wire._transport = await _open_port(wire, address)
        else:
            wire._transport = await _connect(wire, address)
        return wire

    @property
    def is_open(self) -> bool:
        return self._transport is not None

    def send(self, request: Request, timeout_s: float) -> asyncio.Future[bytes | None]:
        """The reply to come, or None after the timeout or if the wire closes."""
        loop = asyncio.get_running_loop()
        reply: asyncio.Future[bytes | None] = loop.create_future()
        if self._transport is None:
            reply.set_result(None)
            return reply
        transaction = self._transaction = self._framer.next_transaction_id(self._transaction)
        if not transaction:
            self._received = b""  # RTU has no header to find a frame's start by.
        self._waiting[transaction] = request, reply
        self.unanswered += 1
        # After a stall of this process the timer and the reply fall due together; the reply goes first.
        timer = loop.call_later(timeout_s, loop.call_later, 0.002, self._give_up, transaction, reply)
        reply.add_done_callback(lambda _: timer.cancel())
        self._transport.write(self._framer.encode(request.pdu, request.unit, transaction))
        return reply

    def close(self) -> None:
        if self._transport:
            self._transport.abort()
        self.connection_lost(None)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        for transaction, (_, reply) in list(self._waiting.items()):
            self._give_up(transaction, reply)

    def data_received(self, data: bytes) -> None:
        self._received += data
        while self._received:
            used, unit, transaction, pdu = self._framer.decode(self._received)
            if not used:
                break
            self._received = self._received[used:]
            waiting = self._waiting.get(transaction)
            if pdu and waiting and waiting[0].is_answered_by(unit, pdu):
                del self._waiting[transaction]
                self.unanswered = 0
                if not waiting[1].done():
                    waiting[1].set_result(pdu)
        if len(self._received) > _LONGEST_FRAME:
            self._received = b""

    def _give_up(self, transaction: int, reply: asyncio.Future[bytes | None]) -> None:
        if transaction in self._waiting and self._waiting[transaction][1] is reply:
            del self._waiting[transaction]
        if not reply.done():
            reply.set_result(None)


async def _connect(wire: Wire, address: NetworkAddress) -> asyncio.Transport:
    try:
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            loop = asyncio.get_running_loop()
            return (await loop.create_connection(lambda: wire, address.host, address.port))[0]
    except ConnectionRefusedError:
        raise Unreachable(
            f"the connection to port {address.port} was refused; check the port (usually 502, SolarEdge "
            "1502), that Modbus TCP is switched on, and that no other program holds the only connection"
        ) from None
    except socket.gaierror:
        raise Unreachable("the host name is not known; check its spelling, or use the IP address") from None
    except OSError as error:
        raise Unreachable(
            f"the host cannot be reached ({error.strerror or str(error) or 'no answer'}); check the address "
            "and port, the network, and that the device is on"
        ) from None


async def _open_port(wire: Wire, address: SerialAddress) -> asyncio.Transport:
    try:
        transport, _ = await create_serial_connection(
            asyncio.get_running_loop(),
            lambda: wire,
            address.path,
            baudrate=address.baud,
            bytesize=8,
            parity=address.parity,
            stopbits=address.stop_bits,
        )
    except Exception as error:  # pyserial lets termios.error and ValueError through as well as its own
        advice = {
            errno.ENOENT: "it does not exist; look under /dev/serial/by-id for the adapter",
            errno.EACCES: "permission was denied; add this user to the port's group, often dialout",
            errno.EAGAIN: "it is in use; stop the other program, and give one port one baud and parity",
        }.get(getattr(error, "errno", 0), f"{error}; check the path, baud and parity")
        raise Unreachable(f"the serial port cannot be opened: {advice}") from None
    await asyncio.sleep(0)  # The transport starts to listen in the loop's next turn.
    return transport
