"""CPU time to read each known download at two sizes: python -m benchmarks.reading_downloads [READINGS]

The baseline is a file in cobatt's own columns with as many lines, or for NEM12 as many readings, in the
same run. Exits 1 if time grows more than 1.5 times as fast as the file.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from cobatt.profiles import read_profiles
from tests.support.downloads import DOWNLOADS, Download, Interval, intervals

GROWTH = 5


def own(rows: list[Interval]) -> Iterator[str]:
    yield "timestamp,home,load_kw,solar_kw,ev_kw"
    yield from (f"{row.start.isoformat()},h01,{row.bought},{row.sold},0" for row in rows)


def measure(form: Download, count: int, path: Path) -> tuple[float, int]:
    """Seconds of CPU, and the lines or intervals read, whichever are more."""
    lines = list(form.write(intervals("2005-01-01", count, 5, form.zone)))
    path.write_text("\n".join(lines))
    started = time.process_time()
    assert read_profiles(path, timezone=form.zone).load_kw.size == count
    return time.process_time() - started, max(len(lines), count)


def main() -> int:
    count = (int(sys.argv[1]) if len(sys.argv) > 1 else 200_000) // (288 * GROWTH) * 288
    met, baseline = True, 0.0
    with tempfile.TemporaryDirectory() as folder:
        for name, form in ({"cobatt's own": Download(own, "UTC")} | DOWNLOADS).items():
            # A first read also loads code, which would hide any growth.
            measure(form, 288, Path(folder, "usage"))
            small_s, _ = measure(form, count, Path(folder, "usage"))
            large_s, lines = measure(form, GROWTH * count, Path(folder, "usage"))
            per_million = large_s / lines * 1e6
            baseline = baseline or per_million
            print(
                f"{name:14}{lines:>10,} rows: {per_million:5.1f} s a million ({per_million / baseline:.1f} x "
                f"cobatt's own); {large_s / small_s:.1f} times as long for {GROWTH} times the rows",
                flush=True,
            )
            met &= large_s / small_s <= 1.5 * GROWTH
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
