"""The steady state of a network, with names. The fields are those of the schema."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from queuecast_solver.arrays import Floats, totals
from queuecast_solver.methods.caching import CacheOutcome
from queuecast_solver.methods.choice import Solved
from queuecast_solver.methods.means import Columns, Method, bottleneck_of


@dataclass(frozen=True)
class Percentile:
    """`fraction` of the requests take no longer than `response_time`."""

    fraction: float
    response_time: float
    exact: bool


@dataclass(frozen=True)
class ClassResult:
    """Requests a second, and their time over all stations, without the think time."""

    name: str
    throughput: float
    response_time: float
    percentiles: Sequence[Percentile] = ()


@dataclass(frozen=True)
class StationClassResult:
    """`response_time` is for one visit, and `residence_time` for all the visits of a request."""

    name: str
    utilization: float
    queue_length: float
    throughput: float
    response_time: float
    residence_time: float


@dataclass(frozen=True)
class StationResult:
    """Over all replicas, except that `distribution` is P(0, 1, ... jobs) at one."""

    name: str
    utilization: float
    queue_length: float
    throughput: float
    response_time: float
    classes: Sequence[StationClassResult]
    distribution: Floats | None = None


@dataclass(frozen=True)
class Solution:
    """If the means are not `exact`, the warnings say why."""

    method: Method
    exact: bool
    warnings: Sequence[str]
    classes: Sequence[ClassResult]
    stations: Sequence[StationResult]
    bottleneck: str
    log_normalizing_constant: float | None = None
    cache: CacheOutcome | None = None


def solution_of(
    solved: Solved,
    columns: Columns,
    percentiles: Sequence[Sequence[Percentile]] = (),
    distributions: Sequence[Floats] = (),
    notes: Sequence[str] = (),
) -> Solution:
    layout, throughput = solved.layout, columns.throughput[:, 0]
    means = zip(layout.chains, throughput.tolist(), columns.response_time[:, 0].tolist(), strict=True)
    bottleneck = bottleneck_of(layout, throughput)
    return Solution(
        solved.choice.method,
        not solved.warnings,
        (*solved.warnings, *notes),
        [
            ClassResult(c.name, rate, time, percentiles[r] if percentiles else ())
            for r, (c, rate, time) in enumerate(means)
        ],
        _stations(solved, columns, distributions),
        "" if bottleneck is None else layout.station_name(bottleneck),
        solved.means.log_constant,
        solved.cache,
    )


def _stations(solved: Solved, columns: Columns, distributions: Sequence[Floats]) -> list[StationResult]:
    layout, entries, throughput = solved.layout, solved.layout.entries, columns.throughput[:, 0]
    station, job_class, visits, time = entries.station, entries.job_class, entries.visits, entries.time
    rate, response = throughput[entries.chain] * visits, time * solved.means.stretch[0]
    if len(layout.flows) > 1:
        station, job_class, visits, time, rate, response = _by_class(solved, throughput, rate, response)
    count, work = len(layout.servers), rate * time
    utilization = columns.utilization[:, 0]
    share = work * (utilization / (totals(station, work, count) + 1e-300))[station]
    figures = np.array([share, rate * response, rate, response, visits * response]).T.tolist()
    names = [each.name for each in layout.network.classes]
    parts: list[list[StationClassResult]] = [[] for _ in range(count)]
    for i, k, row in zip(station.tolist(), job_class.tolist(), figures, strict=True):
        parts[i].append(StationClassResult(names[k], *row))
    results = []
    sums = utilization.tolist(), columns.queue_length[:, 0].tolist(), totals(station, rate, count).tolist()
    for i, (given, busy, queue, flow, own) in enumerate(zip(layout.network.stations, *sums, parts, strict=True)):
        mean = queue / flow if flow else sum(part.response_time for part in own) / max(len(own), 1)
        results.append(
            StationResult(given.name, busy, queue, float(flow), mean, own, distributions[i] if distributions else None)
        )
    return results


def _by_class(solved: Solved, throughput: Floats, rate: Floats, response: Floats) -> tuple[np.ndarray, ...]:
    """Joins the entries of open chains that share a class, in proportion to their traffic."""
    entries, classes = solved.layout.entries, len(solved.layout.network.classes)
    places, first, joined = np.unique(entries.station * classes + entries.job_class, True, True)
    weight = throughput[entries.chain]
    weight = np.where(totals(joined, weight)[joined] > 0, weight, 1)
    visits = totals(joined, weight * entries.visits)
    mean = totals(joined, weight * entries.visits * response) / np.maximum(visits, 1e-300)
    visits /= totals(joined, weight)
    return places // classes, places % classes, visits, entries.time[first], totals(joined, rate), mean
