"""Running every service as a process of its own, until a signal stops them in a safe order."""

import contextlib
import os
import signal
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import httpx

from cobatt.bus.client import Bus
from cobatt.errors import InputError
from cobatt.site.model import Site
from cobatt_services.api.operator_token import ensure_operator_token
from cobatt_services.cli.children import Child, embedded_server, stop_all
from cobatt_services.cli.store import visit
from cobatt_services.runtime.listening import listen
from cobatt_services.runtime.logs import configure_logs
from cobatt_services.runtime.settings import Settings

SERVICES = ("optimizer", "api", "gateway", "virtualizer", "forecaster")
"""The slowest to start comes first."""
_EXPLAIN_AFTER_S = 30


class _Stop(BaseException):
    pass


def supervise(
    settings: Settings,
    data_dir: Path | None,
    *,
    sites: Sequence[Site] = (),
    demo_environment: Mapping[str, str] | None = None,
) -> None:
    """With no `data_dir` the data is temporary. A demo always has an embedded server of its own."""
    if "log_format" not in settings.model_fields_set and sys.stderr.isatty():
        settings = settings.model_copy(update={"log_format": "text", "log_level": "warning"})
    configure_logs("supervisor", "warning", settings.log_format)
    listen(settings.host, settings.port).close()
    demo = demo_environment is not None
    with contextlib.suppress(_Stop), contextlib.ExitStack() as stack:
        _on_signals(_raise_stop)
        server, url = None, None if demo else settings.redis_url
        if url is None:
            data_dir = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cobatt-")))
            server, url = stack.enter_context(embedded_server(data_dir))
        token = visit(url, lambda bus: _prepare(bus, settings, sites, demo), server)
        if token:
            print(f"Operator token (shown only this once): {token}", flush=True)
        environment = {**os.environ, **(demo_environment or {}), **_variables(settings, url)}
        children: list[Child] = []
        stack.callback(_stop_in_order, children)
        for name in (*SERVICES, *(("simulator",) if demo else ())):
            command = [
                sys.executable,
                "-P",
                "-m",
                "cobatt_services",
                "serve",
                name,
                "--parent",
                str(os.getpid()),
            ]
            children.append(Child(name, command, environment))
        _tend([*children, *([server] if server else [])], _address(settings))


async def _prepare(bus: Bus, settings: Settings, sites: Sequence[Site], demo: bool) -> str | None:
    if bus.clock.simulated and not demo:
        raise InputError("that store holds a demo, whose clock is not the real one; give another --data-dir")
    for site in sites:
        await bus.setups.apply_file(site, bus.clock.now(), settings.site_ids)
    return None if settings.operator_token else await ensure_operator_token(bus)


def _variables(settings: Settings, url: str) -> dict[str, str]:
    return {
        "COBATT_REDIS_URL": url,
        "COBATT_PORT": str(settings.port),
        "COBATT_OCPP_PORT": str(settings.ocpp_port),
        "COBATT_LOG_FORMAT": settings.log_format,
        "COBATT_LOG_LEVEL": settings.log_level,
    }


def _address(settings: Settings) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    return f"http://{f'[{host}]' if ':' in host else host}:{settings.port}"


def _tend(children: list[Child], address: str) -> None:
    ready, explain_at = False, time.monotonic() + _EXPLAIN_AFTER_S
    with httpx.Client(trust_env=False, timeout=1) as client:
        while True:
            for child in children:
                child.tend()
            if not ready:
                with contextlib.suppress(httpx.TransportError):
                    answer = client.get(f"{address}/readyz")
                    if ready := answer.is_success:
                        print(_banner(address), flush=True)
                    elif time.monotonic() > explain_at:
                        print(answer.json()["detail"], file=sys.stderr)
                        explain_at += _EXPLAIN_AFTER_S
            time.sleep(0.1)


def _banner(address: str) -> str:
    return (
        f"Ready. Open {address}/ and sign in with the operator token.\n"
        f"The API's docs are at {address}/docs. Ctrl-C releases the batteries and stops."
    )


def _stop_in_order(children: list[Child]) -> None:
    """The gateway goes first, while the bus and any simulated devices are still there to be released."""
    _on_signals(signal.SIG_IGN)
    stop_all([child for child in children if child.name == "gateway"])
    stop_all(children)


def _raise_stop(*_: object) -> None:
    _on_signals(signal.SIG_IGN)
    raise _Stop


def _on_signals(handler: "signal._HANDLER") -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, handler)
