"""Seeded faults against real processes, while owners make changes. Exits 1 if any promise is broken.

Each service and Valkey is killed and paused, links are cut and stalled, and the shared clock is stepped.
Chargers fall silent, drop their links, ignore limits and reboot, and a load steps under their cars.
A killed process is started again when its fault ends, as a supervisor would, and recovery is timed from then.
"""

import argparse
import asyncio
import functools
import logging
import math
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from fault_campaign import FAULTS, Campaign, Stuck
from fault_rig import Rig
from fault_tally import Tally


async def run(arguments: argparse.Namespace, seed: int, count: int) -> Tally:
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, asyncio.current_task().cancel)
    folder, began = Path(tempfile.mkdtemp(prefix="cobatt-faults-")), time.monotonic()
    campaign = Campaign(Rig(folder, arguments.speed, seed), arguments, seed)
    faults: list[str] = []
    while len(faults) < count:
        faults += campaign.random.sample(arguments.only, len(arguments.only))
    try:
        await campaign.run(faults[:count])
    except* Stuck as stuck:
        campaign.report(*map(str, stuck.exceptions))
    finally:
        await campaign.rig.stop()
    campaign.tally.series["cores"].append(sum(os.times()[:4]) / (time.monotonic() - began))
    if campaign.tally.broken:
        print(f"the logs of seed {seed} are in {folder}")
    else:
        shutil.rmtree(folder)
    return campaign.close_tally()


def run_job(arguments: argparse.Namespace, job: int) -> Tally:
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # It dumps its traffic at each cut link.
    count = len(range(job, arguments.faults, arguments.jobs))
    return asyncio.run(run(arguments, arguments.seed + job, count))


def run_jobs(arguments: argparse.Namespace) -> Tally:
    def stop(*_: object) -> None:
        for child in multiprocessing.active_children():
            child.terminate()

    signal.signal(signal.SIGTERM, stop)
    total, jobs = Tally(), min(arguments.jobs, arguments.faults)
    with ProcessPoolExecutor(jobs) as pool:
        for tally in pool.map(functools.partial(run_job, arguments), range(jobs)):
            total.add(tally)
    return total


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200, help="how many (200)")
    parser.add_argument("--seed", type=int, default=0, help="of the first job; each other takes the next")
    parser.add_argument("--jobs", type=int, default=1, help="campaigns side by side, sharing the faults (1)")
    parser.add_argument("--minutes", type=float, default=math.inf, help="begin no fault after this long")
    parser.add_argument(
        "--only", nargs="+", choices=FAULTS, default=FAULTS, metavar="FAULT", help="as kill:api"
    )
    parser.add_argument("--speed", type=float, default=30, help="of the shared clock (30); 1 is real time")
    parser.add_argument("--within", type=float, default=10, help="seconds allowed for control to return (10)")
    parser.add_argument("--slack", type=float, default=0.5, help="seconds that a busy machine may add (0.5)")
    arguments = parser.parse_args()
    if min(arguments.faults, arguments.jobs) < 1:
        parser.error("--faults and --jobs must be at least 1")
    tally = run_job(arguments, 0) if arguments.jobs == 1 else run_jobs(arguments)
    print(tally.summary())
    return 1 if tally.broken else 0


if __name__ == "__main__":
    sys.exit(main())
