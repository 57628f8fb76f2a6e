"""Runs the steps of deploy/Dockerfile with no container engine, and then the server that they made.

    sudo .venv/bin/python scripts/image_steps.py /usr/bin/python3

The argument stands in for the base image's Python, and any user must be able to run it. The image's folders are
moved under a temporary one. The server runs as the image's user, who can write to none of them, once for each set
of kernels. It fails if the server compiles a kernel, or is not ready in time. Then the kernels are timed against
ones compiled for this very CPU.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
READY_SECONDS = 3.0
NOTHING_COMPILES = """
from numba.core import event
from queuecast_server.warm_up import warm_up
with event.install_recorder("numba:compile") as compiled:
    warm_up()
assert not compiled.buffer, "a kernel was compiled, and not read from the image"
"""
TIMES = """
import time, timeit
from queuecast_solver import Demand, JobClass, Method, Network, Station, solve
for classes, jobs, stations, servers in (1, 100_000, 100, 1), (3, 100, 20, 1), (2, 200, 10, 8):
    demands = [{f"s{i}": Demand(0.01 + (7 * i + 3 * r) % 11 / 100) for i in range(stations)} for r in range(classes)]
    users = [JobClass(f"c{r}", each, population=jobs, think_time=1.0) for r, each in enumerate(demands)]
    network = Network([Station(name, servers=servers) for name in demands[0]], users)
    best = min(timeit.repeat(lambda: solve(network, method=Method.MVA), timer=time.thread_time, number=1, repeat=60))
    print(f"  {classes} x {jobs} jobs, {stations} stations of {servers}: {1000 * best:.1f} ms")
"""


def instructions(root: Path) -> list[tuple[str, str]]:
    text = (ROOT / "deploy/Dockerfile").read_text().replace("\\\n", " ")
    text = re.sub(r"(?<![\w.])/(opt|src)\b", rf"{root}/\1", text)
    return re.findall(r"^([A-Z]+) (.*)", text, re.MULTILINE)


def copy_context(to: Path) -> None:
    """What .dockerignore lets in."""
    for name in re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        (to / name).parent.mkdir(parents=True, exist_ok=True)
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, to / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, to / name)


def build(root: Path, python: str) -> tuple[list[str], dict[str, str], int]:
    """The image's command, environment and user."""
    subprocess.run([python, "-m", "venv", root / "base"], check=True)
    copy_context(root / "src")
    env, last = {"PATH": f"{root}/base/bin:/usr/bin:/bin"}, {}
    for verb, rest in instructions(root):
        last[verb] = rest
        if verb == "ENV":
            env |= dict(pair.split("=", 1) for pair in shlex.split(rest.replace("$PATH", env["PATH"])))
        elif verb == "RUN" and last["FROM"].endswith("AS build"):  # The last stage's would change the stand-in.
            print(f"RUN {' '.join(rest.split())}", flush=True)
            subprocess.run(["sh", "-c", rest], cwd=root / "src", env=os.environ | env, check=True)
    shutil.rmtree(root / "src")
    return json.loads(last["ENTRYPOINT"]) + json.loads(last["CMD"]), env, int(last["USER"].partition(":")[0])


def seconds_to_ready(command: list[str], env: dict[str, str], user: int) -> float:
    env = env | {"QUEUECAST_LISTEN": "127.0.0.1:0", "QUEUECAST_METRICS_LISTEN": "127.0.0.1:0"}
    as_user = {"user": user, "group": user, "extra_groups": [], "cwd": "/", "text": True}
    started = time.monotonic()
    with subprocess.Popen(command, env=env, stderr=subprocess.PIPE, **as_user) as server:
        try:
            serving = next(event for event in map(json.loads, server.stderr) if event["event"] == "serving")
            seconds = time.monotonic() - started
            solve = [command[0], "solve", "-", "--server", serving["address"]]
            shop = (ROOT / "examples/shop.yaml").read_text()
            subprocess.run(solve, input=shop, env=env, stdout=subprocess.DEVNULL, check=True, **as_user)
        finally:
            server.terminate()
            server.communicate()
    if server.returncode:
        sys.exit(f"The server ended with status {server.returncode}.")
    return seconds


def python_in_image(program: str, env: dict[str, str], user: int) -> str:
    as_user = {"user": user, "group": user, "extra_groups": [], "cwd": "/", "text": True}
    return subprocess.check_output(["python", "-c", program], env=env | {"OPENBLAS_NUM_THREADS": "1"}, **as_user)


def main() -> None:
    if len(sys.argv) != 2 or os.geteuid():
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        command, env, user = build(Path(folder), sys.argv[1])
        cpus = ["generic", "x86-64-v3"] if os.uname().machine == "x86_64" else ["generic"]
        kernels = {cpu: env | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""} for cpu in cpus}
        for each in kernels.values():
            python_in_image(NOTHING_COMPILES, each, user)
        for name, choice in ("the entry point's choice of", {}), ("generic", {"NUMBA_CPU_NAME": "generic"}):
            seconds = min(seconds_to_ready(command, env | choice, user) for _ in range(3))
            print(f"With {name} kernels: ready in {seconds:.2f} s, the best of three")
            if seconds > READY_SECONDS:
                sys.exit(f"That is over {READY_SECONDS:g} s.")
        for cpu, each in (kernels | {"this CPU": env}).items():
            print(f"Kernels for {cpu}:\n{python_in_image(TIMES, each, user)}", end="")


if __name__ == "__main__":
    main()
