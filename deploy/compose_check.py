"""Build and start docker-compose.yml, use it as an owner would, and tear it down.

It needs only Python and $COMPOSE (default `docker compose`). It runs as a project of its own on a free
port, so a running demo and its volume are left alone.
"""

import json
import os
import secrets
import shlex
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

HOME = "/v1/sites/demo/homes/h01"
PORTLESS_SERVICES = ("simulator", "gateway", "forecaster", "optimizer", "virtualizer")
PATIENCE_S = 180


class Failed(Exception):
    pass


class Stack:
    def __init__(self) -> None:
        with socket.socket() as listener:
            listener.bind(("127.0.0.1", 0))
            self.port = listener.getsockname()[1]
        self.token = secrets.token_urlsafe(24)
        self._command = [*shlex.split(os.environ.get("COMPOSE") or "docker compose"), "-p", "cobattcheck"]
        self._environment = {name: v for name, v in os.environ.items() if not name.startswith("COBATT_")}
        self._environment |= {"COBATT_PORT": str(self.port), "COBATT_OPERATOR_TOKEN": self.token}
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def compose(self, *arguments: str, check: bool = True) -> str:
        """Standard output. The rest is shown only on failure, since podman-compose echoes the token."""
        done = subprocess.run(
            [*self._command, *arguments],
            cwd=Path(__file__).resolve().parents[1],
            env=self._environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if check and done.returncode:
            raise Failed(
                f"compose {' '.join(arguments)} exited {done.returncode}:\n{done.stdout}{done.stderr}"
            )
        return done.stdout if check else done.stdout + done.stderr

    def succeeds(self, service: str, script: str) -> bool:
        """Judged by output, since podman-compose drops the exit status (and echoes the command)."""
        return "status=0" in self.compose("exec", "-T", service, "sh", "-c", f"{script}; echo status=$?")

    def call(self, method: str, path: str, body: Any = None, token: str | None = None) -> Any:
        request = urllib.request.Request(
            f"http://127.0.0.1:{self.port}{path}",
            None if body is None else json.dumps(body).encode(),
            {"Authorization": f"Bearer {token or self.token}", "Content-Type": "application/json"},
            method=method,
        )
        with self._opener.open(request, timeout=10) as answer:
            return json.load(answer)


def wait_for(what: str, condition: Callable[[], object]) -> None:
    deadline, last_error = time.monotonic() + PATIENCE_S, ""
    while time.monotonic() < deadline:
        try:
            if condition():
                print(f"ok: {what}", flush=True)
                return
        except (OSError, Failed) as error:
            last_error = f" ({error})"
        time.sleep(0.5)
    raise Failed(f"not true after {PATIENCE_S} s: {what}{last_error}")


def slows_a_car(stack: Stack) -> bool:
    homes = [home for home in stack.call("GET", "/v1/sites/demo")["homes"] if home.get("charger")]
    cars = [stack.call("GET", f"/v1/sites/demo/homes/{home['id']}/charging") for home in homes]
    return any(car["power_kw"] and car["held_back_kwh"] > 0.2 for car in cars)


def change_as_an_owner(stack: Stack) -> None:
    owner = stack.call("POST", "/v1/tokens", {"role": "owner", "site": "demo", "home": "h01"})["token"]

    def home() -> Any:
        return stack.call("GET", HOME, token=owner)

    wait_for("h01 retains half its battery", lambda: abs(home()["retained"]["capacity_kwh"] - 6.75) < 0.01)
    now = datetime.fromisoformat(stack.call("GET", "/v1/sites/demo/status")["time"].replace("Z", "+00:00"))
    until = (now + timedelta(hours=12)).isoformat()
    change = {"fraction": 1.0, "mode": "manual", "power_kw": 3.3, "until": until}
    stack.call("PATCH", f"{HOME}/retained", change, owner)
    wait_for("h01 retains all of it", lambda: abs(home()["retained"]["capacity_kwh"] - 13.5) < 0.01)
    wait_for(
        "its battery charges at the owner's 3.3 kW", lambda: abs(home()["battery"]["power_kw"] - 3.3) < 0.1
    )


def check(stack: Stack) -> None:
    print("building the image", flush=True)
    stack.compose("build")
    stack.compose("up", "-d")
    wait_for("the control loop is ready", lambda: stack.call("GET", "/readyz"))
    wait_for("there is a plan", lambda: stack.call("GET", "/v1/sites/demo/status")["plan_age_s"] is not None)
    wait_for("a car charges, slowed by its charger", partial(slows_a_car, stack))
    change_as_an_owner(stack)
    wait_for("the API is not root", partial(stack.succeeds, "api", "test $(id -u) -ne 0"))
    for service in PORTLESS_SERVICES:
        health = partial(stack.succeeds, service, f"python /opt/cobatt/healthy.py {service}")
        wait_for(f"the {service} passes its health check", health)
    absent = "! python /opt/cobatt/healthy.py gateway"
    wait_for("that check fails where its service is absent", partial(stack.succeeds, "api", absent))
    stack.compose("down")
    stack.compose("up", "-d")
    wait_for("new containers are ready", lambda: stack.call("GET", "/readyz"))
    wait_for(
        "the volume kept the owner's choice", lambda: stack.call("GET", f"{HOME}/retained")["fraction"] == 1
    )


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    stack = Stack()
    try:
        stack.compose("down", "-v", check=False)
    except FileNotFoundError as error:
        print(
            f"failed: there is no {error.filename}; set COMPOSE, as in COMPOSE=podman-compose",
            file=sys.stderr,
        )
        return 1
    try:
        check(stack)
    except (Failed, OSError) as error:
        for service in ("bus", *PORTLESS_SERVICES, "api"):
            print(stack.compose("logs", "--tail", "30", service, check=False), file=sys.stderr)
        print(f"failed: {error}", file=sys.stderr)
        return 1
    finally:
        stack.compose("down", "-v", check=False)
    return 0


if __name__ == "__main__":
    sys.exit(main())
