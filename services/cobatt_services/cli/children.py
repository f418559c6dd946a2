"""Child processes that are restarted when they die, and the embedded server as one of them."""

import contextlib
import ctypes
import fcntl
import logging
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from cobatt.bus.embedded import server_command
from cobatt.errors import InputError

_PR_SET_PDEATHSIG = 1

log = logging.getLogger(__name__)


class Child:
    def __init__(self, name: str, command: list[str], environment: Mapping[str, str] | None = None) -> None:
        self.name = name
        self._command, self._environment = command, environment
        self._pause_s = 0.0
        self._restart_at: float | None = None
        self._start()

    def tend(self) -> None:
        """Restart it if it has died, more slowly each time it dies young. Status 2 is bad input."""
        status = self.process.poll()
        if status is None:
            return
        if status == 2:
            raise InputError(f"the {self.name} refused to start, for the reason above")
        if self._restart_at is None:
            young = time.monotonic() - self._started < 5
            self._pause_s = min(2 * self._pause_s + 0.25, 3.0) if young else 0.0
            self._restart_at = time.monotonic() + self._pause_s
            log.error("the %s ended with status %d, and will be restarted", self.name, status)
        if time.monotonic() >= self._restart_at:
            self._start()

    def _start(self) -> None:
        # A session of its own keeps Ctrl-C from reaching it, so that things stop in the right order.
        self.process = subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
            preexec_fn=_end_with_parent if sys.platform == "linux" else None,
        )
        self._started = time.monotonic()
        self._restart_at = None


def stop_all(children: list[Child], patience_s: float = 15.0) -> None:
    for child in children:
        child.process.terminate()
        child.process.send_signal(signal.SIGCONT)
    deadline = time.monotonic() + patience_s
    for child in children:
        try:
            child.process.wait(max(0.0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            log.error("the %s did not stop, and was killed", child.name)
            child.process.kill()
            child.process.wait()


class InUse(InputError):
    def __init__(self, data_dir: Path) -> None:
        super().__init__(f"{data_dir} is in use by another cobatt; stop it, or give another --data-dir")
        self.url = (data_dir / "url").read_text()


@contextlib.contextmanager
def embedded_server(data_dir: Path) -> Iterator[tuple[Child, str]]:
    """The server on `data_dir` and its URL, which is also in the file `url` there while it runs."""
    try:
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        marker = (data_dir / "url").open("a")
    except OSError as error:
        raise InputError(f"--data-dir {data_dir} cannot be used: {error.strerror}") from None
    # The socket is elsewhere because its path may be only about a hundred bytes long.
    with marker, tempfile.TemporaryDirectory(prefix="cobatt-") as folder:
        try:
            fcntl.flock(marker, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUse(data_dir) from None
        socket = Path(folder) / "bus"
        marker.truncate(0)
        print(f"unix://{socket}", end="", file=marker, flush=True)
        server = Child("embedded server", server_command(data_dir.resolve(), socket))
        try:
            yield server, f"unix://{socket}"
        finally:
            stop_all([server])


def _end_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
