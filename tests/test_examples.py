"""Each example, through the client and a real server, against a value from outside the solver."""

import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

import queuecast
from queuecast import v1
from queuecast_server.wire.network import network_from
from tests.solver.networks import near
from tests.solver.oracle import mmc_response, repairman, truth

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture(scope="module")
def client(address):
    with queuecast.Client(address) as connected:
        yield connected


def load(name):
    return queuecast.load(EXAMPLES / f"{name}.yaml")


def response_times(solution):
    return [each.response_time for each in solution.classes]


@pytest.mark.parametrize("name", ["attendants", "database", "database-two-classes", "open-api", "thrashing"])
def test_against_the_sum_of_the_product_form(client, name):
    solution, expected = client.solve(load(name)).solution, truth(network_from(load(name)))
    assert solution.exact
    assert [each.throughput for each in solution.classes] == near(expected.throughput)
    assert response_times(solution) == near(expected.response_time)


def test_the_database_by_exact_arithmetic(client):
    demands = Fraction(10), Fraction(15, 2), Fraction(15)

    def constant(n):
        return sum(
            demands[0] ** a * demands[1] ** b * demands[2] ** (n - a - b)
            for a in range(n + 1)
            for b in range(n - a + 1)
        )

    assert client.solve(load("database")).solution.classes[0].throughput == near(float(constant(2) / constant(3)))


@pytest.mark.parametrize(("name", "model"), [("time-sharing", (1, 12, 8.0, 1.0)), ("gate", (8, 500, 600.0, 9.0))])
def test_the_machine_repair_models(client, name, model):
    queue = sum(k * chance for k, chance in enumerate(repairman(*model)))
    assert client.solve(load(name)).solution.stations[0].queue_length == near(float(queue))


def test_the_shop_with_few_shoppers_by_the_product_form_and_with_all_by_two_methods(client):
    shop = load("shop")
    by_mva, by_convolution = (
        client.solve(shop, method=m).solution for m in (v1.Method.METHOD_MVA, v1.Method.METHOD_CONVOLUTION)
    )
    assert response_times(by_mva) == near(response_times(by_convolution))
    assert (by_mva.exact, by_mva.bottleneck) == (True, "db")
    shop.classes[0].population = 25
    assert response_times(client.solve(shop).solution) == near(truth(network_from(shop)).response_time)


def test_retries_by_jacksons_theorem(client):
    """A request makes 0.2 / (1 − 0.5) retries, so its demands are 54 ms and 44 ms."""
    expected = mmc_response(2, 15, 0.054) + mmc_response(1, 15, 0.044)
    assert response_times(client.solve(load("retries")).solution) == near([expected])


def test_tenants_by_the_markov_chain(client):
    by_chain = client.solve(load("tenants"), method=v1.Method.METHOD_MARKOV_CHAIN).solution
    assert response_times(client.solve(load("tenants")).solution) == near(response_times(by_chain))


def test_priorities_by_cobhams_formula(client):
    residual = (3 * 0.1**2 + 2 * 4 * 0.2**2) / 2
    solution = client.solve(load("priorities")).solution
    assert solution.exact
    assert response_times(solution) == near([0.1 + residual / 0.7, 0.2 + residual / (0.7 * 0.3)])


def test_regions_is_approximated_and_close_to_the_open_network_at_its_throughputs(client):
    network = load("regions")
    solution = client.solve(network).solution
    assert (solution.exact, solution.method) == (False, v1.Method.METHOD_LINEARIZER)
    for job_class, result in zip(network.classes, solution.classes, strict=True):
        job_class.arrival_rate, job_class.think_time = result.throughput, 0
    expected = truth(network_from(network)).response_time
    assert response_times(solution) == near(expected, 0.01)


def test_the_demo_starts_a_server_and_prints_its_answers():
    printed = subprocess.run([sys.executable, EXAMPLES / "demo.py"], capture_output=True, text=True, check=True).stdout
    assert "exact; the bottleneck is db" in printed and "For 5000 shoppers" in printed
