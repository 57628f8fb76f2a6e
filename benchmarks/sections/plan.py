"""Plan over gRPC: 20 stations of unequal costs, and a response time of at most 1.5 times that with no queueing."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from random import Random
from statistics import median

from benchmarks import calls
from benchmarks.markdown import duration, table, verdict
from benchmarks.models import Model, require, seeded
from benchmarks.server import serving
from benchmarks.timing import timed
from queuecast import Client, v1

_RATE, _USERS, _THINK_TIME = 100.0, 500, 4.0
_MODEL = replace(seeded(20, [_USERS]), think_time=[_THINK_TIME])
_TARGETS = {None: 0.02, 0.95: 0.2}  # Seconds, by percentile.
_DIMENSIONS = {"replicas": v1.Dimension.DIMENSION_REPLICAS, "servers": v1.Dimension.DIMENSION_SERVERS}


def run() -> Iterator[str]:
    with serving() as server, Client(server.address, timeout=calls.DEADLINE) as client:
        rows = [_row(client, *each) for each in itertools.product(("open", "closed"), _DIMENSIONS, _TARGETS)]
    header = "Network", "Scales", "Objective", "Units", "Cost over its bound", "Over gRPC", "Target", "Met"
    note = f"Open is {_RATE:g} requests a second, and closed {_USERS} users who think for {_THINK_TIME:g} s."
    yield table("Plan, 20 stations", header, rows, note)


def _row(client: Client, kind: str, dimension: str, percentile: float | None) -> tuple[object, ...]:
    rng, percentiles = Random(0), [percentile] if percentile else []

    def response_time(network: v1.Network) -> float:
        (result,) = client.solve(network, percentiles=percentiles).solution.classes
        return result.percentiles[0].response_time if percentile else result.response_time

    unqueued = _network(replace(_MODEL, servers=[_USERS] * len(_MODEL.servers)), kind)
    objective = v1.Objective(max_response_time=1.5 * response_time(unqueued), percentile=percentile)
    scalable = [
        v1.Scalable(station=s.name, dimension=_DIMENSIONS[dimension], cost=rng.uniform(1, 5)) for s in unqueued.stations
    ]
    times = []
    for _ in range(9):
        network = _network(_MODEL.perturbed(), kind)
        seconds, plan = timed(client.plan, network, [objective], scalable=scalable)
        times.append(seconds)
    counts = {allocation.station: allocation.count for allocation in plan.allocations}
    for station in network.stations:
        setattr(station, dimension, counts[station.name])
    met = plan.feasible and response_time(network) <= objective.max_response_time * (1 + 1e-9)
    require(met, f"the plan for {dimension} of the {kind} network misses its objective")
    seconds, target = median(times), _TARGETS[percentile]
    gap = "proved optimal" if plan.optimal else f"{plan.cost / plan.cost_lower_bound - 1:.1%}"
    judged = duration(seconds), f"< {1000 * target:g} ms", verdict(seconds < target)
    return kind, dimension, f"p{100 * percentile:g}" if percentile else "mean", sum(counts.values()), gap, *judged


def _network(model: Model, kind: str) -> v1.Network:
    network = model.message()
    if kind == "open":
        network.classes[0].arrival_rate, network.classes[0].think_time = _RATE, 0
    return network
