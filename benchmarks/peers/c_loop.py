"""Compiles loop.c for this machine and calls it."""

import ctypes
import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.models import Answer, Model, require
from benchmarks.timing import timed

COMPILER = "cc"
LANES = (4, 8)  # Which vector width is faster depends on the machine and on the number of stations.


@cache
def _library(lanes: int) -> ctypes.CDLL:
    with TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("loop.c"), f"{folder}/loop.so"
        flags = "-O3", "-march=native", "-shared", "-fPIC", "-Wno-psabi", f"-DLANES={lanes}"
        subprocess.run([COMPILER, *flags, source, "-o", built], check=True)
        return ctypes.CDLL(built)


def solve(model: Model, lanes: int) -> tuple[float, Answer]:
    require(set(model.servers) == {1}, "the C loop is for single servers")
    stations, classes = len(model.servers), len(model.populations)
    throughput, queue_length = (ctypes.c_double * classes)(), (ctypes.c_double * stations)()
    seconds, failed = timed(
        _library(lanes).mva,
        ctypes.c_long(stations),
        ctypes.c_long(classes),
        (ctypes.c_double * (classes * stations))(*(time for row in model.demand for time in row)),
        (ctypes.c_long * classes)(*model.populations),
        (ctypes.c_double * classes)(*model.think_time),
        throughput,
        queue_length,
    )
    require(not failed, "the C loop ran out of memory")
    return seconds, Answer(list(throughput), list(queue_length))
