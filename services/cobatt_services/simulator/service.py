"""The demo's street as a service: it plays the devices, applies site `demo` and drives the shared clock."""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable
from typing import TypeVar

from pydantic import JsonValue

from cobatt.bus.client import Bus
from cobatt.bus.connection import BusUnavailable
from cobatt.bus.tokens import Token
from cobatt.errors import InputError
from cobatt.messages.journal import Change
from cobatt.profiles.grid.resampling import cut, resample
from cobatt_services.runtime.process import RETRY_S
from cobatt_services.runtime.settings import Settings
from cobatt_services.simulator.clock import DemoClock
from cobatt_services.simulator.ocpp.fleet import run_chargers
from cobatt_services.simulator.options import DemoOptions
from cobatt_services.simulator.scenario import SITE_ID, Scenario
from cobatt_services.simulator.snapshot import Snapshot

_MEMO = (SITE_ID, "simulator")
_TOKEN_PREFIX = "simulated-"
_SAVE_EVERY_S = 1.0
_TAKE_UP_S = 1.0
"""For services that are alive to take the site and find its devices; at 600x that would be ten minutes."""

log = logging.getLogger(__name__)
T = TypeVar("T")


async def serve(bus: Bus, settings: Settings) -> None:
    scenario = await asyncio.to_thread(Scenario.read, DemoOptions.load())
    demo = await _patiently(lambda: Demo.resume(bus, scenario))
    try:
        await demo.open()
        await _patiently(demo.install)
        while await _patiently(bus.presence.missing):  # noqa: ASYNC110
            await asyncio.sleep(RETRY_S / 2)
        chargers = demo.street.chargers
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(run_chargers(chargers, settings.ocpp_host, settings.ocpp_port, demo.passwords))
            await asyncio.sleep(_TAKE_UP_S)
            await demo.run()
    finally:
        demo.street.close()


async def stored_snapshot(bus: Bus) -> Snapshot | None:
    stored = (await bus.memos.all(*_MEMO)).get("street")
    return Snapshot.model_validate_json(stored) if stored else None


class Demo:
    def __init__(self, bus: Bus, scenario: Scenario, snapshot: Snapshot | None) -> None:
        self._bus, self._scenario, self._snapshot = bus, scenario, snapshot
        self._started = snapshot.started if snapshot else scenario.start
        self._demo_clock = DemoClock(
            snapshot.totals.time if snapshot else scenario.start, scenario.options.speed
        )
        self.street = scenario.street(self._demo_clock.now, snapshot.chargers if snapshot else None)
        self.passwords = {home: secrets.token_hex(10) for home in self.street.chargers}
        """The chargers'. They are new at each start, because only their hashes are stored."""
        if snapshot:
            snapshot.restore(self.street)
        if scenario.options.faults:
            self.street.inject_file(scenario.options.faults, self._started)
        if snapshot and bus.clock.simulated:
            # After a crash the shared clock ran on for a while, and so did the homes.
            self._demo_clock.stop_at(max(self._demo_clock.now(), bus.clock.now()))

    @classmethod
    async def resume(cls, bus: Bus, scenario: Scenario) -> "Demo":
        snapshot = await stored_snapshot(bus)
        if snapshot is None and (sites := await bus.setups.ids()):
            raise InputError(
                f"This data holds real sites ({', '.join(sites[:5])}), whose clock a demo would change. "
                "Give the demo a --data-dir or a Redis of its own."
            )
        await bus.clock.refresh()
        return cls(bus, scenario, snapshot)

    async def open(self) -> None:
        """The same ports as before leave the site, and any edits to it, as they are."""
        host, homes = self._scenario.options.host, self._snapshot.homes if self._snapshot else {}
        try:
            await self.street.open(host, {home: stored.port for home, stored in homes.items()})
        except InputError as error:
            log.warning("%s; moving to other ports", error)
            self.street.close()
            await self.street.open(host)

    async def install(self) -> None:
        bus, scenario = self._bus, self._scenario
        await self._save()
        if await bus.setups.get(SITE_ID) is None:
            past = resample(cut(scenario.profiles, scenario.profiles.start, self._demo_clock.now()))
            for home, net_kw, ev_kw in zip(past.homes, past.net_kw, past.ev_kw, strict=True):
                metered = self.street.homes[home].spec.ev_meter or home in self.street.chargers
                metered_kw = ev_kw if metered else None
                if net_kw.size:
                    await bus.archive.add_usage(SITE_ID, home, past.start, net_kw, metered_kw)
        await bus.setups.apply_file(scenario.site(self.street), self._demo_clock.now())
        await self._issue_tokens()

    async def _issue_tokens(self) -> None:
        tokens, now = self._bus.tokens, self._demo_clock.now()
        for token in await tokens.all():
            if token.id.startswith(_TOKEN_PREFIX):
                await tokens.revoke(token.id, _audit_entry(now, "token_revoked", token))
        for home, password in self.passwords.items():
            name = _TOKEN_PREFIX + secrets.token_hex(6)
            token = Token(id=name, role="charger", site=SITE_ID, home=home, created=now)
            await tokens.add(password, token, _audit_entry(now, "token_issued", token))

    async def run(self) -> None:
        """The street goes on without Redis, as a real one would."""
        repeating = False
        try:
            while True:
                self._demo_clock.extend()
                try:
                    await (self._save() if await self._bus.memos.all(*_MEMO) else self.install())
                except BusUnavailable as error:
                    log.debug("could not store the street: %s", error)
                if not repeating and (repeating := self._demo_clock.now() >= self._scenario.profiles.end):
                    log.warning("the profiles have run out, so their last days now repeat")
                await asyncio.sleep(_SAVE_EVERY_S)
        finally:
            self._demo_clock.stop_at(self._demo_clock.now())
            try:
                await self._save()
            except BusUnavailable:
                log.warning("stopped without Redis; the street will resume from when it was last stored")

    async def _save(self) -> None:
        await self._bus.clock.set(self._demo_clock.setting)
        await self._bus.memos.put(*_MEMO, "street", Snapshot.of(self.street, self._started).model_dump_json())


def _audit_entry(time: float, action: str, token: Token) -> Change:
    detail: dict[str, JsonValue] = {"id": token.id, "role": token.role}
    return Change(time=time, actor="simulator", action=action, site=SITE_ID, home=token.home, detail=detail)


async def _patiently(attempt: Callable[[], Awaitable[T]]) -> T:
    while True:
        try:
            return await attempt()
        except BusUnavailable as error:
            log.debug("waiting for Redis: %s", error)
            await asyncio.sleep(RETRY_S)
