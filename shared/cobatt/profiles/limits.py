"""How much the readers take on. Each limit is well above real use."""

from typing import NamedTuple

MAX_HOMES = 10_000
MAX_FILES = 10_000
MAX_COLUMNS = 16_384
MAX_REGISTERS = 32
"""Of one channel of one home."""
MAX_YEARS = 30
MAX_KW = 100_000
MAX_INFLATION = 250
"""Meter data packs to a tenth or a twentieth of its size; a compression bomb to a thousandth."""


class Limits(NamedTuple):
    file_bytes: int
    unpacked_bytes: int
    rows: int
    cells: int
    """Rows times columns of a table."""
    workbook_cells: int
    """Lower, because a workbook is some ten times slower to read than text."""
    steps: int
    """Homes times steps of the result."""


FILE = Limits(
    file_bytes=1_000_000_000,
    unpacked_bytes=1_000_000_000,
    rows=20_000_000,
    cells=200_000_000,
    workbook_cells=20_000_000,
    steps=50_000_000,
)
UPLOAD = Limits(
    file_bytes=32_000_000,
    unpacked_bytes=64_000_000,
    rows=1_200_000,
    cells=10_000_000,
    workbook_cells=1_000_000,
    steps=3_000_000,
)
