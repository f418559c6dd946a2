"""The API's listening socket."""

import errno
import socket

from cobatt.errors import InputError


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"Port {port} is in use. Choose another with --port or COBATT_PORT.") from None
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Check COBATT_HOST and COBATT_PORT."
        ) from None
    # Connections inherit this. Without it an answer's body can wait 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
