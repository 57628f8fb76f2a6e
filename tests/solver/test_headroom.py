import math

import pytest

from queuecast_solver import HeadroomOutcome, Network, Objective, Station, headroom
from tests.solver.networks import DELAY, FCFS, calls, near, users, with_population
from tests.solver.oracle import truth

QUEUES = [Station("web", FCFS), Station("db", FCFS)]


@pytest.mark.parametrize("rate", [0.0, 2.0, 50.0])
def test_the_largest_rate_of_m_m_1_from_any_start(rate):
    found = headroom(Network(QUEUES, [calls(rate, db=0.1)]), [Objective(max_utilization=0.9), Objective(0.5)])
    assert (found.loads["calls"], found.load_factor) == near((8, rate and 8 / rate))
    assert (found.outcome, found.limiting_objective, found.limiting_station) == (HeadroomOutcome.LIMITED, 1, "db")


def test_a_percentile_of_m_m_1():
    found = headroom(Network(QUEUES, [calls(1.0, db=0.1)]), [Objective(1.0, percentile=0.95)])
    assert found.loads["calls"] == near(10 - math.log(20))


def test_the_largest_population_of_a_balanced_network():
    """Its response time is (N + 1) × 0.1 s."""
    found = headroom(Network(QUEUES, [users(10, web=0.1, db=0.1)]), [Objective(1234.55)])
    assert (found.loads, found.load_factor) == ({"users": 12344}, near(1234.4))


def test_one_class_grows_or_all_do():
    network = Network(QUEUES, [calls(1.0, "a", web=0.1), calls(3.0, "b", web=0.1)])
    assert headroom(network, [Objective(max_utilization=0.8)]).loads == near({"a": 2, "b": 6})
    assert headroom(network, [Objective(max_utilization=0.8)], job_class="a").loads == near({"a": 5, "b": 3})


def test_a_closed_class_is_not_scaled_away():
    network = Network([Station("q")], [users(1, 10.0, q=1.0), calls(0.1, q=1.0)])
    assert headroom(network, [Objective(1.05)]).outcome is HeadroomOutcome.NO_LOAD


def test_throughput_that_peaks_and_falls():
    network = Network([Station("db", speeds=[1, 2, 3, 4, 3, 2, 1, 0.5])], [users(2, 1.0, db=1.0)])
    enough = [n for n in range(1, 12) if truth(with_population(network, "users", n)).throughput[0] >= 2.2]
    assert headroom(network, [Objective(min_throughput=2.2)]).loads == {"users": max(enough)}


def test_overload_may_come_first():
    found = headroom(Network(QUEUES, [calls(1.0, web=0.1, db=0.2)]), [Objective(min_throughput=3)])
    assert (found.loads["calls"], found.limiting_objective, found.limiting_station) == (near(5), None, "db")


@pytest.mark.parametrize("objectives", [[Objective(0.05)], [Objective(0.2), Objective(min_throughput=6)]])
def test_no_load(objectives):
    found = headroom(Network(QUEUES, [calls(1.0, web=0.1)]), objectives)
    assert (found.outcome, found.load_factor, found.solution) == (HeadroomOutcome.NO_LOAD, 0, None)
    assert found.limiting_objective == len(objectives) - 1


@pytest.mark.parametrize("job_class", [calls(1.0, wan=0.1), users(5, 1.0, wan=0.1)])
def test_every_load(job_class):
    assert (
        headroom(Network([Station("wan", DELAY)], [job_class]), [Objective(0.2)]).outcome is HeadroomOutcome.EVERY_LOAD
    )
