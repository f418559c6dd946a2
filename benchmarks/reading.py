"""Time and memory to read a million rows of profiles, and ten times as many.

    python benchmarks/reading.py [--rows 1000000] [--growth 10]

For the utilities' own forms, see `reading_downloads.py`.

Each reading runs in a fresh process and includes its imports. The baseline is the standard
library's `csv.reader` walking the same file and keeping nothing. Exits 1 if a million rows take
5 s or 1 GB, or if time grows more than 1.2 times as fast as the rows.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import islice
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

ZONE = "America/Los_Angeles"
MEASURE = """
import json, resource, sys, time
started, cpu = time.perf_counter(), time.process_time()
{}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([time.perf_counter() - started, time.process_time() - cpu, peak / 1e6]))
"""
READ = f"""
from cobatt.profiles import read_profiles
assert read_profiles(sys.argv[1], timezone="{ZONE}").load_kw.size == int(sys.argv[2])
"""
BASELINE = """
import csv
for row in csv.reader(open(sys.argv[1], encoding="cp1252", newline=""), delimiter=sys.argv[3]): pass
"""


def clock(minutes: int) -> Iterator[datetime]:
    start = datetime(2005, 1, 1, tzinfo=ZoneInfo(ZONE)).timestamp()
    for step in range(sys.maxsize):
        yield datetime.fromtimestamp(start + step * minutes * 60, ZoneInfo(ZONE))


def powers() -> Iterator[list[float]]:
    random = np.random.default_rng(0)
    while True:
        yield from random.exponential(1.0, (10_000, 3)).tolist()


def street(rows: int) -> Iterator[str]:
    """Our own columns: homes of 20,000 half hours each."""
    yield "timestamp,home,load_kw,solar_kw,ev_kw\n"
    stamps = [time.isoformat() for time in islice(clock(30), 20_000)]
    for row, (load, solar, ev) in enumerate(islice(powers(), rows)):
        yield f"{stamps[row % 20_000]},h{row // 20_000},{load:.3f},{solar:.3f},{ev:.3f}\n"


def logger(rows: int) -> Iterator[str]:
    """One home by the minute: no timestamp or number ever repeats."""
    yield "timestamp,load_kw,solar_kw,ev_kw\n"
    for time, (load, solar, ev) in islice(zip(clock(1), powers(), strict=False), rows):
        yield f"{time.isoformat()},{load},{solar},{ev}\n"


def spreadsheet(rows: int) -> Iterator[str]:
    """Saved in Europe: clock time, day first, quoted cells, semicolons, decimal commas, Windows-1252."""
    yield "Timestamp;Home;Load (kWh);Solar (kWh)\r\n"
    stamps = [f"{time:%d.%m.%Y %H:%M}" for time in islice(clock(30), 20_000)]
    for row, (load, solar, _) in enumerate(islice(powers(), rows)):
        numbers = f"{load:.3f};{solar:.3f}".replace(".", ",")
        yield f'"{stamps[row % 20_000]}";"Müller {row // 20_000}";{numbers}\r\n'


def measure(code: str, *arguments: object) -> list[float]:
    command = [sys.executable, "-c", MEASURE.format(code), *map(str, arguments)]
    return list(json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout))


def run(layout: Callable[[int], Iterator[str]], rows: int) -> tuple[float, float, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "profiles.csv")
        with path.open("w", encoding="cp1252", newline="") as file:
            file.writelines(layout(rows))
        seconds, cpu_s, peak_mb = measure(READ, path, rows)
        baseline_s = measure(BASELINE, path, rows, ";" if layout is spreadsheet else ",")[1]
        print(
            f"{layout.__name__:12}{rows:>11,} rows {path.stat().st_size / 1e6:5.0f} MB: {seconds:6.2f} s "
            f"({cpu_s:.2f} s of CPU, {cpu_s / baseline_s:.1f} x csv.reader), peak {peak_mb:,.0f} MB",
            flush=True,
        )
    return seconds, cpu_s, peak_mb


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000, help="a multiple of 20,000")
    parser.add_argument("--growth", type=int, default=10, help="1 skips the larger files")
    arguments = parser.parse_args()
    met = True
    for layout in (street, logger, spreadsheet):
        seconds, cpu_s, peak_mb = run(layout, arguments.rows)
        met &= arguments.rows > 1_000_000 or (seconds < 5 and peak_mb < 1000)
        if arguments.growth > 1:
            more_s, more_cpu_s, _ = run(layout, arguments.rows * arguments.growth)
            ratio = more_s / seconds
            print(f"{'':12}{ratio:.1f} times as long ({more_cpu_s / cpu_s:.1f} times the CPU)")
            met &= ratio <= 1.2 * arguments.growth
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
