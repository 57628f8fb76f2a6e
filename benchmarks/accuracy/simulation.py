"""A solver's network as a Ciw simulation. Times that are not exponential are gamma, or constant at scv 0."""
# mypy: allow-subclassing-any

import math
import random
from collections.abc import Iterator
from typing import Any

import ciw  # type: ignore[import-untyped]

from queuecast_solver import Discipline, JobClass, Network

Request = tuple[float, float]  # When it ended, and how long it took.
_EXIT = -1


class _Unrecorded:
    """Ciw's record of each visit would cost a third of the time, and the itineraries keep all that is needed."""

    def write_individual_record(self, *_: Any) -> None:
        pass

    write_interruption_record = write_individual_record


class _Queue(_Unrecorded, ciw.Node):
    pass


class _Shared(_Unrecorded, ciw.PSNode):
    pass


class _Stack(_Queue):
    """Ciw's LIFO does not interrupt, and the solver's LCFS does."""

    def decide_preempt(self, individual: Any) -> None:
        self.preempt(min((server.cust for server in self.servers), key=lambda job: job.arrival_date), individual)


class _Arrivals(ciw.ArrivalNode):
    def release_individual(self, _: Any, individual: Any) -> None:
        self.send_individual(self.simulation.nodes[next(individual.itinerary)], individual)


class _Exit(ciw.ExitNode):
    def accept(self, *_: Any) -> None:
        pass


class _Itineraries(ciw.routing.NetworkRouting):
    """Leads the jobs of one class from node to node, and times their requests."""

    def __init__(self, network: Network, job_class: JobClass, nodes: dict[str, list[int]]) -> None:
        self.job_class, self.nodes = job_class, nodes
        self.routes = [route for route in network.routes if route.job_class == job_class.name]
        self.requests: list[Request] = []
        visits = {name: round(demand.visits or 1) for name, demand in job_class.demands.items()}
        self.rounds = [name for turn in range(max(visits.values())) for name in visits if turn < visits[name]]

    def initialise(self, simulation: Any) -> None:
        self.simulation = simulation

    def initialise_individual(self, individual: Any) -> None:
        individual.itinerary = self._itinerary()

    def next_node(self, individual: Any, _: int) -> Any:
        return self.simulation.nodes[next(individual.itinerary)]

    def _itinerary(self) -> Iterator[int]:
        while True:
            if self.job_class.think_time:
                yield self.nodes[""][0]
            start = self.simulation.current_time
            for station in self._walk() if self.routes else self.rounds:
                yield random.choice(self.nodes[station])
            self.requests.append((self.simulation.current_time, self.simulation.current_time - start))
            if self.job_class.population is None:
                yield _EXIT

    def _walk(self) -> Iterator[str]:
        here = ""
        while True:
            steps = {route.to_station: route.probability for route in self.routes if route.from_station == here}
            (here,) = random.choices([*steps, ""], [*steps.values(), 1 - sum(steps.values())])
            if not here:
                return
            yield here


def _time(mean: float, scv: float = 1) -> Any:
    if not (mean and scv):
        return ciw.dists.Deterministic(mean)
    return ciw.dists.Exponential(1 / mean) if scv == 1 else ciw.dists.Gamma(1 / scv, mean * scv)


def simulate(network: Network, seconds: float) -> list[list[Request]]:
    """The requests of each class. Every class visits every station; whole visit counts are taken in turns."""
    ciw.seed(int.from_bytes(network.name.encode()))
    places = [station for station in network.stations for _ in range(station.replicas)]
    nodes = {s.name: [i + 1 for i, place in enumerate(places) if place is s] for s in network.stations}
    nodes[""] = [len(places) + 1]  # Where users think.
    itineraries = {c.name: _Itineraries(network, c, nodes) for c in network.classes}
    ranks = sorted({c.priority for c in network.classes}, reverse=True)
    ranked = network.stations[0].discipline in (Discipline.PRIORITY, Discipline.PREEMPTIVE_PRIORITY)
    resuming = (Discipline.PREEMPTIVE_PRIORITY, Discipline.LCFS)

    def arrivals(c: JobClass) -> Any:
        return _time(1 / c.arrival_rate, c.arrival_scv) if c.arrival_rate else ciw.dists.Sequential([1e-9, math.inf])

    def services(c: JobClass) -> list[Any]:
        return [*(_time(c.demands[s.name].service_time, c.demands[s.name].scv) for s in places), _time(c.think_time)]

    model = ciw.create_network(
        arrival_distributions={c.name: [arrivals(c), *[None] * len(places)] for c in network.classes},
        batching_distributions={c.name: [_time(c.population or 1, 0)] * (len(places) + 1) for c in network.classes},
        service_distributions={c.name: services(c) for c in network.classes},
        number_of_servers=[*(math.inf if s.discipline is Discipline.PS else s.servers for s in places), math.inf],
        ps_thresholds=[*(s.servers for s in places), 1],
        service_disciplines=[
            *(ciw.disciplines.LIFO if s.discipline is Discipline.LCFS else ciw.disciplines.FIFO for s in places),
            ciw.disciplines.FIFO,
        ],
        priority_classes=(
            {c.name: ranks.index(c.priority) if ranked else 0 for c in network.classes},
            [*("resume" if s.discipline in resuming else False for s in places), False],
        ),
        routing=itineraries,
    )
    kinds = [*({Discipline.PS: _Shared, Discipline.LCFS: _Stack}.get(s.discipline, _Queue) for s in places), _Queue]
    simulation = ciw.Simulation(model, node_class=kinds, arrival_node_class=_Arrivals, exit_node_class=_Exit)
    simulation.simulate_until_max_time(seconds)
    return [each.requests for each in itineraries.values()]
