"""One charger's WebSocket: OCPP-J calls in both directions, and the limits on what it may send.

The `ocpp` library frames the messages. Its `ChargePoint` class is not used, because that leaves bad
JSON unanswered, fails an answer that has one unknown key, and queues answers that nobody asked for.
"""

import asyncio
import contextlib
import logging
import re
import time
from collections.abc import Callable
from itertools import count
from typing import Any

from ocpp.exceptions import OCPPError  # type: ignore[import-untyped, unused-ignore]
from ocpp.messages import Call, CallError, CallResult, unpack  # type: ignore[import-untyped, unused-ignore]
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

Payload = dict[str, Any]
Answerer = Callable[[str, Payload], Payload | None]
"""Given an action and its payload, the answer, or None for an action that is not supported."""

MOST_BYTES = 256 * 1024
MESSAGES_PER_S = 20
"""In real seconds, however fast a demo's clock runs. Answers to cobatt's own calls do not count."""
_BURST = 2 * MESSAGES_PER_S
_KEPT_WHILE_OFFLINE = {"MeterValues", "StartTransaction", "StopTransaction", "TransactionEvent"}
_OPENING = re.compile(r'\s*\[\s*([234])\s*,\s*"([^"\\]{1,36})"')
_PING_S = 2.0
_HURRIED_S = 3.0

log = logging.getLogger(__name__)


class Unanswered(Exception):
    """The charger let a call time out. It may still have acted on it."""


class Link:
    def __init__(self, socket: ServerConnection, name: str, timeout_s: Callable[[], float]) -> None:
        self.name = name
        self.round_trip_s = 0.0
        """Real seconds that the last answered call took."""
        self.cut_short = False
        """Whether a call was given up early, to let a limit through."""
        self._can_wait: tuple[asyncio.Timeout, float] | None = None
        self._socket, self._timeout_s = socket, timeout_s
        self._ids = count(time.time_ns() // 1000)
        self._awaited: dict[str, asyncio.Future[Payload]] = {}
        self._calls: asyncio.Queue[Call | CallError] = asyncio.Queue()
        self._allowance, self._counted_at = float(_BURST), time.monotonic()
        self._malformed = "FormatViolation" if socket.subprotocol == "ocpp2.0.1" else "FormationViolation"

    async def call(self, action: str, payload: Payload) -> Payload:
        """The answer. An error is an empty one, or the status `NotSupported`. Make one call at a time."""
        call, began = Call(str(next(self._ids)), action, payload), time.monotonic()
        answer = self._awaited[call.unique_id] = asyncio.Future[Payload]()
        try:
            async with asyncio.timeout(self._timeout_s()) as timeout:
                due = timeout.when()
                if action != "SetChargingProfile":
                    self._can_wait = timeout, asyncio.get_running_loop().time() + _HURRIED_S
                await self._socket.send(call.to_json())
                await answer
        except TimeoutError:
            self.cut_short |= timeout.when() != due
            raise Unanswered(action) from None
        finally:
            self._can_wait = None
            self._awaited.pop(call.unique_id, None)
        self.round_trip_s = time.monotonic() - began
        # Some chargers list their password, or their Wi-Fi's, among their settings.
        shown = "answered" if action == "GetConfiguration" else answer.result()
        log.debug("%s %s: %s", action, payload, shown, extra={"charger": self.name})
        return answer.result()

    def hurry(self) -> None:
        """A cut is waiting, so a call that sets no limit gets less time."""
        if self._can_wait:
            (timeout, sooner), self._can_wait = self._can_wait, None
            if not timeout.expired():
                timeout.reschedule(min(sooner, timeout.when() or sooner))

    async def read(self) -> None:
        """Take in messages until the charger hangs up or floods."""
        while True:
            text = (await self._socket.recv(decode=False)).decode(errors="replace")
            message = _parse(text)
            if self._resolve(message):
                continue
            if not self._is_allowed():
                log.warning("a charger flooded the gateway, and was dropped", extra={"charger": self.name})
                return await self.close(f"over {MESSAGES_PER_S} messages a second")
            if isinstance(message, Call):
                self._calls.put_nowait(message)
            elif isinstance(message, str):
                self._calls.put_nowait(CallError(message, self._malformed, "Not a valid OCPP-J call", {}))
            await asyncio.sleep(0)  # Frames that are already buffered would never let other tasks run.

    async def answer(self, answerer: Answerer) -> None:
        """Answer the charger's calls, in order, for ever."""
        while True:
            message = await self._calls.get()
            if isinstance(message, Call):
                if message.action in _KEPT_WHILE_OFFLINE and self._allowance < _BURST / 2:
                    # A backlog comes as fast as it is answered, so this keeps it from being a flood.
                    await asyncio.sleep(1.25 / MESSAGES_PER_S)
                payload = answerer(message.action, message.payload)
                message = (
                    CallError(message.unique_id, "NotImplemented", "cobatt has no use for this action", {})
                    if payload is None
                    else message.create_call_result(payload)
                )
            await self._socket.send(message.to_json())

    @property
    def is_open(self) -> bool:
        return not self._socket.transport.is_closing()

    async def is_alive(self) -> bool:
        with contextlib.suppress(TimeoutError, ConnectionClosed):
            async with asyncio.timeout(_PING_S):
                await (await self._socket.ping())
                return True
        return False

    async def close(self, reason: str) -> None:
        await self._socket.close(CloseCode.POLICY_VIOLATION, reason)

    def abort(self) -> None:
        self._socket.transport.abort()

    def _resolve(self, message: object) -> bool:
        """Hand an answer to the call that waits for it."""
        if not isinstance(message, CallResult | CallError):
            return False
        answer = self._awaited.pop(message.unique_id, None)
        if answer and not answer.done():
            answer.set_result(message.payload if isinstance(message, CallResult) else _refusal(message))
        return answer is not None

    def _is_allowed(self) -> bool:
        now = time.monotonic()
        self._allowance = min(self._allowance + (now - self._counted_at) * MESSAGES_PER_S, _BURST) - 1
        self._counted_at = now
        return self._allowance >= 0 and self._calls.qsize() < _BURST


def _parse(text: str) -> Call | CallResult | CallError | str:
    """A message, or else the id under which to refuse it. A broken answer counts as an empty one."""
    try:
        message: Call | CallResult | CallError = unpack(text)
    except (OCPPError, ValueError, RecursionError):
        opening = _OPENING.match(text)
        if opening and opening[1] != "2":
            return CallResult(opening[2], {})
        return opening[2] if opening else "-1"
    if not isinstance(message.unique_id, str | int):
        return "-1"
    if isinstance(message, Call) and not isinstance(message.action, str):
        return str(message.unique_id)
    if not isinstance(message, Call):
        message.unique_id = str(message.unique_id)
    if not isinstance(message, CallError):
        message.payload = fields(message.payload)
    return message


def _refusal(error: CallError) -> Payload:
    return {"status": "NotSupported"} if error.error_code in ("NotImplemented", "NotSupported") else {}


def fields(value: object) -> Payload:
    """What should be a JSON object. Anything else is an empty one."""
    return value if isinstance(value, dict) else {}


def entries(value: object) -> list[Payload]:
    """What should be a list of JSON objects, without whatever is not one."""
    return [entry for entry in (value if isinstance(value, list) else [value]) if isinstance(entry, dict)]


def word(value: object) -> str:
    """What should be one of the protocol's names, in lower case, since chargers differ in that."""
    return str(value).strip().lower() if isinstance(value, str | bool | int) else ""


def whole(value: object) -> int | None:
    """What should be a whole number that is not negative, though it may come as text."""
    text = word(value)
    return int(text) if text.isascii() and text.isdigit() and len(text) <= 10 else None
