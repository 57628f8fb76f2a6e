"""How long a server takes to start, and how much memory it then holds."""

from collections.abc import Iterator
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.markdown import duration, mebibytes, table
from benchmarks.server import serving


def run() -> Iterator[str]:
    with TemporaryDirectory() as kernels:
        cold, *warm = (_start(kernels) for _ in range(4))
    rows = [
        ("Cold: it compiles the kernels", duration(cold[0]), mebibytes(cold[1])),
        ("Warm: it loads them", duration(median(t for t, _ in warm)), mebibytes(median(size for _, size in warm))),
    ]
    yield table("Start-up", ("Start", "From the command to SERVING", "Resident memory"), rows)


def _start(kernels: str) -> tuple[float, int]:
    with serving(env={"NUMBA_CACHE_DIR": kernels}) as server:
        return server.start_up, server.resident()
