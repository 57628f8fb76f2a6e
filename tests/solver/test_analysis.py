"""Bounds, state probabilities, aggregation, and limits under open loads."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from queuecast_solver import (
    ConcurrencyLimit,
    Demand,
    Discipline,
    InvalidInputError,
    JobClass,
    Method,
    Network,
    Route,
    Station,
    aggregate,
    bounds,
    solve,
    state_probabilities,
)
from tests.solver.networks import FCFS, calls, means, near, product_form_networks, random_closed, users, with_population
from tests.solver.oracle import mmc_response, repairman, truth

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=120)


def by_class(solution):
    return [figure for c in solution.classes for figure in (c.throughput, c.response_time)]


def assert_bounded(network):
    for limits, result in zip(bounds(network).classes, solve(network).classes, strict=True):
        assert limits.min_throughput * (1 - 1e-9) <= result.throughput <= limits.max_throughput * (1 + 1e-9)
        assert limits.min_response_time * (1 - 1e-9) <= result.response_time <= limits.max_response_time * (1 + 1e-9)


@seeded
@given(product_form_networks(closed=(1, 2), most_jobs=80) | product_form_networks(closed=(0, 0), opened=(1, 2)))
def test_bounds_hold_for_any_product_form_network(network):
    assert_bounded(network)


def test_bounds_hold_for_one_class_with_servers_and_replicas():
    rng = np.random.default_rng(3)
    for _ in range(200):
        assert_bounded(random_closed(rng, rng.integers(1, 6), [rng.integers(1, 200)], replicas=(1, 4), knee=(0.1, 5)))


def test_with_many_servers_the_throughput_is_bounded_closely_on_both_sides_of_the_knee():
    for jobs in 1000, 3200, 9000:
        network = Network([Station("db", servers=16)], [users(jobs, 8.0, db=0.03), calls(20.0, db=0.2)])
        limits = bounds(network).classes[0]
        assert_bounded(network)
        assert limits.min_throughput > 0.9 * limits.max_throughput


def test_balanced_job_bounds_and_the_knee_by_the_textbook():
    found = bounds(Network([Station(name) for name in "abc"], [users(3, a=2.0, b=0.5, c=0.5)]))
    (limits,) = found.classes
    assert (limits.min_response_time, limits.max_response_time) == near((6.0, 3 + 2 * 2.0))
    assert (found.bottleneck, limits.saturation_load) == ("a", near(1.5))
    (limits,) = bounds(Network([Station("a"), Station("b")], [calls(0.25, a=2.0, b=1.0)])).classes
    assert (limits.min_response_time, limits.max_response_time, limits.saturation_load) == near((3 / 0.625, 6.0, 0.5))


def test_a_class_that_may_starve_has_no_upper_bound():
    found = bounds(
        Network([Station("q", Discipline.PRIORITY)], [users(2, 0.0, "a", 1, q=1.0), users(2, 0.0, "b", q=1.0)])
    )
    assert (found.classes[1].min_throughput, found.classes[1].max_response_time) == (0, math.inf)
    assert "no upper bound" in found.warnings[-1]


@seeded
@given(product_form_networks(closed=(1, 2), opened=(0, 0), most_jobs=4))
def test_joint_states_add_up_to_the_true_queues(network):
    names, jobs = [s.name for s in network.stations], sum(c.population for c in network.classes)
    states = [each for each in itertools.product(range(jobs + 1), repeat=len(names)) if sum(each) <= jobs]
    chances = np.array(state_probabilities(network, [dict(zip(names, s, strict=True)) for s in states]).probabilities)
    assert chances.sum() == near(1)
    assert chances @ states == near(truth(network).queue_length)


@pytest.mark.parametrize(
    "closed", [[], [users(3, 1.0, a=0.4, b=0.1)], [users(2, 1.0, a=0.4), users(1, 0.0, "v", a=0.1, b=0.3)]]
)
def test_joint_states_with_open_jobs(closed):
    network = Network([Station("a", servers=2, replicas=2), Station("b")], [*closed, calls(1.0, a=0.5, b=0.1)])
    states = list(itertools.product(range(25), range(16)))
    chances = np.array(state_probabilities(network, [{"a": a, "b": b} for a, b in states]).probabilities)
    assert [chances.sum(), *chances @ states] == near([1, *truth(network).queue_length])


def test_an_arriving_job_sees_the_network_without_itself():
    network = Network([Station("pool", FCFS, 900)], [users(2000, 1.0, pool=0.8)])
    found = state_probabilities(network, [{"pool": 880}, {"pool": 2000}], seen_by="users")
    assert found.exact
    assert found.probabilities == near([float(repairman(900, 1999, 1.0, 0.8)[880]), 0])


def test_states_outside_the_product_form_say_so():
    network = Network([Station("q", FCFS)], [users(2, 1.0, "a", q=0.1), users(2, 1.0, "b", q=0.2)])
    assert not state_probabilities(network, [{"q": 1}]).exact
    with pytest.raises(InvalidInputError, match="did you mean 'q'"):
        state_probabilities(network, [{"Q": 1}])


def pooled(rates, limits, servers):
    pool = Station("pool", FCFS, servers, limits=[ConcurrencyLimit([name], limit) for name, limit in limits.items()])
    return Network([pool], [calls(rate, name, pool=1.0) for name, rate in rates.items()])


def test_open_limits_against_a_sum_over_states():
    """F(n) · servers in use = Σ load_g F(n − e_g), summed until the tail is gone."""
    size, terms = 160, {(0, 0): 1.0}
    for a, b in list(itertools.product(range(size), repeat=2))[1:]:
        terms[a, b] = (1.2 * terms.get((a - 1, b), 0) + 1.8 * terms.get((a, b - 1), 0)) / min(min(a, 2) + min(b, 3), 4)
    weights, states = np.array(list(terms.values())) / sum(terms.values()), np.array(list(terms))
    network = pooled({"a": 1.2, "b": 1.8}, {"a": 2, "b": 3}, 4)
    pool = solve(network, distributions=True).stations[0]
    assert [c.queue_length for c in pool.classes] == near(weights @ states)
    assert pool.distribution[:30] == near(np.bincount(states.sum(1), weights)[:30])
    assert state_probabilities(network, [{"pool": 5}]).probabilities == near([weights[states.sum(1) == 5].sum()])


def test_limits_that_never_bind_or_never_meet_are_plain_queues():
    loose = solve(pooled({"a": 400.0, "b": 550.0}, {"a": 1000}, 1000))
    assert [c.response_time for c in loose.classes] == near([mmc_response(1000, 950, 1)] * 2)
    apart = solve(pooled({"a": 1.5, "b": 0.0}, {"a": 2, "b": 3}, 9))
    assert [c.response_time for c in apart.classes] == near([mmc_response(2, 1.5, 1), 1])


@seeded
@given(product_form_networks(opened=(0, 0), most_jobs=30), st.data())
def test_an_aggregate_solves_the_same_for_its_population_and_smaller_ones(network, data):
    chosen = data.draw(st.lists(st.sampled_from([s.name for s in network.stations]), min_size=1, unique=True))
    assume(any(name in c.demands for c in network.classes for name in chosen))
    smaller = aggregate(network, chosen, "rest").network
    for population in network.classes[0].population, 1, 0:
        whole, part = (solve(with_population(each, "c0", population)) for each in (network, smaller))
        assert part.exact
        assert by_class(part) == near(by_class(whole))
        inside = sum(s.queue_length for s in whole.stations if s.name in chosen)
        assert next(s for s in part.stations if s.name == "rest").queue_length == near(inside)


TWO = Network(
    [Station(name) for name in "abc"],
    [users(3, 0.5, "x", a=0.2, b=0.3, c=0.1), users(2, 0.0, "y", a=0.4, b=0.1, c=0.6)],
)


def test_a_speed_table_ends_and_can_be_aggregated_bounded_and_checked():
    once = aggregate(TWO, ["b", "c"], "disks").network
    with pytest.raises(InvalidInputError, match="stops at 3 jobs of class 'x', not 4"):
        solve(with_population(once, "x", 4))
    assert by_class(solve(aggregate(once, ["a", "disks"], "all").network)) == near(by_class(solve(TWO)))
    assert means(solve(once, method=Method.MARKOV_CHAIN)) == near(means(solve(once)))
    assert_bounded(once)


def test_an_aggregate_flattens_routes_and_carries_limits_along():
    pool = Station("pool", FCFS, 3, limits=[ConcurrencyLimit(["retry"], 1)])
    classes = [
        users(4, 1.0, app=0.2),
        JobClass("retry", {"pool": Demand(0.5), "db": Demand(0.3)}),
        users(2, 1.0, "other", pool=0.5),
    ]
    routes = [Route("users", "", "app"), Route("users", "app", "pool", 0.6, "retry"), Route("retry", "pool", "db")]
    network = Network([Station("app"), pool, Station("db")], classes, routes)
    for chosen in ["app", "db"], ["pool"]:
        assert by_class(solve(aggregate(network, chosen, "rest").network)) == near(by_class(solve(network)))


@pytest.mark.parametrize(
    ("network", "chosen", "name", "words"),
    [
        (TWO, ["b"], "a", "no remaining station has"),
        (TWO, [], "rest", "at least one"),
        (replace(TWO, classes=[*TWO.classes, calls(1.0, b=0.1)]), ["b"], "rest", "open class 'calls' visits 'b'"),
        (replace(TWO, stations=[Station(name, FCFS) for name in "abc"]), ["b"], "rest", "no flow equivalent"),
    ],
)
def test_what_cannot_be_aggregated(network, chosen, name, words):
    with pytest.raises(InvalidInputError, match=words):
        aggregate(network, chosen, name)
