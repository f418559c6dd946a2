"""A socket to a single server that one task has to itself, for the two commands of every tick."""

import asyncio
from typing import Any

import hiredis
from redis.asyncio import ConnectionPool


class Line:
    def __init__(self, pool: ConnectionPool, timeout_s: float) -> None:
        options: dict[str, Any] = {**pool.connection_kwargs, "socket_timeout": None}
        self._socket, self._timeout_s = pool.connection_class(**options), timeout_s
        self.next_command: Any = None
        """A read to send along with the next command."""
        self._sent: Any = None

    async def ask(self, command: Any) -> Any:
        """A script's or a stream read's answer, as redis-py's client would give it."""
        sent, self._sent = self._sent, None
        if sent is not None and sent != command:
            await self.close()
        async with asyncio.timeout(self._timeout_s):
            if sent != command or not self._socket.is_connected:
                self._sent, self.next_command = self.next_command, None
                packed = hiredis.pack_command(command) + (
                    hiredis.pack_command(self._sent) if self._sent else b""
                )
                await self._socket.send_packed_command(packed, check_health=False)
            reply = await self._socket.read_response()
        if command[0] != "XREAD" or not reply:
            return reply
        return [
            (key, [(entry, dict(zip(words[::2], words[1::2], strict=True))) for entry, words in entries])
            for key, entries in reply
        ]

    async def close(self) -> None:
        await self._socket.disconnect(nowait=True)
