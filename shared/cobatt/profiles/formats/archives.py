"""Gzip and zip, unpacked within limits."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from cobatt.errors import InputError
from cobatt.profiles.limits import MAX_FILES, MAX_INFLATION

GZIP_MARK = b"\x1f\x8b"
ZIP_MARK = b"PK\x03\x04"

_PIECE_BYTES = 4_000_000
_HARMLESS_BYTES = 32_000_000
"""Below this, how tightly a file is packed does not matter."""


def gunzip(data: bytes, max_bytes: int) -> bytes:
    packed, unpacked = io.BytesIO(data), io.BytesIO()
    with _unpacking(), gzip.GzipFile(fileobj=packed) as file:
        while piece := file.read(_PIECE_BYTES):
            unpacked.write(piece)
            _check_growth(packed.tell(), unpacked.tell(), max_bytes)
    return unpacked.getvalue()


def open_zip(data: bytes, max_bytes: int) -> zipfile.ZipFile:
    """Judged by its directory: `zipfile` never reads a member past the size given there."""
    with _unpacking():
        archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.infolist()
    if len(members) > MAX_FILES:
        raise InputError(f"holds more than the limit of {MAX_FILES:,} files")
    _check_growth(len(data), sum(member.file_size for member in members), max_bytes)
    for member in members:
        if member.flag_bits & 1:
            raise InputError("is protected by a password; unpack it first")
        # The other methods are unpacked in one piece, whatever size the directory claims.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("is packed by an unusual method; unpack it first")
        with _unpacking(), archive.open(member) as file:
            while file.read(_PIECE_BYTES):  # so that a false size fails its checksum now, in small pieces
                pass
    return archive


def _check_growth(packed: int, unpacked: int, max_bytes: int) -> None:
    if unpacked > max(_HARMLESS_BYTES, MAX_INFLATION * packed):
        raise InputError(
            f"unpacks to more than {MAX_INFLATION} times its size, like a compression bomb; "
            "if it is real data, unpack it first"
        )
    if unpacked > max_bytes:
        raise InputError(f"unpacks to more than the limit of {max_bytes / 1e6:,.0f} MB")


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, NotImplementedError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"is damaged or cut short, so cannot be unpacked ({error})") from None
