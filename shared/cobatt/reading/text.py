"""Bytes from a file, and text from bytes, however it was saved."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from cobatt.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_END_OF_FILE = b"\x00\x1a"
"""Padding and Ctrl-Z, which loggers and old Windows tools leave at the end."""


class Decoded(NamedTuple):
    utf8: bytes
    """Lines end in a line feed. Kept as bytes because a large file would otherwise be held twice."""
    notes: tuple[str, ...]


class LineError(InputError):
    """A mistake on one line of a file whose name the raiser need not know."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


@contextmanager
def naming(file: object) -> Iterator[None]:
    """Put the file's name, and the line where there is one, before any `InputError` raised inside."""
    try:
        yield
    except LineError as error:
        raise InputError(f"{file}, line {error.line}: {error}") from None
    except InputError as error:
        raise type(error)(f"{file}: {error}") from None


def exists(path: Path) -> bool:
    """Unlike `Path.exists`, false for a name that no file could have."""
    return os.path.exists(path)  # noqa: PTH110


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        check_size(path.stat().st_size, max_bytes)
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)  # a pipe has no size to ask for
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error
    check_size(len(data), max_bytes)
    return data


def check_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(f"is larger than the limit of {max_bytes / 1e6:,.0f} MB")


def decode(data: bytes) -> Decoded:
    """Accepts UTF-8, UTF-16 and UTF-32, with or without a byte-order mark, and Windows-1252."""
    encoding = _marked_encoding(data)
    notes: tuple[str, ...] = ()
    try:
        if encoding not in (None, "utf-8"):
            data = data.decode(encoding).encode()
        elif not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8"):
            raise InputError(f"starts as {encoding.upper()} but is damaged at byte {error.start}") from None
        line = data.count(b"\n", 0, error.start) + 1
        notes = (
            f"is not UTF-8 (line {line}), so Windows-1252 is assumed; if names look wrong, save as UTF-8",
        )
        data = _as_windows_1252(data, marked_utf8=encoding is not None).encode()
    # Joining files leaves marks in the middle too.
    data = data.replace(codecs.BOM_UTF8, b"").rstrip(_END_OF_FILE)
    if b"\x00" in data:
        line = data.count(b"\n", 0, data.index(0)) + 1
        raise LineError(line, "holds a NUL byte, so is damaged or is not a text file")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return Decoded(data, notes)


def quote(value: object) -> str:
    """A user's value as a message shows it: short, and on one line."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _as_windows_1252(data: bytes, marked_utf8: bool) -> str:
    """In a file that is mostly UTF-8, only the stray bytes."""
    high_bytes = len(data) - len(data.decode("ascii", errors="ignore"))
    stray_bytes = len(data) - len(data.decode(errors="ignore").encode())
    if not marked_utf8 and stray_bytes > high_bytes / 4:
        return data.decode("cp1252", errors="replace")
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
    return data.decode(errors="surrogateescape").translate(strays)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 still shows itself: ASCII leaves every other byte zero.
    even, odd = data[0:400:2], data[1:400:2]
    if 0 not in even and odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    if 0 not in odd and even.count(0) > len(even) / 2:
        return "utf-16-be"
    return None
