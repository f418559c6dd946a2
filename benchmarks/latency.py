"""From reading to setpoint written, for homes on real Modbus at one-second ticks.

It runs `cobatt run` on simulated devices, and reads the gateway's own histogram. Loads change all the
time, so that nearly every tick has something to write.
"""

import argparse
import asyncio
import contextlib
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

import uvloop
from prometheus_client.parser import text_string_to_metric_families

from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.street import Street

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.support.processes import running

HOMES_A_SITE = 15


async def main(homes, seconds):
    specs = [HomeSpec(f"h{n:02}", Demand(load_kw=1), (BatterySpec(),)) for n in range(HOMES_A_SITE)]
    async with contextlib.AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        streets = [
            await stack.enter_async_context(Street(specs, seed=n)) for n in range(homes // HOMES_A_SITE)
        ]
        files = [folder / f"site{n}.json" for n in range(len(streets))]
        for path, street in zip(files, streets, strict=True):
            path.write_text(street.site(id=path.stem, scheme="joint", billing="community").model_dump_json())
        # The devices answer from this loop, so whatever waits on cobatt waits in a thread.
        launch = running("run", *files, "--data-dir", folder / "data", COBATT_LOG_LEVEL="warning")
        product = await asyncio.to_thread(launch.__enter__)
        stack.push_async_callback(asyncio.to_thread, launch.__exit__, None, None, None)
        await vary_loads(streets, 15)
        before = await asyncio.to_thread(buckets, product)
        await vary_loads(streets, seconds)
        counts = await asyncio.to_thread(buckets, product)
    counts.subtract(before)
    total = counts[float("inf")]
    print(f"{len(streets) * HOMES_A_SITE} homes in {len(streets)} sites, {total:.0f} writes in {seconds} s")
    for share in (0.5, 0.99, 0.999):
        bound = min(bound for bound, count in counts.items() if count >= share * total)
        print(f"{share:.1%} within {bound * 1000:.0f} ms")


async def vary_loads(streets, seconds):
    loads = random.Random(seconds)
    for turn in range(seconds * len(streets)):
        street = streets[turn % len(streets)]
        for home in street.homes:
            street.set_load(home, Demand(load_kw=loads.uniform(1.7, 3.7)))
        await asyncio.sleep(1 / len(streets))


def buckets(product):
    families = text_string_to_metric_families(product.api.get("/metrics").text)
    samples = (s for family in families for s in family.samples)
    return Counter(
        {float(s.labels["le"]): s.value for s in samples if s.name == "cobatt_gateway_latency_seconds_bucket"}
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=300)
    parser.add_argument("--seconds", type=int, default=120)
    uvloop.run(main(**vars(parser.parse_args())))
