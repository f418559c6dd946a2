"""What is done for every request: it is counted and timed, and its answer is kept out of caches."""

import time
from http import HTTPMethod

from prometheus_client import Counter, Histogram
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_REQUESTS = Counter("cobatt_api_requests", "Requests answered", ["method", "route", "status"])
_SECONDS = Histogram(
    "cobatt_api_request_seconds",
    "From a request to the start of its answer",
    buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5),
)


class Traffic:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began, status = time.perf_counter(), None

        async def watched(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers.setdefault("X-Content-Type-Options", "nosniff")
                headers.setdefault("Cache-Control", "no-store")
                _count(scope, status, began)
            await send(message)

        try:
            await self._app(scope, receive, watched)
        finally:
            if status is None and scope["type"] == "http":
                _count(scope, 500, began)


def _count(scope: Scope, status: int, began: float) -> None:
    # Labels come from fixed sets, so no caller can make the metrics grow.
    method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
    _REQUESTS.labels(method, getattr(scope.get("route"), "path", "other"), status).inc()
    _SECONDS.observe(time.perf_counter() - began)
