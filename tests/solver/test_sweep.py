from dataclasses import replace

import numpy as np
import pytest

from queuecast_solver import Demand, InvalidInputError, Method, Network, Parameter, Station, solve, sweep
from tests.solver.networks import FCFS, calls, near, users, with_population
from tests.solver.oracle import mmc_response, truth


def model(jobs=4, others=2, rate=1.0, think_time=1.0, servers=2, replicas=2, factor=1.0, demand=0.6):
    stations = [Station("web", servers=servers, replicas=replicas), Station("db", speeds=[1, 1.5])]
    a = users(jobs, think_time, "a", web=0.5 * factor, db=Demand(demand / 3, 3))
    return Network(
        stations, [a, users(others, 2.0, "b", web=0.2 * factor, db=0.1), calls(rate, web=0.3 * factor, db=0.2)]
    )


def joined(chunks, field):
    return np.concatenate([getattr(chunk, field) for chunk in chunks], axis=-1)


@pytest.mark.parametrize(
    ("parameter", "names", "values", "at"),
    [
        (None, {"job_class": "a"}, [5, 1, 3, 3], lambda v: model(jobs=v)),
        (Parameter.POPULATION, {"job_class": "b"}, [1, 6], lambda v: model(others=v)),
        (Parameter.ARRIVAL_RATE, {}, [0.5, 3.0], lambda v: model(rate=v)),
        (Parameter.THINK_TIME, {"job_class": "a"}, [0.0, 9.0], lambda v: model(think_time=v)),
        (Parameter.REPLICAS, {"station": "web"}, [1, 3], lambda v: model(replicas=v)),
        (Parameter.SERVERS, {}, [1, 7], lambda v: model(servers=v)),
        (Parameter.SERVICE_TIME_FACTOR, {"station": "web"}, [0.5, 2.0], lambda v: model(factor=v)),
        (Parameter.LOAD_FACTOR, {}, [0.5, 1.5], lambda v: model(jobs=int(4 * v), others=int(2 * v), rate=v)),
        (
            Parameter.POPULATION_MIX,
            {"job_class": "b"},
            [0.5, 0.8],
            lambda v: model(jobs=6 - round(6 * v), others=round(6 * v)),
        ),
        (Parameter.DEMAND, {"job_class": "a", "station": "db"}, [0.3, 1.2], lambda v: model(demand=v)),
    ],
)
def test_every_parameter_against_the_product_form(parameter, names, values, at):
    (chunk,) = sweep(model(), values, parameter=parameter, **names)
    assert chunk.exact and chunk.stable.all()
    for p, value in enumerate(values):
        expected = truth(at(value))
        for field in "throughput", "response_time", "utilization", "queue_length":
            assert getattr(chunk, field)[:, p] == near(getattr(expected, field))


def test_a_long_sweep_comes_in_chunks_in_any_order():
    """With M like stations and no think time, the response time is (N + M − 1) × demand."""
    network = Network([Station(f"s{i}") for i in range(40)], [users(1, **{f"s{i}": 0.5 for i in range(40)})])
    values = np.concatenate([np.arange(1, 9000), np.random.default_rng(0).integers(1, 10**6, 300)])
    chunks = list(sweep(network, values))
    assert len(chunks) > 5
    assert joined(chunks, "response_time")[0] == near((values + 39) * 0.5)


@pytest.mark.parametrize("parameter", [Parameter.ARRIVAL_RATE, Parameter.SERVICE_TIME_FACTOR])
def test_an_overloaded_point_is_marked_and_the_sweep_goes_on(parameter):
    (chunk,) = sweep(Network([Station("q", FCFS, 3)], [calls(1.0, q=1.0)]), [2, 3, 50, 1], parameter=parameter)
    assert chunk.stable.tolist() == [True, False, False, True]
    assert chunk.queue_length[0] == near([2 * mmc_response(3, 2, 1), 0, 0, mmc_response(3, 1, 1)])


def test_small_populations_stay_exact_where_large_ones_cannot():
    network = Network([Station("q"), Station("r")], [users(60, 1.0, name, q=0.001, r=0.002) for name in "abc"])
    (chunk,) = sweep(network, [10**6, 10**5, 5], job_class="a")
    assert (chunk.exact, chunk.method, len(chunk.warnings)) == (False, Method.LINEARIZER, 1)
    assert chunk.throughput[0, 2] == near(
        solve(with_population(network, "a", 5), method=Method.CONVOLUTION).classes[0].throughput
    )


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([], {"job_class": "a"}, "no points"),
        ([1.5], {"job_class": "a"}, "value 1.5; give whole numbers"),
        ([np.nan], {"parameter": Parameter.ARRIVAL_RATE}, "value nan"),
        ([1], {}, "needs a job_class; choose from 'a', 'b', 'calls'"),
        ([1], {"job_class": "calls", "parameter": Parameter.THINK_TIME}, "'calls' has no think_time"),
        ([1], {"station": "db", "parameter": Parameter.SERVERS}, "'db' has no servers"),
        ([1], {"station": "wbe", "parameter": Parameter.REPLICAS}, "did you mean 'web'"),
        ([1], {"parameter": Parameter.DEMAND}, "name both"),
    ],
)
def test_bad_sweeps(values, options, words):
    with pytest.raises(InvalidInputError, match=words):
        next(sweep(model(), values, **options))


def test_a_sweep_to_no_work_at_all_is_refused():
    network = replace(model(), classes=[users(2, web=1.0)])
    with pytest.raises(InvalidInputError, match="no work"):
        next(sweep(network, [1, 0], parameter=Parameter.SERVICE_TIME_FACTOR))
