"""Schweitzer's and Linearizer's errors against exact MVA, on seeded random networks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from random import Random
from statistics import mean

from benchmarks.markdown import table
from queuecast_solver import Demand, JobClass, Method, Network, Station, solve

_NETWORKS = 100
_SERVERS = (1, 2, 4, 8, 16)


@dataclass(frozen=True)
class Family:
    """`load` is what the users would ask of the bottleneck if they never queued, as a share of it: 1 is the knee."""

    name: str
    servers: Sequence[int] = (1,)
    replicas: Sequence[int] = (1,)
    speeds: bool = False
    mixed: bool = False
    uneven: bool = False
    load: tuple[float, float] = (0.3, 2.0)


FAMILIES = (
    Family("single servers"),
    Family("single servers, at the knee", load=(0.9, 1.1)),
    Family("1 to 16 servers", _SERVERS),
    Family("1 to 16 servers, at the knee", _SERVERS, load=(0.9, 1.1)),
    Family("replicas and servers", (1, 2, 4), replicas=(1, 2, 3, 5)),
    Family("speeds", speeds=True),
    Family("mixed, with servers", _SERVERS, mixed=True),
    Family("uneven classes, with servers", _SERVERS, uneven=True),
)


def network(family: Family, seed: int) -> Network:
    """Two to eight stations, and one to three closed classes."""
    rng = Random(f"{family.name} {seed}")
    stations = [_station(rng, family, f"s{i}") for i in range(rng.randint(2, 8))]
    capacity = {s.name: s.replicas * (s.speeds[-1] if s.speeds else s.servers) for s in stations}
    count, background = rng.randint(1, 3), rng.uniform(0.1, 0.5) * family.mixed
    populations = [rng.randint(2, (300, 80, 30)[count - 1]) for _ in range(count)]
    *closed, opened = [{name: rng.uniform(0.01, 0.1) * c for name, c in capacity.items()} for _ in range(count + 1)]
    if family.uneven:  # Demands span three decades, and some classes are tiny and never think.
        closed = [{name: time * 10 ** rng.uniform(-2, 0) for name, time in own.items()} for own in closed]
        populations = [max(round(n * 10 ** rng.uniform(-1.5, 0)), 1) for n in populations]
    fullest = max(
        sum(n * d[name] for n, d in zip(populations, closed, strict=True)) / c for name, c in capacity.items()
    )
    cycle = fullest / (1 - background) / rng.uniform(*family.load)
    classes = [
        JobClass(f"c{r}", _demands(own), population=n, think_time=max(cycle - sum(own.values()), 0))
        for r, (n, own) in enumerate(zip(populations, closed, strict=True))
    ]
    if family.uneven:
        classes = [replace(each, think_time=each.think_time * rng.choice((0, 0.5, 1, 2))) for each in classes]
    if family.mixed:
        rate = background / max(opened[name] / c for name, c in capacity.items())
        classes.append(JobClass("open", _demands(opened), arrival_rate=rate))
    return Network(stations, classes)


def summary() -> str:
    rows = []
    for family in FAMILIES:
        networks = [network(family, seed) for seed in range(_NETWORKS)]
        truths = [solve(each, method=Method.MVA).classes for each in networks]
        for method in (Method.LINEARIZER, Method.SCHWEITZER):
            throughput, response = [], []
            for seed, (each, truth) in enumerate(zip(networks, truths, strict=True)):
                for given, found, exact in zip(each.classes, solve(each, method=method).classes, truth, strict=True):
                    response.append((abs(found.response_time / exact.response_time - 1), seed))
                    if given.population:
                        throughput.append((abs(found.throughput / exact.throughput - 1), seed))
            rows.append((family.name, method.value, *_cells(throughput), *_cells(response)))
    header = ("Family", "Method", "Throughput, mean", "worst (seed)", "Response time, mean", "worst (seed)")
    note = f"Relative errors of each class, over {_NETWORKS} networks a family."
    return table("Approximate MVA against exact MVA", header, rows, note)


def _cells(errors: Sequence[tuple[float, int]]) -> tuple[str, str]:
    worst, seed = max(errors)
    return f"{mean(error for error, _ in errors):.2%}", f"{worst:.2%} ({seed})"


def _station(rng: Random, family: Family, name: str) -> Station:
    if not family.speeds:
        return Station(name, servers=rng.choice(family.servers), replicas=rng.choice(family.replicas))
    # The universal scalability law: speeds rise ever more slowly, and some fall again.
    contention, crosstalk = rng.uniform(0, 0.3), rng.choice((0, rng.uniform(0, 0.02)))
    jobs = range(1, rng.randint(2, 16) + 1)
    return Station(name, speeds=[n / (1 + contention * (n - 1) + crosstalk * n * (n - 1)) for n in jobs])


def _demands(times: dict[str, float]) -> dict[str, Demand]:
    return {name: Demand(time) for name, time in times.items()}
