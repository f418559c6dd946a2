"""Short visits to the store by commands that are not services."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TypeVar

from cobatt.bus.client import Bus
from cobatt.bus.connection import BusUnavailable
from cobatt.errors import InputError
from cobatt_services.cli.children import Child, InUse, embedded_server

T = TypeVar("T")


def visit(url: str, errand: Callable[[Bus], Awaitable[T]], server: Child | None = None) -> T:
    """Run `errand` once the server answers. An embedded `server` may take as long as it needs to load."""

    async def run() -> T:
        bus, deadline = Bus(url), time.monotonic() + 5
        try:
            while True:
                try:
                    await bus.open()
                    return await errand(bus)
                except BusUnavailable as error:
                    if server and server.process.poll() is not None:
                        raise InputError(
                            "the embedded server could not start; see valkey.log in the data folder"
                        ) from None
                    if not server and time.monotonic() > deadline:
                        raise InputError(f"{error} Check the URL, and that the server is running.") from None
                    await asyncio.sleep(0.05)
        finally:
            await bus.close()

    return asyncio.run(run())


def on_store(url: str | None, data_dir: Path, errand: Callable[[Bus], Awaitable[T]]) -> T:
    """Run `errand` on the server at `url`, or else on the embedded one, which is started if need be."""
    with contextlib.ExitStack() as stack:
        server = None
        if url is None:
            try:
                server, url = stack.enter_context(embedded_server(data_dir))
            except InUse as running:
                url = running.url
        return visit(url, errand, server)
