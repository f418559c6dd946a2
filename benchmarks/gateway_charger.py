"""How long an unannounced 11 kW charger overloads the transformer, on the wall clock.

It runs `cobatt run` at one-second ticks on simulated batteries that respond in 1.5 s, and switches the
charger on at a different moment of the tick each time. The flow is the simulator's own, not a reading.
"""

import argparse
import asyncio
import contextlib
import statistics
import sys
import tempfile
import time
from pathlib import Path

from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.home import HomeSpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.street import Street

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.support.processes import running

LIMIT_KW, BASE_KW, CHARGER_KW = 25.0, 22.0, 11.0
SETTLE_S, ON_S = 15.0, 20.0


async def main(trials):
    # Homes that draw nothing and pay per meter have no reason to discharge, so only the guard acts.
    homes = [HomeSpec(f"h{n}", Demand(), (BatterySpec(response_s=1.5, soc=0.9),)) for n in range(4)]
    async with contextlib.AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        # Each trial has a site of its own, since a planner that has seen one charger expects the next.
        homes.append(HomeSpec("ev", Demand(BASE_KW), ()))
        streets = [await stack.enter_async_context(Street(homes, seed=n)) for n in range(trials)]
        files = [folder / f"site{n}.json" for n in range(trials)]
        for path, street in zip(files, streets, strict=True):
            path.write_text(street.site(id=path.stem, scheme="joint").model_dump_json())
        launch = running("run", *files, "--data-dir", folder / "data", COBATT_LOG_LEVEL="error")
        await asyncio.to_thread(launch.__enter__)
        stack.push_async_callback(asyncio.to_thread, launch.__exit__, None, None, None)
        results = await asyncio.gather(*(trial(street, n / trials) for n, street in enumerate(streets)))
    over_s = [seconds for seconds, _ in results]
    print(f"over the limit for {statistics.median(over_s):.2f} s at the median, {max(over_s):.2f} s at most")
    print(f"the flow then stayed within a band of {max(band_kw for _, band_kw in results):.2f} kW")


async def trial(street, phase):
    """The time until the flow was last over the limit, and its spread after that."""
    await asyncio.sleep(SETTLE_S + phase)
    street.set_load("ev", Demand(BASE_KW, ev_kw=CHARGER_KW))
    began, flows = time.monotonic(), []
    while (elapsed_s := time.monotonic() - began) < ON_S:
        street.advance()
        flows.append((elapsed_s, street.feeder.flow.power_kw))
        await asyncio.sleep(0.02)
    over_s = max(seconds for seconds, kw in flows if kw > LIMIT_KW)
    after_kw = [kw for seconds, kw in flows if seconds > over_s + 0.1] or [flows[-1][1]]
    return over_s, max(after_kw) - min(after_kw)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    asyncio.run(main(parser.parse_args().trials))
