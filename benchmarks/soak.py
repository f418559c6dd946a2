"""Each process's memory, and what Valkey holds, at the end of each simulated day of the demo."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import redis

from cobatt.bus.keys import kind_of
from cobatt.units import DAY_S

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.support.processes import running, site_time


def main(days, speed):
    with (
        tempfile.TemporaryDirectory() as folder,
        running("demo", "--speed", speed, "--data-dir", folder, COBATT_LOG_LEVEL="warning") as product,
    ):
        server = redis.Redis.from_url(Path(folder, "url").read_text(), protocol=2, decode_responses=True)
        began = site_time(product.api)
        for day in range(1, days + 1):
            while site_time(product.api) < began + day * DAY_S:
                time.sleep(1)
            sizes = {name_of(child): round(child.memory_info().rss / 1e6, 1) for child in product.children()}
            keys = {key: server.memory_usage(key, samples=0) or 0 for key in server.scan_iter()}
            records = sum(size for key, size in keys.items() if kind_of(key) == "records")
            streams = {
                key.rpartition("}:")[2]: server.xlen(key)
                for key in sorted(keys)
                if server.type(key) == "stream"
            }
            print(f"day {day}: MB {sizes}")
            print(
                f"  records {records / 1e3:.0f} kB, other keys {(sum(keys.values()) - records) / 1e3:.0f} kB"
            )
            print(f"  streams {streams}", flush=True)


def name_of(process):
    words = process.cmdline()
    return words[words.index("serve") + 1] if "serve" in words else "valkey"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--speed", type=int, default=600)
    main(**vars(parser.parse_args()))
