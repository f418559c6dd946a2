"""The real `cobatt run` against the stand-in for each commanding profile, on the wall clock: about 6 minutes.

Each model has three sites, all under one `cobatt run`. In each, a neighbour's load (or, for a solar inverter,
the sun) overloads a 7 kVA transformer. The first site then has a slow link and a blackout. Every process is
then killed with SIGKILL: the second site is left as it is, and the third has a blackout. Lastly cobatt is
started again and stopped, and each register is compared with what it held at the start.

Every figure is the simulator's own, not a reading. While cobatt is dead, the stand-ins' clock is moved by
hand, so that a timer of half an hour need not be waited for.
"""

import argparse
import asyncio
import contextlib
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import psutil

from cobatt_services.simulator.faults import Fault
from cobatt_services.simulator.physics.battery import BatterySpec
from cobatt_services.simulator.physics.loads import Demand
from cobatt_services.simulator.vendors.catalogue import SOLAR

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.support.processes import running
from tests.support.vendors import COMMANDED, installed

LIMIT_KW, SLOW_S = 7.0, 1.1
SETTLE_S, HOLD_S, SLOW_HOLD_S, BLACKOUT_S, RESUME_S, ABANDONED_S = 30, 60, 90, 40, 60, 3600
ROLES = ("link", "killed", "dark")
COLUMNS = {
    "overload": "seconds until an overload is gone for good",
    "slow link": f"the same, for a further step with {SLOW_S} s a request",
    "released": "seconds from a blackout until it runs on its own",
    "dark": "seconds without power in that blackout",
    "kill -9": "seconds until the last command ends",
    "dark after": "seconds without power in a blackout that follows the kill",
    "resumed": "seconds from a restarted cobatt being ready until the limit is held again",
    "changed": "registers that are not as they were found, after a stop",
}


class Clock:
    ahead_s = 0.0

    def __call__(self):
        return time.time() + self.ahead_s


def site(name):
    settings = {"timezone": "America/Los_Angeles", "scheme": "joint", "transformer": {"rating_kva": LIMIT_KW}}
    return {"id": name, **settings}


def is_over(rig):
    rig.device.advance(rig.street.now())
    rig.street.advance()
    return abs(rig.street.feeder.flow.power_kw) > LIMIT_KW + 0.01


def is_commanded(rig):
    batteries = rig.home.batteries
    return batteries[0].setpoint_kw is not None if batteries else rig.device.limit.applied_pct < 100


def stress(rig, excess_kw):
    if rig.home.batteries:
        rig.street.set_load("next", Demand(LIMIT_KW + excess_kw))
    else:
        rig.street.set_load("h01", Demand(solar_kw=6.0))
        rig.street.set_load("next", Demand(solar_kw=LIMIT_KW - 6.0 + excess_kw))


def black_out(rig):
    """The home then draws more than its battery was giving."""
    if not is_commanded(rig):
        print(f"{rig.site.id} was not under a command, so its blackout shows nothing")
    rig.street.set_load("h01", Demand(4.9))
    rig.street.inject(Fault(kind="blackout", home="h01"))


async def last_true(rigs, seconds, *conditions):
    """For each condition and rig: the last second at which it held, or None if that was near the end."""
    began, last = time.monotonic(), defaultdict(float)
    while (elapsed_s := time.monotonic() - began) < seconds:
        for model, rig in rigs.items():
            last |= {(condition, model): elapsed_s for condition in conditions if condition(rig)}
        await asyncio.sleep(0.2)
    return [
        {
            model: None if last[condition, model] > seconds * 2 / 3 else last[condition, model]
            for model in rigs
        }
        for condition in conditions
    ]


def while_abandoned(rig, clock, condition):
    """The seconds for which `condition` holds with cobatt dead, or None if it outlasts an hour."""
    for second in range(ABANDONED_S):
        if not condition(rig):
            return second
        clock.ahead_s += 1
    return None


@contextlib.asynccontextmanager
async def cobatt_run(files, folder):
    launch = running("run", *files, "--data-dir", folder / "data", COBATT_LOG_LEVEL="error")
    product = await asyncio.to_thread(launch.__enter__)
    try:
        yield product
    finally:
        await asyncio.to_thread(launch.__exit__, None, None, None)


def kill(product):
    """The services go first: told of their parent's death, they would release their devices."""
    for process in (*product.children(), product.process):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


async def measure(models):
    """By column, then by model."""
    rigs, clocks, files, results = {role: {} for role in ROLES}, {}, [], {}
    async with contextlib.AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for model in models:
            for role in ROLES[: 2 if model in SOLAR else 3]:
                clocks[role, model] = clock = Clock()
                rig = installed(
                    model, Demand(), clock, Demand(), site(f"{model}-{role}"), BatterySpec(soc=0.9)
                )
                rigs[role][model] = rig = await stack.enter_async_context(rig)
                files.append(folder / f"{rig.site.id}.json")
                files[-1].write_text(rig.site.model_dump_json())
        every = [(model, rig) for by_model in rigs.values() for model, rig in by_model.items()]
        found = [rig.device.settings() for _, rig in every]
        async with cobatt_run(files, folder) as product:
            await asyncio.sleep(SETTLE_S)
            for _, rig in every:
                stress(rig, 2.0)
            (results["overload"],) = await last_true(rigs["link"], HOLD_S, is_over)
            results |= await trouble_the_link(rigs["link"])
            kill(product)
        results |= abandon(rigs, clocks)
        async with cobatt_run(files, folder):
            (results["resumed"],) = await last_true(rigs["killed"], RESUME_S, is_over)
        results["changed"] = {model: set() for model in models}
        for (model, rig), before in zip(every, found, strict=True):
            results["changed"][model] |= {
                at for at, word in rig.device.settings().items() if word != before[at]
            }
    return results


async def trouble_the_link(rigs):
    for rig in rigs.values():
        rig.street.inject(Fault(kind="delay", home="h01", delay_s=SLOW_S, for_s=SLOW_HOLD_S))
        stress(rig, 3.5)
    (slow,) = await last_true(rigs, SLOW_HOLD_S, is_over)
    batteries = {model: rig for model, rig in rigs.items() if model not in SOLAR}
    await asyncio.sleep(10)
    for rig in batteries.values():
        black_out(rig)
    released, dark = await last_true(batteries, BLACKOUT_S, is_commanded, lambda rig: rig.is_dark)
    return {"slow link": slow, "released": released, "dark": dark}


def abandon(rigs, clocks):
    for rig in rigs["dark"].values():
        black_out(rig)
    results = {
        column: {model: while_abandoned(rig, clocks[role, model], test) for model, rig in rigs[role].items()}
        for column, role, test in (
            ("dark after", "dark", lambda rig: rig.is_dark),
            ("kill -9", "killed", is_commanded),
        )
    }
    for rig in (*rigs["link"].values(), *rigs["dark"].values()):
        rig.street.clear_faults()
    return results


def show(results, models):
    def cell(column, model):
        value = results[column].get(model, "")
        if isinstance(value, set):
            return " ".join(map(str, sorted(value))) or "none"
        return "never" if value is None else value if value == "" else f"{value:.0f}"

    print(f"{'':16}" + "".join(f"{column:>12}" for column in COLUMNS))
    for model in models:
        print(f"{model:16}" + "".join(f"{cell(column, model):>12}" for column in COLUMNS))
    print(*(f"{column}: {meaning}" for column, meaning in COLUMNS.items()), sep="\n")


if __name__ == "__main__":
    everything = ["sunspec", *COMMANDED, *SOLAR]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", action="append", choices=everything, help="every one unless given")
    chosen = parser.parse_args().model or everything
    show(asyncio.run(measure(chosen)), chosen)
