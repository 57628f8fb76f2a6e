"""A real `queuecast serve` on loopback, and its memory as Linux reports it."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

_PATIENCE = 300  # Seconds, with room to compile on a busy machine.


@dataclass(frozen=True)
class Server:
    address: str
    pid: int
    start_up: float  # Seconds from the command to SERVING.

    def resident(self) -> int:
        return self._bytes("VmRSS")

    def peak(self) -> int:
        return self._bytes("VmHWM")

    def reset_peak(self) -> None:
        Path(f"/proc/{self.pid}/clear_refs").write_text("5")

    def _bytes(self, field: str) -> int:
        (kibibytes,) = re.findall(rf"{field}:\s*(\d+) kB", Path(f"/proc/{self.pid}/status").read_text())
        return 1024 * int(kibibytes)


@contextmanager
def serving(*flags: str, env: Mapping[str, str] | None = None) -> Iterator[Server]:
    """With the default settings, but for `flags` and free ports."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("QUEUECAST_")}
    ports = "--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0"
    command = [sys.executable, "-m", "queuecast_cli", "serve", *ports, *flags]
    with TemporaryDirectory() as folder, (log := Path(folder, "log")).open("wb") as output:
        started = time.perf_counter()
        with subprocess.Popen(command, env={**inherited, **(env or {})}, stdout=output, stderr=output) as process:
            try:
                while not (address := _address(log)):
                    if process.poll() is not None or time.perf_counter() > started + _PATIENCE:
                        raise SystemExit(f"the server did not start:\n{log.read_text()}")
                    time.sleep(0.01)
                yield Server(address, process.pid, time.perf_counter() - started)
            finally:
                process.kill()


def _address(log: Path) -> str:
    events = [json.loads(line) for line in log.read_text().split("\n")[:-1] if line.startswith("{")]
    return next((event["address"] for event in events if event["event"] == "serving"), "")
