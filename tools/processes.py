"""Child processes that end with their parent, and ports for them to listen on."""

import random
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

# Below the range from which the system numbers outgoing connections, so a port stays free across a restart.
PORTS = range(10_000, 32_000)
_ports_given: set[int] = set()


def free_port() -> int:
    while True:
        port = random.SystemRandom().choice(PORTS)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _ports_given:
            _ports_given.add(port)
            return port


class Child:
    """A process whose output goes to `log`, and which is killed if this one dies, even by SIGKILL."""

    def __init__(self, command: Sequence[str | Path], log: Path, **options: Any) -> None:
        self.log = log
        with log.open("w") as output:
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            self.process: subprocess.Popen[bytes] = subprocess.Popen(command, **streams | options)
        self.pid = self.process.pid
        # The guard's `read` fails only if its pipe closes with no line in it, that is, if we die before `kill`.
        guard = ["sh", "-c", f"read released || kill -9 {self.pid}"]
        self._guard = subprocess.Popen(guard, stdin=subprocess.PIPE, start_new_session=True)

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def wait_until(self, condition: Callable[[], object], timeout_s: float = 180, every_s: float = 0.05) -> None:
        deadline = time.monotonic() + timeout_s
        while True:
            was_running = self.running
            if condition():
                return
            if not was_running or time.monotonic() > deadline:
                fate = f"was not ready in {timeout_s} s" if was_running else f"exited with {self.process.returncode}"
                raise RuntimeError(f"{self.process.args!r} {fate}:\n{self.output()[-4000:]}")
            time.sleep(every_s)

    def stop(self, timeout_s: float = 60) -> int:
        """Ends it by SIGTERM, and returns its exit status."""
        self.process.terminate()
        try:
            return self.process.wait(timeout_s)
        finally:
            self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        if self._guard.returncode is None:
            self._guard.communicate(b"\n")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
