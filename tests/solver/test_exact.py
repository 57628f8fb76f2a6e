"""The exact methods against the product form summed in high precision, closed formulas, and each other."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from queuecast_solver import Demand, Method, Network, Station, solve
from tests.solver.networks import (
    DELAY,
    FCFS,
    calls,
    means,
    near,
    product_form_networks,
    random_closed,
    users,
    with_population,
)
from tests.solver.oracle import mmc_response, repairman, truth

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=80)


def assert_true_to(solution, expected):
    assert solution.exact
    assert [c.throughput for c in solution.classes] == near(expected.throughput)
    assert [c.response_time for c in solution.classes] == near(expected.response_time)
    assert [s.queue_length for s in solution.stations] == near(expected.queue_length)
    assert [s.utilization for s in solution.stations] == near(expected.utilization)


@seeded
@given(product_form_networks())
def test_closed_and_mixed_networks_match_the_sum_of_the_product_form(network):
    expected = truth(network)
    for method in Method.MVA, Method.CONVOLUTION:
        assert_true_to(solve(network, method=method), expected)


@seeded
@given(product_form_networks(closed=(0, 0), opened=(1, 2)))
def test_open_networks_match_the_sum_of_the_product_form(network):
    assert_true_to(solve(network), truth(network))


@seeded
@given(product_form_networks(opened=(0, 0)))
def test_distributions_and_the_normalizing_constant_match_it_too(network):
    expected, solution = truth(network), solve(network, method=Method.CONVOLUTION, distributions=True)
    assert solution.log_normalizing_constant == pytest.approx(expected.log_constant, abs=1e-9)
    for station, chances in zip(solution.stations, expected.distribution, strict=True):
        assert station.distribution == near(chances)


@seeded
@given(product_form_networks(closed=(0, 2), opened=(1, 2)))
def test_a_distribution_with_open_jobs_has_the_true_mean_and_loses_under_1e_12(network):
    solution = solve(network, distributions=True)
    for given_station, station, queue in zip(
        network.stations, solution.stations, truth(network).queue_length, strict=True
    ):
        mean = station.distribution @ np.arange(len(station.distribution)) * given_station.replicas
        assert mean == pytest.approx(queue, rel=1e-9, abs=1e-9)
        assert station.distribution.sum() == pytest.approx(1, abs=1.1e-12)


@pytest.mark.parametrize("method", [Method.MVA, Method.CONVOLUTION])
@pytest.mark.parametrize(
    ("servers", "population", "think_time", "time"),
    [
        (1, 5000, 2.0, 1.0),
        (1000, 3000, 2.0, 1.0),
        (1000, 6000, 1.0, 1.0),
        (64, 5000, 86400.0, 1e-6),
        (3, 4000, 1e-6, 86400.0),
        (50, 20, 1.0, 1.0),
    ],
)
def test_the_machine_repair_model_at_any_size(method, servers, population, think_time, time):
    chances = repairman(servers, population, think_time, time)
    queue = sum(k * p for k, p in enumerate(chances))
    throughput = sum(min(k, servers) * p for k, p in enumerate(chances)) / time
    network = Network([Station("pool", FCFS, servers)], [users(population, think_time, pool=time)])
    solution = solve(network, method=method, distributions=True)
    assert solution.classes[0].throughput == near(float(throughput))
    assert solution.classes[0].response_time == near(float(queue / throughput))
    assert solution.stations[0].distribution == near([float(p) for p in chances])


@pytest.mark.parametrize(("servers", "rate"), [(1, 0.999), (8, 7.5), (1000, 990.0), (5000, 10.0), (20_000, 19_900.0)])
def test_erlangs_delay_formula(servers, rate):
    solution = solve(Network([Station("pool", FCFS, servers)], [calls(rate, pool=1.0)]))
    assert solution.classes[0].response_time == near(mmc_response(servers, rate, 1.0))


def test_many_servers_beside_an_open_load():
    stations = [Station("web", servers=40, replicas=2), Station("db", servers=100)]
    network = Network(stations, [users(120, 1.0, web=0.5, db=0.6), calls(60.0, web=0.4, db=0.7)])
    assert_true_to(solve(network), truth(network))


def test_a_probability_that_is_below_any_double_can_come_back():
    thrashing = Station("memory", speeds=[*range(1, 201), 1e-12])
    network = Network([thrashing], [users(260, 50.0, memory=0.1)])
    solution = solve(network)
    assert_true_to(solution, truth(network))
    assert solution.stations[0].queue_length > 259


@pytest.mark.parametrize("populations", [[4000], [150, 90], [14, 9, 11]])
def test_mva_and_convolution_agree_on_large_networks(populations):
    network = random_closed(np.random.default_rng(1), 8, populations, servers=(1, 8, 64), replicas=(1, 3))
    assert means(solve(network, method=Method.MVA)) == near(means(solve(network, method=Method.CONVOLUTION)))


def test_a_million_jobs_in_memory_that_does_not_grow():
    """With M like stations and no think time, the throughput is N / (N + M − 1) / demand."""
    network = Network([Station(f"s{i}") for i in range(50)], [users(10, **{f"s{i}": 0.01 for i in range(50)})])
    solve(with_population(network, "users", 5000))
    tracemalloc.start()
    solution = solve(with_population(network, "users", 10**6))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.exact
    assert solution.classes[0].throughput == near(10**6 / (10**6 + 49) / 0.01)
    assert peak < 2e6


def test_a_class_without_load_gets_what_a_first_job_would_see():
    stations = [Station("cpu", servers=2), Station("disk"), Station("wan", DELAY)]
    network = Network(stations, [users(5, 1.0, cpu=0.3, disk=0.1), users(1, 2.0, "guest", cpu=0.2, disk=0.4, wan=1.0)])
    guest = solve(with_population(network, "guest", 0)).classes[1]
    assert (guest.throughput, guest.response_time) == (0, near(truth(network).response_time[1]))


def test_results_by_class_add_up():
    network = Network([Station("cpu", servers=2)], [calls(2.0, "a", cpu=Demand(0.1, 3)), calls(1.0, "b", cpu=0.4)])
    cpu, stretch = solve(network).stations[0], mmc_response(2, 1.0, 1.0)
    figures = {
        c.name: (c.utilization, c.queue_length, c.throughput, c.response_time, c.residence_time) for c in cpu.classes
    }
    assert figures["a"] == near((0.3, 0.6 * stretch, 6.0, 0.1 * stretch, 0.3 * stretch))
    assert figures["b"] == near((0.2, 0.4 * stretch, 1.0, 0.4 * stretch, 0.4 * stretch))
    assert (cpu.throughput, cpu.response_time) == near((7.0, stretch / 7))


def test_the_bottleneck_is_the_station_nearest_its_capacity():
    stations = [Station("big", servers=10), Station("small"), Station("wan", DELAY)]
    network = Network(stations, [calls(1.0, big=5.0, small=0.6, wan=100.0)])
    assert solve(network).bottleneck == "small"
    assert solve(replace(network, classes=[calls(1.0, wan=1.0)])).bottleneck == ""
