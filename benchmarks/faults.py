"""Seeded faults against real processes, while owners make changes. Exits 1 if any promise is broken.

Each service and Valkey is killed and paused, links are cut and stalled, and the shared clock is stepped.
A killed process is started again when its fault ends, as a supervisor would, and recovery is timed from then.
"""

import argparse
import asyncio
import contextlib
import shutil
import signal
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable
from datetime import timedelta
from pathlib import Path
from random import Random
from statistics import median

import httpx
from fault_checks import SetpointWatch, check_books, check_records, recorded_kwh
from fault_owners import Owner
from fault_rig import (
    BUSY_HOMES,
    IDLE_HOME,
    PLAIN_HOME,
    PLAIN_KW,
    RATING_KW,
    SERVICES,
    SITE,
    START,
    SURGE_HOME,
    Rig,
)

from cobatt.bus.connection import BusUnavailable
from cobatt.bus.journal import CHANGES_KEPT
from cobatt.messages.journal import Change
from cobatt.messages.status import SiteStatus
from cobatt.units import DAY_S, HOUR_S, step_start, utc
from cobatt_services.simulator.physics.loads import Demand

FAULTS = (
    *(f"{how}:{name}" for how in ("kill", "pause") for name in (*SERVICES, "valkey")),
    *(f"{how}:{name}" for how in ("cut", "stall") for name in SERVICES),
    "cut:modbus",
    "step:forward",
    "step:back",
)
PATIENCE_S = 120
LEAST_RECORDED = 0.99


class Stuck(Exception):
    """The campaign cannot go on."""


class Campaign:
    def __init__(self, rig: Rig, arguments: argparse.Namespace) -> None:
        self.rig, self.arguments = rig, arguments
        self.random = Random(arguments.seed)
        self.watch = SetpointWatch(rig.true_time, arguments.slack * rig.speed)
        self.owners = [Owner(rig.api, SITE, home, self.report) for home in BUSY_HOMES]
        self.doing = "start"
        self.broken: list[str] = []
        self.recoveries: dict[str, list[float]] = defaultdict(list)
        self.readies_s: list[float] = []
        self.replans_s: list[float] = []
        self.guarded_kw: list[float] = []
        self.steps: list[tuple[float, float]] = []
        self.idle_kwh: list[float] = []
        self.audited: dict[str, Change] = {}

    def report(self, *problems: str) -> None:
        for problem in problems:
            self.broken.append(problem)
            print(f"BROKEN in {self.doing}: {problem}", flush=True)

    async def run(self, faults: Iterable[str]) -> None:
        await self.rig.start(self.watch.listener)
        await self.wait_for("control", lambda: self.in_control(START))
        await self.rest_the_idle_owner()
        for owner in self.owners:
            await self.wait_for("an owner's token", owner.sign_in)
        async with asyncio.TaskGroup() as group:
            busy = [group.create_task(o.keep_changing(Random(self.random.random()))) for o in self.owners]
            for number, fault in enumerate(faults, 1):
                self.doing = f"fault {number} ({fault})"
                await self.suffer(fault)
                if number % 50 == 0:
                    await self.wait_for("the audit record", self.read_audit)
            for task in busy:
                task.cancel()
        self.doing = "the end"
        await self.check_what_lasts()

    async def suffer(self, fault: str) -> None:
        rig = self.rig
        await asyncio.sleep(self.random.uniform(0.2, 1.2))
        # Half are blips, and half outlast the five-second leases and setpoints.
        seconds = self.random.uniform(*self.random.choice([(0.05, 2.0), (5.5, 8.0)]))
        await self.break_and_mend(*fault.split(":"), seconds)
        mended, since = time.monotonic(), rig.true_time()
        await self.wait_for("control", lambda: self.in_control(since))
        recovery_s = time.monotonic() - mended
        self.recoveries[fault].append(recovery_s)
        if recovery_s > self.arguments.within:
            self.report(f"slow: control was back after {recovery_s:.1f} s")
        await self.wait_for("/readyz", self.ready)
        self.readies_s.append(time.monotonic() - mended)
        await self.wait_for("a new plan", lambda: self.replanned(since))
        self.replans_s.append(time.monotonic() - mended)
        await self.check_now()
        print(f"{self.doing}: control back in {recovery_s:.1f} s", flush=True)

    async def break_and_mend(self, how: str, name: str, seconds: float) -> None:
        rig = self.rig
        if how == "step":
            # From a few ticks up to two hours.
            step_s = 2 * HOUR_S * 0.002 ** self.random.random() * (1 if name == "forward" else -1)
            self.steps.append((rig.site_time(), step_s))
            await rig.step_clock(step_s)
            await asyncio.sleep(0.3)  # for every service to read the clock again
            await self.rest_the_idle_owner()
        elif how == "kill":
            rig.processes[name].kill()
            await (self.surge() if name in ("optimizer", "api") else asyncio.sleep(seconds))
            rig.processes[name].start()
        elif how == "pause":
            rig.processes[name].running.send_signal(signal.SIGSTOP)
            await asyncio.sleep(seconds)
            rig.processes[name].running.send_signal(signal.SIGCONT)
        else:
            names = self.random.sample(list(rig.street.homes), 2) if name == "modbus" else [name]
            for link in (rig.links[name] for name in names):
                link.cut() if how == "cut" else link.stall()
            await asyncio.sleep(seconds)
            for name in names:
                rig.links[name].mend()

    async def surge(self) -> None:
        """Overload the transformer in whichever direction the pool has the energy to counter."""
        rig, street = self.rig, self.rig.street
        pool = (await self.wait_for("a status", self.status)).pool
        sign = 1 if pool.energy_kwh > pool.capacity_kwh / 2 else -1
        loads = {home: street.home(home).load for home in (*BUSY_HOMES, SURGE_HOME)}
        for home in BUSY_HOMES:
            street.set_load(home, Demand())
        street.set_load(SURGE_HOME, Demand(load_kw=sign * (RATING_KW + 5) - PLAIN_KW))
        await asyncio.sleep(5 * rig.tick_wall_s + self.arguments.slack)
        flows_kw, released = [], []
        for _ in range(5):
            street.advance()
            flows_kw.append(round(abs(street.feeder.flow.power_kw), 2))
            released.append(sum(b.setpoint_kw is None for h in street.homes.values() for b in h.batteries))
            await asyncio.sleep(rig.tick_wall_s)
        for home, load in loads.items():
            street.set_load(home, load)
        self.guarded_kw.append(max(flows_kw))
        if max(flows_kw) > RATING_KW:
            # Released batteries mean that setpoints came late, as they do when ticks are starved of CPU.
            self.report(f"guard: flows of {flows_kw} kW, with {released} batteries released")

    async def status(self) -> SiteStatus | None:
        return await self.rig.bus.latest.status(SITE)

    async def in_control(self, since: float) -> bool:
        """A frame read after `since` has been answered, and every battery obeys a setpoint."""
        rig, status = self.rig, await self.status()
        self.judge_writes()
        age_s = rig.site_time() - status.time if status else DAY_S
        if not status or not -status.tick_s <= age_s <= min(rig.true_time() - since, 3 * status.tick_s):
            return False
        for home in status.homes:
            batteries = rig.street.home(home.id).batteries
            if not home.online or any(not home.in_pool or b.setpoint_kw is None for b in batteries):
                return False
        return True

    async def ready(self) -> bool:
        return (await self.rig.api.get("/readyz")).is_success

    async def replanned(self, since: float) -> bool:
        status = await self.status()
        made = status and status.plan_made
        return bool(made and since + self.rig.step_s <= made <= self.rig.site_time())

    async def wait_for(self, what: str, condition: Callable[[], Awaitable]):
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            with contextlib.suppress(BusUnavailable, httpx.TransportError):
                if result := await condition():
                    return result
            await asyncio.sleep(0.05)
        status = await self.status()
        (self.rig.folder / "status.json").write_text(status.model_dump_json(indent=1) if status else "null")
        raise Stuck(f"still without {what} after {PATIENCE_S} s, at site time {self.rig.site_time():.0f}")

    async def rest_the_idle_owner(self) -> None:
        until = utc(self.rig.site_time()) + timedelta(hours=20)
        body = {"mode": "manual", "power_kw": 0, "until": until.isoformat()}

        async def accepted() -> bool:
            return (
                await self.rig.api.patch(f"/v1/sites/{SITE}/homes/{IDLE_HOME}/retained", json=body)
            ).is_success

        await self.wait_for("the idle owner's change", accepted)

    def judge_writes(self) -> None:
        while self.rig.street.writes:
            self.report(*self.watch.judge(self.rig.street.writes.popleft()))

    async def check_now(self) -> None:
        rig = self.rig
        status = await self.wait_for("a status", self.status)
        self.report(*check_books(status, rig.street, rig.site_time() - status.time + 2 * status.tick_s))
        idle = next(home for home in status.homes if home.id == IDLE_HOME)
        if idle.in_pool:
            self.idle_kwh.append(idle.retained.energy_kwh)
        await self.rest_the_idle_owner()
        for name, process in rig.processes.items():
            if process.running.poll() is not None:
                raise Stuck(f"the {name} exited by itself")

    async def read_audit(self) -> bool:
        """As it goes, since a long campaign makes more changes than the audit record keeps."""
        changes = await self.rig.bus.journal.changes(SITE, CHANGES_KEPT)
        self.audited |= {change.model_dump_json(): change for change in changes}
        return True

    async def check_what_lasts(self) -> None:
        rig = self.rig
        await self.wait_for("the audit record", self.read_audit)
        for owner in self.owners:
            await self.wait_for("an owner's settings", owner.verify)
            self.report(*owner.check_audit(list(self.audited.values())))
        self.judge_writes()
        if (moved_kwh := max(self.idle_kwh) - min(self.idle_kwh)) > 0.02 * 13.5:
            self.report(f"books: the idle owner's energy moved by {moved_kwh:.2f} kWh")
        # A last step closes the open half hour, so that all the energy so far can be compared.
        await rig.step_clock(4 * HOUR_S)
        since = rig.true_time()
        await self.wait_for("control", lambda: self.in_control(since))
        span_s = sum(abs(step_s) for _, step_s in self.steps) + HOUR_S
        records = await rig.bus.archive.records(
            SITE, step_start(START - span_s), step_start(rig.site_time() + span_s)
        )
        true_s = rig.true_time() - START
        self.report(*check_records(records, PLAIN_HOME, PLAIN_KW, true_s, self.steps))
        half_hours = int((records.home["coverage"] > 0).any(axis=0).sum())
        # Before control began there is nothing to record, and since the last step nothing is stored yet.
        watched_s = since - self.watch.first_answered
        share = recorded_kwh(records, PLAIN_HOME) / (PLAIN_KW * watched_s / HOUR_S)
        print(f"\n{half_hours} half hours recorded, holding {share:.1%} of the steady home's use")
        # In a very short campaign the last few ticks are more than the allowance.
        if share < min(LEAST_RECORDED, 1 - 5 * rig.tick_wall_s * rig.speed / watched_s):
            self.report(f"lost: the records hold only {share:.1%} of the steady home's energy")
        print(f"the idle owner's energy moved by {moved_kwh:.3f} kWh")

    def summarise(self) -> None:
        print(f"{sum(len(owner.acknowledged) for owner in self.owners)} changes acknowledged")
        print(f"{self.watch.judged} setpoint writes judged")
        if surges := len(self.guarded_kw):
            print(f"{surges} surges to {RATING_KW + 5:g} kW, cut to at most {max(self.guarded_kw):.1f} kW")
        for what, seconds in (("/readyz passed", self.readies_s), ("a new plan came", self.replans_s)):
            print(f"{what} after {median(seconds):.1f} s (median), and {max(seconds):.1f} s at worst")
        print(f"\n{'fault':18} {'times':>5} {'control back, median':>21} {'worst':>7}")
        for fault, seconds in sorted(self.recoveries.items()):
            print(f"{fault:18} {len(seconds):5} {median(seconds):19.1f} s {max(seconds):5.1f} s")
        print(f"\n{len(self.replans_s)} faults, {len(self.broken)} promises broken")


async def run(arguments: argparse.Namespace) -> int:
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, signal.raise_signal, signal.SIGINT)
    folder = Path(tempfile.mkdtemp(prefix="cobatt-faults-"))
    campaign = Campaign(Rig(folder, arguments.speed, arguments.seed), arguments)
    faults: list[str] = []
    while len(faults) < arguments.faults:
        faults += campaign.random.sample(arguments.only, len(arguments.only))
    try:
        await campaign.run(faults[: arguments.faults])
    except* Stuck as stuck:
        campaign.report(*map(str, stuck.exceptions))
    else:
        campaign.summarise()
    finally:
        await campaign.rig.stop()
    if campaign.broken:
        print(f"the logs are in {folder}")
        return 1
    shutil.rmtree(folder)
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200, help="how many (200)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--only", nargs="+", choices=FAULTS, default=FAULTS, metavar="FAULT", help="as kill:api"
    )
    parser.add_argument("--speed", type=float, default=30, help="of the shared clock (30); 1 is real time")
    parser.add_argument("--within", type=float, default=10, help="seconds allowed for control to return (10)")
    parser.add_argument("--slack", type=float, default=0.5, help="seconds that a busy machine may add (0.5)")
    return asyncio.run(run(parser.parse_args()))


if __name__ == "__main__":
    sys.exit(main())
