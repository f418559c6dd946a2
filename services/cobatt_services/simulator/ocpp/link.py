"""A charger's WebSocket: dialling, redialling, and OCPP's calls in both directions."""

import asyncio
import base64
import itertools
import json
import logging
import re
import time
from collections import deque
from typing import Any

from ocpp import exceptions, messages  # type: ignore[import-untyped, unused-ignore]
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.typing import Subprotocol

from cobatt_services.simulator.ocpp.dialect import Payload
from cobatt_services.simulator.ocpp.station import Station
from cobatt_services.simulator.ocpp.v16 import V16
from cobatt_services.simulator.ocpp.v201 import V201

_POLL_S = 0.1
_ANSWER_WITHIN_S = 30.0
_SHORTEST_SAMPLE_WALL_S = 0.2
_MOST_CALLS_A_SECOND = 10
"""With these two, a fast demo's chargers are no flood."""

log = logging.getLogger(__name__)
# At debug level the library would log every frame, and the password.
_library_log = logging.getLogger(f"{__name__}.websockets")
_library_log.setLevel(logging.INFO)


async def run_charger(station: Station, server: str, password: str) -> None:
    """Play a charger until cancelled. `server` is its address without the id, as `ws://HOST:PORT/ocpp`."""
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(_watch(station))
        while True:
            if _can_dial(station):
                await _dial(station, server, password)
                await asyncio.sleep(station.firmware.redial_s)
            else:
                await asyncio.sleep(_POLL_S)


def _can_dial(station: Station) -> bool:
    return station.powered and "disconnect" not in station.faults


async def _watch(station: Station) -> None:
    """What a charger does with or without a server."""
    sampled = station.now()
    while True:
        station.watch()
        interval_s, now = int(station.memory.settings["MeterValueSampleInterval"]), station.now()
        due = interval_s and now - sampled >= interval_s
        if due:
            sampled = now - (now - sampled) % interval_s
            station.note("sampled")
        await asyncio.sleep(_SHORTEST_SAMPLE_WALL_S if due else _POLL_S)


async def _dial(station: Station, server: str, password: str) -> None:
    name = station.rating.id
    credentials = base64.b64encode(f"{name}:{password}".encode()).decode()
    try:
        async with connect(
            f"{server}/{name}",
            subprotocols=[Subprotocol(f"ocpp{station.firmware.version}")],
            additional_headers={"Authorization": f"Basic {credentials}"},
            compression=None,
            proxy=None,
            close_timeout=1,
            logger=_library_log,
        ) as socket:
            await _Link(station, socket).run()
    except* (OSError, WebSocketException) as errors:
        log.debug("charger %s has no link: %r", name, errors.exceptions[0])
    finally:
        station.online = False


class _Link:
    def __init__(self, station: Station, socket: ClientConnection) -> None:
        self._station, self._socket = station, socket
        self._dialect = (V16 if station.firmware.version == "1.6" else V201)(station, self._call)
        self._boots = station.boots
        self._ids = itertools.count(1)
        self._answers: dict[str, asyncio.Future[Payload]] = {}
        self._called: deque[float] = deque([0.0], maxlen=_MOST_CALLS_A_SECOND)
        self._requests: asyncio.Queue[Any] = asyncio.Queue()

    @property
    def _lost(self) -> bool:
        return not _can_dial(self._station) or self._station.boots != self._boots

    @property
    def _silent(self) -> bool:
        return self._lost or "silence" in self._station.faults

    async def run(self) -> None:
        station = self._station
        async with asyncio.TaskGroup() as tasks:
            for job in (self._listen(), self._serve(), self._speak()):
                tasks.create_task(job)
            while not self._lost:
                station.online = station.booted and not self._silent
                await asyncio.sleep(_POLL_S)
            self._socket.transport.abort()  # A charger that loses its power or its network says no goodbye.

    async def _speak(self) -> None:
        station = self._station
        while not station.booted:
            answer = await self._dialect.boot()
            if answer.get("status") == "Accepted":
                station.memory.settings["HeartbeatInterval"] = str(answer.get("interval", 0))
                station.booted = station.online = True
            else:
                await asyncio.sleep(answer.get("interval") or station.firmware.redial_s)
        while True:
            await self._dialect.report()
            if 0 < int(station.memory.settings["HeartbeatInterval"]) <= time.monotonic() - self._called[-1]:
                await self._call("Heartbeat", {})
            await asyncio.sleep(_POLL_S / 2)

    async def _call(self, action: str, payload: Payload) -> Payload:
        while self._silent:  # noqa: ASYNC110
            await asyncio.sleep(_POLL_S)
        if len(self._called) == _MOST_CALLS_A_SECOND:
            await asyncio.sleep(max(0.0, self._called[0] + 1 - time.monotonic()))
        self._called.append(time.monotonic())
        call_id = str(next(self._ids))
        text = json.dumps([2, call_id, action, payload])
        if "garbage" in self._station.faults and "meterValue" in payload and "idToken" not in payload:
            await self._socket.send(text[:-1])
            return {}
        self._answers[call_id] = answer = asyncio.Future[Payload]()
        await self._socket.send(text)
        async with asyncio.timeout(_ANSWER_WITHIN_S):
            return await answer

    async def _listen(self) -> None:
        while True:
            try:
                message = messages.unpack(await self._socket.recv())
            except exceptions.OCPPError as error:
                log.warning("charger %s got a frame that is not OCPP: %s", self._station.rating.id, error)
                continue
            if isinstance(message, messages.Call):
                if not self._silent:
                    self._requests.put_nowait(message)
            elif answer := self._answers.pop(message.unique_id, None):
                answer.set_result(message.payload if isinstance(message, messages.CallResult) else {})

    async def _serve(self) -> None:
        while True:
            request = await self._requests.get()
            name = re.sub("(?=[A-Z])", "_", str(request.action)).lower()
            try:
                if (handler := getattr(self._dialect, f"on{name}", None)) is None:
                    raise exceptions.NotImplementedError(f"this charger does not do {request.action}")
                await messages.validate_payload(request, self._station.firmware.version)
                self._station.watch()
                reply = request.create_call_result(handler(request.payload))
            except exceptions.OCPPError as error:
                reply = request.create_call_error(type(error)(error.description))
            if delay := self._station.faults.get("delay"):
                await asyncio.sleep(delay.delay_s)
            await self._socket.send(reply.to_json())
