"""Real processes for tests, and waiting on conditions."""

import asyncio
import inspect
import os
import socket
import subprocess
import sys
import time

COBATT = [sys.executable, "-m", "cobatt_services"]


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def environment(**variables):
    """This process's environment without its COBATT_* settings, plus `variables`."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("COBATT_")}
    return kept | {name: str(value) for name, value in variables.items()}


def cobatt(*arguments, timeout=120, **variables):
    """Run a command to its end."""
    command = [*COBATT, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=timeout, env=environment(**variables)
    )


def wait_until(condition, seconds=60):
    """The first truthy value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not true after {seconds} s"
        time.sleep(0.05)
    return value


async def eventually(condition, seconds=60):
    """`wait_until` for async tests; `condition` may be a coroutine function."""
    deadline = time.monotonic() + seconds
    while True:
        value = condition()
        if value := (await value if inspect.isawaitable(value) else value):
            return value
        assert time.monotonic() < deadline, f"still not true after {seconds} s"
        await asyncio.sleep(0.02)
