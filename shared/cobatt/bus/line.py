"""A socket to a single server that one task has to itself, for the commands that it sends all the time.

redis-py connects and logs in. The line then takes the socket over, because a reply that goes through that
client's streams, parser and timers costs several times what it does here.
"""

import asyncio
import math
import time
from typing import Any

import hiredis
from redis.asyncio import ConnectionPool
from redis.asyncio.connection import DefaultParser
from redis.exceptions import RedisError, ResponseError

from cobatt.bus.deadline import Deadline

COMMANDS = ("EVALSHA", "XREAD", "GET", "SMEMBERS")
"""Those that a line can ask."""
_CLOSED = "the server closed the connection"


class _Replies(asyncio.Protocol):
    """The server's replies, in order. It takes over a transport, and is of no more use once it has failed."""

    def __init__(self, transport: asyncio.WriteTransport, timeout_s: float) -> None:
        self._transport, self._timeout_s = transport, timeout_s
        self._loop = asyncio.get_running_loop()
        self._reader = hiredis.Reader(protocolError=RedisError, replyError=DefaultParser.parse_error)
        self._news: asyncio.Future[None] | None = None
        self._failure: BaseException | None = None
        self._waiting_since = math.inf
        late = TimeoutError(f"the server did not answer within {timeout_s:g} s")
        self.deadline = Deadline(self._left_s, lambda: self._fail(late))
        transport.set_protocol(self)

    def data_received(self, data: bytes) -> None:
        self._reader.feed(data)
        self._wake()

    def connection_lost(self, exc: Exception | None) -> None:
        self._fail(exc or ConnectionError(_CLOSED))

    def send(self, packed: bytes) -> None:
        if self._failure or self._transport.is_closing():
            raise self._failure or ConnectionError(_CLOSED)
        self._transport.write(packed)

    async def next(self) -> Any:
        self._waiting_since = time.monotonic()
        while (reply := self._reader.gets()) is False:
            if self._failure:
                raise self._failure
            self._news = self._loop.create_future()
            await self._news
        self._waiting_since = math.inf
        return reply

    def _left_s(self) -> float:
        return self._timeout_s - max(time.monotonic() - self._waiting_since, 0.0)

    def _fail(self, failure: BaseException) -> None:
        self._failure = failure
        self._wake()

    def _wake(self) -> None:
        if self._news and not self._news.done():
            self._news.set_result(None)


class Line:
    def __init__(self, pool: ConnectionPool, timeout_s: float) -> None:
        options: dict[str, Any] = {**pool.connection_kwargs, "socket_timeout": None}
        self._socket, self._timeout_s = pool.connection_class(**options), timeout_s
        self._replies: _Replies | None = None
        self.next_command: Any = None
        """A read to send along with the next command."""
        self._sent: Any = None

    async def ask(self, command: Any) -> Any:
        """The answer as redis-py's client would give it, except that a set comes as a list."""
        sent, self._sent = self._sent, None
        if sent is not None and sent != command:
            await self.close()
            sent = None
        try:
            replies = self._replies or await self._connect()
            if sent is None:
                self._sent, self.next_command = self.next_command, None
                ahead = hiredis.pack_command(self._sent) if self._sent else b""
                replies.send(hiredis.pack_command(command) + ahead)
            reply = await replies.next()
            if isinstance(reply, RedisError):
                raise reply
        except ResponseError:
            raise
        except BaseException:
            # The reply may still come, and must not be taken for the next command's.
            await self.close()
            raise
        if command[0] != "XREAD" or not reply:
            return reply
        return [
            (key, [(entry, dict(zip(words[::2], words[1::2], strict=True))) for entry, words in entries])
            for key, entries in reply
        ]

    async def close(self) -> None:
        if self._replies:
            self._replies.deadline.cancel()
        self._replies = self._sent = None
        await self._socket.disconnect(nowait=True)

    async def _connect(self) -> _Replies:
        async with asyncio.timeout(self._timeout_s):
            await self._socket.connect()
        # redis-py has no public way to its transport.
        writer = self._socket._writer
        if writer is None or writer.is_closing():
            raise ConnectionError(_CLOSED)
        self._replies = _Replies(writer.transport, self._timeout_s)
        return self._replies
