"""`cobatt demo` as a real process tree, with an operator's client."""

import subprocess
from contextlib import contextmanager, suppress
from datetime import datetime

import httpx
import psutil

from tests.support.processes import COBATT, environment, free_port, wait_until

TOKEN = "a-token-for-this-test-only"


@contextmanager
def running_demo(*flags):
    port = free_port()
    command = [*COBATT, "demo", "--port", str(port), *map(str, flags)]
    headers = {"Authorization": f"Bearer {TOKEN}"}
    with (
        subprocess.Popen(command, env=environment(COBATT_OPERATOR_TOKEN=TOKEN)) as demo,
        httpx.Client(
            base_url=f"http://127.0.0.1:{port}", headers=headers, trust_env=False, timeout=30
        ) as api,
    ):

        def ready():
            assert demo.poll() is None
            with suppress(httpx.TransportError):
                return api.get("/readyz").is_success

        try:
            wait_until(ready, 120)
            children = psutil.Process(demo.pid).children(recursive=True)
            yield api, children
        finally:
            demo.terminate()
    assert demo.returncode == 0
    assert not [child for child in children if child.is_running()]


def site_time(api):
    return datetime.fromisoformat(api.get("/v1/sites/demo/status").json()["time"]).timestamp()
