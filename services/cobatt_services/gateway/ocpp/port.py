"""The socket that chargers dial, with or without TLS."""

import errno
import logging
import os
import ssl
from collections.abc import Awaitable, Callable

from websockets.asyncio.server import Server, ServerConnection, serve
from websockets.http11 import Request, Response

from cobatt.errors import InputError
from cobatt_services.gateway.ocpp.admission import choose_version
from cobatt_services.gateway.ocpp.link import MOST_BYTES
from cobatt_services.runtime.settings import Settings

log = logging.getLogger(__name__)
# The library would log a traceback for every stranger who knocks.
_unheard = logging.getLogger(f"{__name__}.websockets")
_unheard.setLevel(logging.CRITICAL)


async def open_port(
    settings: Settings,
    admit: Callable[[ServerConnection, Request], Awaitable[Response | None]],
    attend: Callable[[ServerConnection], Awaitable[None]],
) -> Server:
    host, port, tls = settings.ocpp_host, settings.ocpp_port, _tls(settings)
    try:
        listener = await serve(
            attend,
            host,
            port,
            ssl=tls,
            process_request=admit,
            select_subprotocol=choose_version,
            compression=None,
            server_header=None,
            max_size=MOST_BYTES,
            max_queue=4,
            close_timeout=1,
            logger=_unheard,
        )
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise InputError(
                f"port {port} is in use. Choose another with --ocpp-port or COBATT_OCPP_PORT"
            ) from None
        raise InputError(
            f"the gateway cannot listen on {host}, port {port}: {error}. "
            "Check COBATT_OCPP_HOST and COBATT_OCPP_PORT"
        ) from None
    log.info("chargers may dial %s://%s:%d/ocpp/ID", "wss" if tls else "ws", host, port)
    return listener


def _tls(settings: Settings) -> ssl.SSLContext | None:
    if not (settings.ocpp_tls_cert or settings.ocpp_tls_key):
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password given, a key that has one would be asked for on the terminal.
        context.load_cert_chain(settings.ocpp_tls_cert or os.devnull, settings.ocpp_tls_key, password="")
    except OSError as error:
        raise InputError(
            f"the TLS certificate and its key cannot be loaded: {error.strerror}. "
            "Check COBATT_OCPP_TLS_CERT and COBATT_OCPP_TLS_KEY"
        ) from None
    return context
