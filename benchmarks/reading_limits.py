"""CPU time to refuse hostile files, and to read the slower formats: python -m benchmarks.reading_limits"""

import gzip
import tempfile
import time
from pathlib import Path

from cobatt.errors import InputError
from cobatt.profiles import files, limits
from cobatt.profiles.options import Options
from tests.support.usage_files import LA, green_button, unzipped, workbook, zipped

ROWS = 20_000


def report(name: str, path: Path) -> None:
    started = time.process_time()
    try:
        outcome = f"read {files.read_files([path], Options(LA)).load_kw.size:,} steps"
    except InputError as error:
        outcome = f"refused: {str(error).removeprefix(f'{path}: ')}"
    print(f"{name:22}{time.process_time() - started:6.2f} s  {outcome}", flush=True)


if __name__ == "__main__":
    rows = [[1_700_000_040 + 60 * row, "h01", row % 97 / 10, 0.5, 0] for row in range(ROWS)]
    book = workbook(usage=[["timestamp", "home", "load_kw", "solar_kw", "ev_kw"], *rows])
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    cases = {
        "gzip of 10 GB": gzip.compress(bytes(10_000_000)) * 1000,
        "xlsx of 200 MB": zipped(unzipped(book) | {"xl/worksheets/sheet1.xml": b" " * 200_000_000}),
        "XML entities": f'<!DOCTYPE feed [<!ENTITY e0 "ha">{entities}]><feed>&e9;</feed>'.encode(),
        "xlsx": book,
        "Green Button XML": green_button((1, {"uom": 72}, [500] * ROWS), seconds=900).encode(),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "usage")
        for name, data in cases.items():
            path.write_bytes(data)
            report(name, path)
        with path.open("wb") as file:
            file.truncate(limits.FILE.file_bytes + 1)
        report("file of 1 GB", path)
