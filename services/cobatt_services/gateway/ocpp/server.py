"""Which chargers the gateway lets in, and the life of each connection."""

import asyncio
import contextlib
import hmac
import logging
import time
from collections.abc import Coroutine
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any
from weakref import WeakKeyDictionary

from websockets.asyncio.server import Server as Listener
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response

from cobatt.bus.client import Bus
from cobatt.bus.connection import BusUnavailable
from cobatt.bus.tokens import digest_of
from cobatt.devices.charger import Charger
from cobatt.errors import InputError
from cobatt_services.gateway.equipment.timing import Timing
from cobatt_services.gateway.ocpp import admission
from cobatt_services.gateway.ocpp.dialect import Dialect
from cobatt_services.gateway.ocpp.link import Link, Unanswered
from cobatt_services.gateway.ocpp.port import open_port
from cobatt_services.gateway.ocpp.roll import Entry, Roll
from cobatt_services.gateway.ocpp.session import BOOT_WALL_S, Berth, Session, clear_profiles
from cobatt_services.gateway.ocpp.station import Station
from cobatt_services.runtime.settings import Settings

_ROUND_S = 1.0
"""Real seconds between looks at the tokens, at who has left, and at a port that could not be had."""
_FAREWELL_S = 3.0
_CALL_S = 10.0
"""Site seconds that a charger has to answer a call."""

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Caller:
    id: str
    secret: str
    berth: Berth | None
    """None for one that has left, and is let in only to be cleared."""
    entry: Entry | None


class Server:
    def __init__(self, bus: Bus, settings: Settings) -> None:
        self.sites: set[str] = set()
        """Those that this gateway holds."""
        self.trouble: str | None = None
        """Why it cannot listen."""
        self._bus, self._settings, self._roll = bus, settings, Roll(bus)
        self._berths: dict[str, list[Berth]] = {}
        self._leavers: dict[str, Entry] = {}
        self._admitted: WeakKeyDictionary[ServerConnection, _Caller] = WeakKeyDictionary()
        self._connected: dict[str, tuple[_Caller, Link]] = {}
        self._listener: Listener | None = None
        self._changed = asyncio.Event()

    def add(self, berth: Berth) -> None:
        self._berths.setdefault(berth.settings.id, []).append(berth)
        self._changed.set()

    def remove(self, berth: Berth) -> None:
        self._berths[berth.settings.id].remove(berth)
        if not self._berths[berth.settings.id]:
            del self._berths[berth.settings.id]
        berth.removed.set()
        self._changed.set()

    def is_repeated(self, berth: Berth) -> bool:
        return len(self._berths[berth.settings.id]) > 1

    async def run(self) -> None:
        """Listen for as long as there is a charger to serve or to clear."""
        try:
            while True:
                self._changed.clear()
                try:
                    await self._drop_revoked()
                    await self._find_leavers()
                except BusUnavailable as error:
                    log.debug("%s", error)
                except Exception:
                    log.exception("checking on the chargers failed, and will be tried again")
                if self._berths or self._leavers:
                    if self._listener is None:
                        await self._listen()
                elif not self._connected:
                    await self._stop_listening()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_ROUND_S):
                        await self._changed.wait()
        finally:
            await self._stop_listening()

    async def _listen(self) -> None:
        try:
            self._listener = await open_port(self._settings, self._admit, self._attend)
            self.trouble = None
        except InputError as error:
            before, self.trouble = self.trouble, f"No charger can connect, because {error}."
            if self.trouble != before:
                log.error("%s", self.trouble)

    async def _stop_listening(self) -> None:
        listener, self._listener, self.trouble = self._listener, None, None
        if listener:
            listener.close(close_connections=False)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_FAREWELL_S):
                    await listener.wait_closed()
            for task in listener.handler_tasks:
                task.cancel()

    async def _find_leavers(self) -> None:
        """Those that left a site which this gateway holds, or held until it was deleted."""
        only, leavers = self._settings.site_ids, {}
        entries = await self._roll.all()
        sites = set(await self._bus.setups.ids() if entries else ())
        for charger, entry in entries.items():
            placed = any((b.site, b.home) == (entry.site, entry.home) for b in self._berths.get(charger, ()))
            deleted = entry.site not in sites and (only is None or entry.site in only)
            mine = deleted or entry.site in self.sites
            if mine and not placed and await self._roll.has_left(charger, entry):
                leavers[charger] = entry
        self._leavers = leavers

    async def _drop_revoked(self) -> None:
        callers = [(caller, link) for caller, link in self._connected.values() if caller.berth]
        valid = await self._bus.tokens.are_valid([caller.secret for caller, _ in callers])
        for (caller, link), is_valid in zip(callers, valid, strict=True):
            # A token goes with its home, but then the connection is still needed to clear the charger.
            entry = caller.berth and caller.berth.session and caller.berth.session.entry
            if not is_valid and not (entry and await self._roll.has_left(caller.id, entry)):
                log.warning("a charger's token was revoked, so it was dropped", extra={"charger": caller.id})
                link.abort()

    async def _admit(self, socket: ServerConnection, request: Request) -> Response | None:
        charger = admission.charger_id(request)
        if charger is None or not (charger in self._berths or charger in self._leavers):
            return socket.respond(HTTPStatus.NOT_FOUND, "No such charger. Dial /ocpp/ID.\n")
        secret = admission.password(request, charger)
        try:
            caller = await self._identify(charger, secret) if secret else None
        except BusUnavailable:
            return socket.respond(HTTPStatus.SERVICE_UNAVAILABLE, "Passwords cannot be checked just now.\n")
        if caller is None:
            for berth in self._berths.get(charger, ()):
                berth.turned_away = "It was refused: its user must be its id, and its password its token."
            refusal = socket.respond(HTTPStatus.UNAUTHORIZED, "Send the charger's id and its token.\n")
            refusal.headers["WWW-Authenticate"] = 'Basic realm="cobatt"'
            return refusal
        if first := self._connected.get(charger):
            if await first[1].is_alive():
                return socket.respond(HTTPStatus.CONFLICT, "That charger is connected already.\n")
            first[1].abort()
        self._admitted[socket] = caller
        return None

    async def _identify(self, charger: str, secret: str) -> _Caller | None:
        token = await self._bus.tokens.find(secret)
        for berth in self._berths.get(charger, ()):
            if token and (token.role, token.site, token.home) == ("charger", berth.site, berth.home):
                return _Caller(charger, secret, berth, await self._roll.get(charger))
        entry = self._leavers.get(charger)
        if entry and hmac.compare_digest(entry.digest, digest_of(secret)):
            return _Caller(charger, secret, None, entry)
        return None

    async def _attend(self, socket: ServerConnection) -> None:
        caller = self._admitted.pop(socket)
        link = Link(socket, caller.id, lambda: max(_CALL_S / self._bus.clock.speed, 3.0))
        if (first := self._connected.get(caller.id)) and first[1].is_open:
            return await link.close("connected already")  # Two passed the door together.
        self._connected[caller.id] = caller, link
        try:
            speak = admission.DIALECTS[socket.subprotocol]
            if berth := caller.berth:
                await self._serve(caller, berth, speak(link, Station(berth.timing, lambda: berth.settings)))
            else:
                # Nothing that it reports is used, so any rating will do.
                timing = Timing(time.monotonic, self._bus.clock.now)
                dialect = speak(link, Station(timing, lambda: Charger(id=caller.id, max_kw=500)))
                await _first_of(link.read(), link.answer(dialect.answer), self._clear_on_arrival(dialect))
        except (ConnectionClosed, BusUnavailable, Unanswered) as error:
            log.info("a charger's connection ended: %r", error, extra={"charger": caller.id})
        except Exception:
            log.exception("serving a charger failed, so it was dropped", extra={"charger": caller.id})
        finally:
            if self._connected.get(caller.id, (None,))[0] is caller:
                del self._connected[caller.id]

    async def _serve(self, caller: _Caller, berth: Berth, dialect: Dialect) -> None:
        session = Session(berth, dialect, self._roll, digest_of(caller.secret), caller.entry)
        berth.session, berth.turned_away = session, ""
        log.info("a charger connected", extra={"charger": caller.id, "site": berth.site, "home": berth.home})

        async def work() -> None:
            await _first_of(session.run(), berth.removed.wait())
            await session.hand_back()
            if session.entry and await self._roll.has_left(caller.id, session.entry):
                await self._clear(dialect)

        try:
            await _first_of(dialect.link.read(), dialect.link.answer(session.answer), work())
        finally:
            if berth.session is session:
                berth.session, berth.away_since = None, time.monotonic()

    async def _clear_on_arrival(self, dialect: Dialect) -> None:
        await asyncio.sleep(BOOT_WALL_S)
        await self._clear(dialect)

    async def _clear(self, dialect: Dialect) -> None:
        if await clear_profiles(dialect):
            await self._roll.drop(dialect.link.name)
            self._leavers.pop(dialect.link.name, None)
            log.info("a charger that left was cleared of its limits", extra={"charger": dialect.link.name})


async def _first_of(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run them until one ends, and raise what that raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
