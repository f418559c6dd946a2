"""Loopback links that the fault campaign can cut, and listen in on."""

import asyncio
import contextlib
from collections.abc import Callable

Listener = Callable[[bytes], None]


class Link:
    """A TCP proxy. Cut, it resets connections; stalled, it holds their bytes as a congested network would."""

    def __init__(self, target_port: int, listener: Callable[[], Listener] | None = None) -> None:
        """`listener` is called for each direction of each connection, and its result is given the bytes."""
        self.port = 0
        self._target_port, self._listener = target_port, listener
        self._cut = False
        self._flowing = asyncio.Event()
        self._flowing.set()
        self._writers: set[asyncio.StreamWriter] = set()

    async def open(self) -> "Link":
        self._server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    def cut(self) -> None:
        self._cut = True
        for writer in self._writers:
            writer.transport.abort()

    def stall(self) -> None:
        self._flowing.clear()

    def mend(self) -> None:
        self._cut = False
        self._flowing.set()

    def close(self) -> None:
        self._flowing.set()
        self.cut()
        self._server.close()

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writers = {writer}
        # Either end going away is the point of the exercise.
        with contextlib.suppress(OSError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target_port)
            writers.add(far_writer)
            self._writers |= writers
            if not self._cut:
                await asyncio.gather(self._pump(reader, far_writer), self._pump(far_reader, writer))
        self._writers -= writers
        for each in writers:
            each.close()

    async def _pump(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        listen = self._listener() if self._listener else None
        try:
            while data := await reader.read(65_536):
                if listen:
                    listen(data)
                await self._flowing.wait()
                if writer.is_closing():
                    break
                writer.write(data)
        finally:
            writer.close()
