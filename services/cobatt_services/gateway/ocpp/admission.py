"""Who is dialling: the id in a request's path, its password, and the version that it speaks."""

import contextlib
import re
from collections.abc import Sequence
from urllib.parse import unquote

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import InvalidHeader, NegotiationError
from websockets.headers import parse_authorization_basic
from websockets.http11 import Request
from websockets.typing import Subprotocol

from cobatt_services.gateway.ocpp.dialect import Dialect
from cobatt_services.gateway.ocpp.v16 import V16
from cobatt_services.gateway.ocpp.v201 import V201

DIALECTS: dict[str | None, type[Dialect]] = {"ocpp1.6": V16, "ocpp2.0.1": V201, None: V16}
"""1.6 comes first, as chargers that offer both do it better. One that names none speaks it too."""


def charger_id(request: Request) -> str | None:
    # A charger adds its id to the address that it was given, which may or may not end in a slash.
    path = re.fullmatch(r"/ocpp/+([^/]+)/?", request.path.partition("?")[0])
    return unquote(path[1]) if path else None


def password(request: Request, charger: str) -> str | None:
    """The Basic password, if the user is the charger."""
    with contextlib.suppress(InvalidHeader, LookupError, ValueError):
        user, secret = parse_authorization_basic(request.headers["Authorization"])
        if user == charger:
            # A 1.6 key is entered in hex, and some chargers send it on without decoding it.
            return bytes.fromhex(secret).decode() if re.fullmatch("[0-9a-fA-F]{40}", secret) else secret
    return None


def choose_version(_: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
    for version in DIALECTS:
        if version and version in offered:
            return Subprotocol(version)
    if offered:
        raise NegotiationError("cobatt speaks ocpp1.6 and ocpp2.0.1")
    return None
