"""The API as a service: uvicorn inside the runtime's loop."""

import asyncio
import contextlib
import gc
import logging
import socket
import sys
from collections.abc import Iterator

import uvicorn

from cobatt.bus.client import Bus
from cobatt.bus.connection import BusUnavailable
from cobatt_services.api.app import create_app
from cobatt_services.api.context import Context
from cobatt_services.api.issuing import revoke_homeless
from cobatt_services.api.operator_token import ensure_operator_token
from cobatt_services.runtime.listening import listen
from cobatt_services.runtime.process import RETRY_S
from cobatt_services.runtime.settings import Settings

_GRACE_S = 2

log = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the runtime's."""
        yield


async def serve(bus: Bus, settings: Settings) -> None:
    with listen(settings.host, settings.port) as listener:
        await _prepare_tokens(bus, settings)
        # Otherwise each full collection walks all that was imported, and holds up every request.
        gc.freeze()
        # While a thread reads an upload, a request waits this long after each of its system calls.
        sys.setswitchinterval(0.0005)
        log.info("listening", extra={"host": settings.host, "port": settings.port})
        await serve_on(listener, Context(bus, settings.operator_token))


async def serve_on(listener: socket.socket, context: Context) -> None:
    """Answer requests until cancelled, then give those under way a moment to finish."""
    config = uvicorn.Config(
        create_app(context),
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        # Longer than clients and proxies keep an idle connection, so they are the ones to close it.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_GRACE_S,
    )
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    try:
        await asyncio.shield(serving)
    finally:
        context.closing = server.should_exit = True
        await serving


async def _prepare_tokens(bus: Bus, settings: Settings) -> None:
    while True:
        try:
            # A site file may have removed a home while the API was not running.
            await revoke_homeless(bus, "start-up")
            if settings.operator_token is None and (secret := await ensure_operator_token(bus)):
                # Not through the log, which is often shipped elsewhere.
                print(f"Operator token, shown only this once: {secret}", flush=True)
            return
        except BusUnavailable as error:
            log.debug("%s", error)
            await asyncio.sleep(RETRY_S)
