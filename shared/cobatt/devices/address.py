"""Where a device is: its URL, taken apart."""

from dataclasses import dataclass
from typing import Literal
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from cobatt.errors import InputError

MODBUS_PORT = 502
_FORMS = "tcp://HOST:PORT, rtu+tcp://HOST:PORT or rtu:///dev/ttyUSB0?baud=9600"


@dataclass(frozen=True, slots=True)
class NetworkAddress:
    host: str
    port: int
    framing: Literal["tcp", "rtu"]


@dataclass(frozen=True, slots=True)
class SerialAddress:
    path: str
    baud: int = 9600
    parity: str = "N"
    stop_bits: int = 1
    framing: Literal["rtu"] = "rtu"


Address = NetworkAddress | SerialAddress


def parse_url(url: str) -> Address:
    try:
        parts = urlsplit(url)
        if not url.isprintable() or url != url.strip():
            raise ValueError("it holds spaces or control characters")
        if parts.scheme == "rtu":
            return _serial(parts)
        if parts.scheme in ("tcp", "rtu+tcp"):
            return _network(parts)
        raise ValueError("it must start with tcp://, rtu+tcp:// or rtu://")
    except ValueError as error:
        raise InputError(f"{url!r} is not a device URL: {error}. Write {_FORMS}") from None


def _network(parts: SplitResult) -> NetworkAddress:
    if not parts.hostname or " " in parts.hostname:
        raise ValueError("it names no host")
    parts.hostname.encode("idna")  # what the resolver will do, and fail on for "a..b"
    if parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc:
        raise ValueError("it takes only a host and a port (the unit is a setting of its own)")
    if parts.port == 0:
        raise ValueError("the port must be from 1 to 65535")
    framing: Literal["tcp", "rtu"] = "tcp" if parts.scheme == "tcp" else "rtu"
    return NetworkAddress(parts.hostname, parts.port or MODBUS_PORT, framing)


def _serial(parts: SplitResult) -> SerialAddress:
    path = unquote(parts.path)
    if parts.netloc or not path.startswith("/") or "://" in path or not path.isprintable():
        raise ValueError("a serial port's path follows three slashes")
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    baud = options.pop("baud", "9600")
    parity = options.pop("parity", "N").upper()
    stop_bits = options.pop("stopbits", "1")
    if options:
        raise ValueError(f"{next(iter(options))!r} is not one of baud, parity and stopbits")
    if not baud.isdecimal() or not 300 <= int(baud) <= 4_000_000:
        raise ValueError("baud must be a whole number from 300 to 4000000")
    if parity not in ("N", "E", "O"):
        raise ValueError("parity must be N, E or O")
    if stop_bits not in ("1", "2"):
        raise ValueError("stopbits must be 1 or 2")
    return SerialAddress(path, int(baud), parity, int(stop_bits))
