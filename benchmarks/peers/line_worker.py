"""Runs in the peers' venv: solves the models on standard input with the function of LINE that is named."""

import json
import sys
import time
from importlib.metadata import version
from typing import Any

import numpy as np
from line_solver.api import pfqn  # type: ignore[import-not-found]


def solve(function: str, model: dict[str, Any]) -> list[float]:
    """The seconds, the throughputs and the queue lengths."""
    demand, servers = np.array(model["demand"]).T.copy(), np.array(model["servers"])
    jobs, think_time = np.array(model["populations"]), np.array(model["think_time"])
    started = time.perf_counter()
    if function == "pfqn_mva":
        throughput, _, queue, *_ = pfqn.pfqn_mva(demand, jobs, think_time)
    elif function == "pfqn_mvams":
        no_arrivals, replicas = np.zeros(len(jobs)), np.ones(len(servers))
        throughput, queue, *_ = pfqn.pfqn_mvams(no_arrivals, demand, jobs, think_time, replicas, servers)
    elif function == "pfqn_ncld":  # It gives normalizing constants, and so the throughput, but no queues.
        speeds = np.minimum(np.arange(1, jobs[0] + 1), servers[:, None])
        logs = [
            pfqn.pfqn_ncld(demand, n, think_time, speeds[:, : n[0]], {"method": "exact"}).lG for n in (jobs - 1, jobs)
        ]
        throughput, queue = np.exp(logs[0] - logs[1]), np.empty((0, 1))
    else:
        queue, *_, throughput, _ = pfqn.pfqn_linearizer(demand, jobs, think_time, ["PS"] * len(servers))
    return [time.perf_counter() - started, *np.ravel(throughput), *np.sum(queue, axis=1)]


task = json.load(sys.stdin)
print("version", version("line-solver"))
for each in task["models"]:
    print("answer", *(repr(float(figure)) for figure in solve(task["function"], each)))
