"""Every method of both clients, against a real server."""

import asyncio
import inspect
import math
import socket
from functools import partial
from types import SimpleNamespace

import grpc
import pytest
from pytest import approx

import queuecast
from queuecast import AsyncClient, Client, v1


def api(rate=8.0, service_time=0.1):
    """M/M/1: the response time is exponential with mean 1 / (10 - rate)."""
    calls = v1.JobClass(name="calls", arrival_rate=rate, demands={"web": v1.Demand(service_time=service_time)})
    return v1.Network(stations=[v1.Station(name="web", discipline="DISCIPLINE_FCFS")], classes=[calls])


def ring(jobs=2):
    """Three equal stations: all states are equally likely, and the throughput is N / (N + 2)."""
    users = v1.JobClass(name="users", population=jobs, demands={name: v1.Demand(service_time=1) for name in "abc"})
    return v1.Network(stations=[v1.Station(name=name) for name in "abc"], classes=[users])


@pytest.fixture(params=[Client, AsyncClient])
def connect(request):
    """Makes either client, behind blocking methods."""

    def make(*where, **how):
        def blocking(name, /, *args, **options):
            with Client(*where, **how) as client:
                return getattr(client, name)(*args, **options)

        async def awaited(name, args, options):
            async with AsyncClient(*where, **how) as client:
                return await getattr(client, name)(*args, **options)

        def asynchronous(name, /, *args, **options):
            return asyncio.run(awaited(name, args, options))

        call = blocking if request.param is Client else asynchronous
        return SimpleNamespace(**{name: partial(call, name) for name in vars(Client)})

    return make


@pytest.fixture
def client(connect, address):
    return connect(address)


@pytest.fixture
def silent():
    """The address of a port that accepts connections and never answers."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"127.0.0.1:{listener.getsockname()[1]}"


def test_the_two_clients_have_the_same_methods():
    def signatures(kind):
        return {name: inspect.signature(each) for name, each in vars(kind).items() if not name.startswith("_")}

    assert signatures(Client) == signatures(AsyncClient)
    assert inspect.signature(Client) == inspect.signature(AsyncClient)


def test_solve(client):
    (calls,) = client.solve(api(), percentiles=[0.9]).solution.classes
    assert (calls.response_time, calls.percentiles[0].response_time) == approx((0.5, math.log(10) / 2))
    solution = client.solve(ring(), method=v1.Method.METHOD_CONVOLUTION, distributions=True).solution
    assert solution.method == v1.Method.METHOD_CONVOLUTION
    assert solution.stations[0].distribution == approx([3 / 6, 2 / 6, 1 / 6])


def test_a_sweep_is_joined_into_whole_columns(client):
    jobs = range(1, 40_001)  # About 3 MB, so several replies.
    whole = client.sweep(ring(), v1.Range(start=1, stop=jobs[-1]))
    assert (whole.values, whole.stable, whole.exact) == (list(jobs), [True] * len(jobs), True)
    assert [each.name for each in (*whole.classes, *whole.stations)] == ["users", "a", "b", "c"]
    assert max(abs(x - n / (n + 2)) for n, x in zip(jobs, whole.classes[0].throughput, strict=True)) < 1e-9
    assert max(abs(q / n - 1 / 3) for n, q in zip(jobs, whole.stations[2].queue_length, strict=True)) < 1e-9


def test_a_sweep_takes_any_iterable_and_parameter(client):
    assert client.sweep(api(), iter([5, 11]), job_class="calls").stable == [True, False]
    replicas = client.sweep(api(), [1, 2], parameter=v1.Parameter.PARAMETER_REPLICAS, station="web")
    assert replicas.classes[0].response_time == approx([1 / 2, 1 / 6])


def test_batch_solve(client):
    good, overloaded = client.batch_solve(v1.SolveRequest(network=api(rate)) for rate in (5, 11))
    assert good.response.solution.classes[0].response_time == approx(0.2)
    assert (overloaded.index, overloaded.error.code) == (1, grpc.StatusCode.FAILED_PRECONDITION.value[0])


def test_bounds(client):
    (users,) = client.bounds(ring()).classes  # Balanced-job bounds are exact for a balanced network.
    assert (users.min_throughput, users.max_throughput) == approx((0.5, 0.5))


def test_state_probabilities(client):
    state = {"a": 1, "b": 0, "c": 0}
    assert client.state_probabilities(ring(), [state | {"b": 1}]).probabilities == approx([1 / 6])
    assert client.state_probabilities(ring(), [state], seen_by="users").probabilities == approx([1 / 3])


def test_aggregate(client):
    smaller = client.aggregate(ring(), ["a", "b"], name="ab").network
    assert {station.name for station in smaller.stations} == {"ab", "c"}
    assert client.solve(smaller).solution.classes[0].throughput == approx(0.5)


def test_plan(client):
    plan = client.plan(api(), [v1.Objective(max_response_time=0.15)], scalable=[v1.Scalable(station="web")])
    assert [(each.station, each.count) for each in plan.allocations] == [("web", 3)]  # 1 / (10 - 8 / 3) is 0.136.


def test_headroom(client):
    assert client.headroom(api(), [v1.Objective(max_response_time=1)], job_class="calls").classes[0].load == approx(9)


def test_calibrate(client):
    seen = [v1.Observation(throughput={"calls": x}, utilization={"web": 0.05 * x}) for x in (2, 4, 8, 12, 16)]
    assert client.calibrate(api(service_time=0), seen).estimates[0].service_time == approx(0.05)


def test_bad_input_names_its_field(client):
    for call in (client.solve, lambda network: client.sweep(network, [1])):
        with pytest.raises(queuecast.InvalidRequestError) as failure:
            call(api(service_time=-1))
        assert failure.value.code == grpc.StatusCode.INVALID_ARGUMENT
        assert failure.value.violations[0].field.endswith("service_time")


def test_overload_and_limits_have_their_own_errors(client):
    with pytest.raises(queuecast.OverloadedNetworkError, match="web"):
        client.solve(api(11))
    with pytest.raises(queuecast.LimitExceededError, match="--max-population"):
        client.solve(ring(10**9))


def test_a_reply_over_four_mebibytes(client):
    demands = {f"s{i}": v1.Demand(service_time=0.001) for i in range(200)}
    classes = [v1.JobClass(name=f"{r:0250}", arrival_rate=1, demands=demands) for r in range(80)]
    network = v1.Network(stations=[v1.Station(name=name) for name in demands], classes=classes)
    assert client.solve(network).ByteSize() > 2**22


def test_the_deadline_is_the_calls_own_or_else_the_clients(connect, silent):
    with pytest.raises(queuecast.DeadlineExceededError):
        connect(silent, timeout=0.05).solve(api())
    with pytest.raises(queuecast.DeadlineExceededError):
        connect(silent, timeout=3600).sweep(api(), [1], timeout=0.05)


@pytest.mark.parametrize("timeout", [math.inf, 1e18])
def test_a_deadline_may_be_endless(client, timeout):
    assert client.solve(api(), timeout=timeout).solution.exact


def test_a_dead_address_among_live_ones_is_passed_over(connect, address):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        dead = f"127.0.0.1:{closed.getsockname()[1]}"
        assert connect([dead, address]).solve(api()).solution.exact
        with pytest.raises(queuecast.UnavailableError):
            connect(dead).solve(api())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"address": []}, "give one HOST:PORT"),
        ({"address": ["localhost:1", "localhost:2"]}, "several as IPv4:PORT"),
        ({"cert_file": "client.pem"}, "give both or neither"),
        ({"token": "two\nlines"}, "one line of printable ASCII"),
        ({"token": " "}, "one line of printable ASCII"),
        ({"timeout": math.nan}, "timeout is nan"),
    ],
)
def test_bad_arguments(connect, address, options, message):
    with pytest.raises(ValueError, match=message):
        connect(**{"address": address} | options).solve(api())
