"""The networks together with their simulated figures, which simulated.json keeps."""

import json
import sys
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.accuracy.estimates import Estimate, estimates
from benchmarks.accuracy.networks import networks
from queuecast_solver import Network, solve

_FILE = Path(__file__).parents[1] / "simulated.json"
_VISITS = 350_000


@dataclass(frozen=True)
class Case:
    """`simulated` has, for each class, its throughput, response_time, p50, p95 and p99."""

    name: str
    family: str
    network: Network
    simulated: Sequence[Mapping[str, Estimate]]


def cases() -> list[Case]:
    """Those that have been simulated as they now stand."""
    kept = _read()
    return [
        Case(n.name, family, n, [{key: Estimate(*pair) for key, pair in c.items()} for c in kept[n.name]["classes"]])
        for family, n in networks()
        if _is_current(kept, n)
    ]


def update(afresh: bool) -> None:
    """Simulates the networks that are new or changed, or all of them."""
    kept = _read()
    for _, network in networks():
        if afresh or not _is_current(kept, network):
            print(f"simulating {network.name}", file=sys.stderr)
            kept[network.name] = {"checksum": _checksum(network), "classes": _simulated(network)}
            lines = [f"{json.dumps(n.name)}: {json.dumps(kept[n.name])}" for _, n in networks() if n.name in kept]
            _FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _simulated(network: Network) -> list[dict[str, Estimate]]:
    from benchmarks.accuracy.simulation import simulate  # Reading the kept figures does not need Ciw.

    solution = solve(network)
    visits = sum(station.throughput for station in solution.stations)
    seconds = float(f"{_VISITS / visits:.1g}")  # So coarse that tuning the solver seldom changes the run.
    return [
        estimates(requests, seconds, result.response_time if solution.exact else None)
        for requests, result in zip(simulate(network, seconds), solution.classes, strict=True)
    ]


def _read() -> dict[str, Any]:
    return dict(json.loads(_FILE.read_text())) if _FILE.exists() else {}


def _is_current(kept: dict[str, Any], network: Network) -> bool:
    return bool(network.name in kept and kept[network.name]["checksum"] == _checksum(network))


def _checksum(network: Network) -> int:
    stations = [(s.discipline.name, s.servers, s.replicas) for s in network.stations]
    loads = [(c.population, c.arrival_rate, c.think_time, c.priority, c.arrival_scv) for c in network.classes]
    demands = [(d.service_time, d.visits, d.scv) for c in network.classes for d in c.demands.values()]
    routes = [(r.from_station, r.to_station, r.probability) for r in network.routes]
    return zlib.crc32(json.dumps([stations, loads, demands, routes]).encode())
