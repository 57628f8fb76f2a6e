"""Closed networks as plain arrays, which every solver can take, and their answers."""

import itertools
import math
from dataclasses import dataclass, replace
from random import Random
from typing import Self

from queuecast import v1
from queuecast_server.wire.network import network_message
from queuecast_solver import Demand, JobClass, Network, Solution, Station

_NUDGES = itertools.count(1)


@dataclass(frozen=True)
class Model:
    """`demand` is by class, then by station."""

    demand: list[list[float]]
    servers: list[int]
    populations: list[int]
    think_time: list[float]

    def perturbed(self) -> Self:
        """New to every cache, with one service time changed in its last digits."""
        first, *others = self.demand
        return replace(self, demand=[[first[0] + math.ulp(first[0]) * next(_NUDGES), *first[1:]], *others])

    def network(self) -> Network:
        classes = [
            JobClass(f"c{r}", {f"s{i}": Demand(time) for i, time in enumerate(row)}, population, think_time=think_time)
            for r, (row, population, think_time) in enumerate(
                zip(self.demand, self.populations, self.think_time, strict=True)
            )
        ]
        return Network([Station(f"s{i}", servers=count) for i, count in enumerate(self.servers)], classes)

    def message(self) -> v1.Network:
        return network_message(self.network())


def seeded(
    stations: int, populations: list[int], servers: tuple[int, int] = (1, 1), load: float = 1.0, seed: int = 0
) -> Model:
    """`load` is what the users would ask of the bottleneck if they never queued, as a share of it: 1 is the knee."""
    rng = Random(seed)
    counts = [rng.randint(*servers) for _ in range(stations)]
    demand = [[rng.uniform(0.01, 0.1) * count for count in counts] for _ in populations]
    fullest = max(
        sum(n * row[i] for n, row in zip(populations, demand, strict=True)) / count for i, count in enumerate(counts)
    )
    return Model(demand, counts, populations, [max(fullest / load - sum(row), 1.0) for row in demand])


@dataclass(frozen=True)
class Answer:
    """Each class's throughput, and each station's queue length."""

    throughput: list[float]
    queue_length: list[float]

    @classmethod
    def of(cls, solution: Solution | v1.Solution) -> Self:
        return cls([c.throughput for c in solution.classes], [s.queue_length for s in solution.stations])

    def error(self, truth: Self) -> float:
        """The largest relative one, which is infinite if a figure is not a number."""
        pairs = zip(self.throughput + self.queue_length, truth.throughput + truth.queue_length, strict=True)
        return max(abs(found / true - 1) if math.isfinite(found) else math.inf for found, true in pairs)


def require(condition: object, problem: str) -> None:
    """A time for a wrong answer, or for other work than its row names, is never reported."""
    if not condition:
        raise SystemExit(f"check failed: {problem}")


def require_agreement(found: Answer, truth: Answer, who: str, tolerance: float = 1e-9) -> None:
    error = found.error(truth)
    require(error <= tolerance, f"{who} differ by {error:.2g}, and may by {tolerance:g}")


def require_conserved(model: Model, answer: Answer) -> None:
    """Where no peer can give an answer, every job must at least be queueing or thinking."""
    thinking = sum(rate * time for rate, time in zip(answer.throughput, model.think_time, strict=True))
    found, jobs = thinking + sum(answer.queue_length), sum(model.populations)
    require(math.isclose(found, jobs, rel_tol=1e-6), f"an answer accounts for {found} of {jobs} jobs")
