"""The seeded networks that are simulated, by family."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from random import Random

from queuecast_solver import Demand, Discipline, JobClass, Network, Route, Station

FCFS, PS, LCFS = Discipline.FCFS, Discipline.PS, Discipline.LCFS
CHECKS = "set-up check"
_SERVERS = (1, 1, 2, 4, 8, 16)
_UTILIZATIONS = (0.85, 0.5, 0.7, 0.8)
Maker = Callable[[Random, int], Network]


def _stations(rng: Random, disciplines: Sequence[Discipline], servers: Sequence[int] = _SERVERS) -> list[Station]:
    return [Station(f"s{i}", discipline, rng.choice(servers)) for i, discipline in enumerate(disciplines)]


def _times(rng: Random, stations: Sequence[Station], visits: Sequence[float] = ()) -> list[float]:
    """Service times at which one request a second fills the bottleneck, and half or more of every other station."""
    shares = [1.0, *(rng.uniform(0.5, 1) for _ in stations[1:])]
    rng.shuffle(shares)
    visits = visits or [1] * len(stations)
    return [round(u * s.servers * s.replicas / v, 3) for u, s, v in zip(shares, stations, visits, strict=True)]


def _loaded(rng: Random, k: int, kind: str, demands: Sequence[dict[str, Demand]], demand: float) -> list[JobClass]:
    """Classes that share a load equally. `demand` is a request's total, which is also the knee without think time."""
    if kind == "open":
        load = JobClass("", arrival_rate=_UTILIZATIONS[k % 4] / len(demands))
    elif kind == "think":
        population = round((demand + rng.uniform(5, 30)) / len(demands))
        think_time = population * len(demands) / (0.9, 0.7, 1.1, 1.0)[k % 4] - demand
        load = JobClass("", population=population, think_time=round(max(think_time, 1), 1))
    else:
        load = JobClass("", population=max(2, round(demand * (1.0, 2.0, 0.8, 1.4)[k % 4] / len(demands))))
    return [replace(load, name=f"c{r}", demands=own, priority=-r) for r, own in enumerate(demands)]


def _line(rng: Random, k: int, kind: str, stations: Sequence[Station], visits: Sequence[int] = ()) -> Network:
    counts = visits or [1] * len(stations)
    times = _times(rng, stations, counts)
    demands = {s.name: Demand(time, count) for s, time, count in zip(stations, times, counts, strict=True)}
    total = sum(time * count for time, count in zip(times, counts, strict=True))
    return Network(stations, _loaded(rng, k, kind, [demands], total))


def _plain(rng: Random, k: int, count: int) -> list[Station]:
    """All FCFS, all processor sharing, or some of each."""
    return _stations(rng, [(PS, FCFS, (PS, FCFS)[i % 2])[k % 3] for i in range(count)])


def _one_visit(rng: Random, k: int, kind: str) -> Network:
    return _line(rng, k, kind, _plain(rng, k, 2 + k % 4 if kind == "no think" else 1 + k % 5))


def _repeated(rng: Random, k: int, kind: str) -> Network:
    return _line(rng, k, kind, _plain(rng, k + 1, 2), [rng.choice((1, 2)), rng.choice((2, 3, 5))])


def _feedback(rng: Random, k: int, kind: str) -> Network:
    stations, again = _plain(rng, k + 1, 2), (0.3, 0.6, 0.5)[k % 3]
    times = _times(rng, stations, [1 / (1 - again)] * 2)
    demands = {s.name: Demand(time) for s, time in zip(stations, times, strict=True)}
    routes = [Route("c0", "", "s0"), Route("c0", "s0", "s1"), Route("c0", "s1", "s0", again)]
    return Network(stations, _loaded(rng, k, kind, [demands], sum(times) / (1 - again)), routes)


def _lcfs(rng: Random, k: int) -> Network:
    return _line(rng, k + 2, ("open", "think")[k % 2], _stations(rng, [LCFS, LCFS], (1, 1, 4)))


def _replicas(rng: Random, k: int) -> Network:
    stations = [replace(s, replicas=rng.choice((2, 3))) for s in _stations(rng, [FCFS, PS], (1, 2, 4))]
    return _line(rng, k + 2, ("open", "think")[k % 2], stations)


def _beyond(
    rng: Random,
    k: int,
    kind: str,
    discipline: Discipline = FCFS,
    classes: int = 1,
    scvs: Sequence[float] = (1,),
    arrival_scvs: Sequence[float] = (1,),
) -> Network:
    """With two classes, one takes two to nine times as long as the other at each station."""
    stations = _stations(rng, [discipline] * (2 + k % 2), (1,) if k == 0 else (1, 2, 4, 8))
    times = _times(rng, stations)
    demands: list[dict[str, Demand]] = [{} for _ in range(classes)]
    for i, (station, time) in enumerate(zip(stations, times, strict=True)):
        spread = rng.choice((-1, 1)) * rng.uniform(0.34, 0.8) * (classes - 1)
        for own, sign in zip(demands, (1, -1), strict=False):
            own[station.name] = Demand(round(time * (1 + sign * spread), 3), scv=scvs[(k + 2 * i) % len(scvs)])
    loaded = _loaded(rng, k + 1, "no think" if kind == "think" and k == 2 else kind, demands, sum(times))
    return Network(stations, [replace(c, arrival_scv=arrival_scvs[k % len(arrival_scvs)]) for c in loaded])


def _check(rng: Random, k: int) -> Network:
    """M/M/4, M/G/1, a closed network of two classes, and M/G/1 with each kind of priority."""
    if k == 0:
        return _line(rng, 2, "open", [Station("s0", FCFS, 4)])
    if k == 1:
        return Network([Station("s0", FCFS)], [JobClass("c0", {"s0": Demand(1, scv=3)}, arrival_rate=0.6)])
    if k == 2:
        return _beyond(rng, 0, "think", PS, classes=2)
    station = Station("s0", Discipline.PRIORITY if k == 3 else Discipline.PREEMPTIVE_PRIORITY)
    return Network([station], _loaded(rng, 2, "open", [{"s0": Demand(0.6, scv=2)}, {"s0": Demand(1.4, scv=0.5)}], 1))


PERCENTILE_FAMILIES: dict[str, tuple[int, Maker]] = {
    "one visit, open": (15, partial(_one_visit, kind="open")),
    "one visit, closed with think time": (8, partial(_one_visit, kind="think")),
    "one visit, closed without think time": (6, partial(_one_visit, kind="no think")),
    "repeated visits, open": (3, partial(_repeated, kind="open")),
    "repeated visits, closed": (3, partial(_repeated, kind="think")),
    "feedback, open": (3, partial(_feedback, kind="open")),
    "feedback, closed": (3, partial(_feedback, kind="think")),
    "LCFS": (2, _lcfs),
    "replicas": (2, _replicas),
}
_SCVS = (4, 0.25, 2, 0, 0.5)
MEAN_FAMILIES: dict[str, tuple[int, Maker]] = {
    f"{departure}, {name}": (3, partial(make, kind=kind))
    for departure, make in {
        "service scv": partial(_beyond, scvs=_SCVS),
        "times by class": partial(_beyond, classes=2),
        "priority": partial(_beyond, discipline=Discipline.PRIORITY, classes=2),
        "pre-emptive priority": partial(_beyond, discipline=Discipline.PREEMPTIVE_PRIORITY, classes=2),
    }.items()
    for name, kind in (("open", "open"), ("closed", "think"))
} | {"arrival scv, open": (4, partial(_beyond, kind="open", arrival_scvs=(4, 0.25, 2, 0)))}


def networks() -> Iterator[tuple[str, Network]]:
    """Each family and network. A network's name is its seed, so adding one leaves the others as they are."""
    for family, (count, make) in ({CHECKS: (5, _check)} | PERCENTILE_FAMILIES | MEAN_FAMILIES).items():
        for k in range(count):
            name = f"{family} {k + 1}"
            yield family, replace(make(Random(name), k), name=name)
