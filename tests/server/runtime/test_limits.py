"""Each limit, on a server whose limits are all low."""

import grpc
import pytest

from queuecast import Client, LimitExceededError, v1

LIMITS = {
    "QUEUECAST_MAX_MESSAGE_BYTES": "20000",
    "QUEUECAST_MAX_STATIONS": "10",
    "QUEUECAST_MAX_CLASSES": "3",
    "QUEUECAST_MAX_ROUTES": "2",
    "QUEUECAST_MAX_POPULATION": "20000",
    "QUEUECAST_MAX_SERVERS": "8",
    "QUEUECAST_MAX_SWEEP_POINTS": "1000",
    "QUEUECAST_MAX_BATCH_SIZE": "4",
    "QUEUECAST_MAX_WORK": "2s",
    "QUEUECAST_MAX_MEMORY_BYTES": "8MiB",
}


@pytest.fixture(scope="module")
def strict(start_module_server):
    return start_module_server(env=LIMITS)


@pytest.fixture
def client(strict):
    with Client(strict.address) as client:
        yield client


@pytest.fixture
def refused(strict):
    def check(call, message):
        before = strict.metric("queuecast_refusals_total", reason="limit")
        with pytest.raises(LimitExceededError, match=message):
            call()
        assert strict.metric("queuecast_refusals_total", reason="limit") == before + 1

    return check


def test_a_call_at_the_limits_is_answered(client, network):
    assert client.solve(network(20000)).solution.classes[0].throughput == pytest.approx(20000 / 20009)
    assert len(client.batch_solve([v1.SolveRequest(network=network(1, 1, 1))] * 4)) == 4


def test_stations(client, refused, network):
    refused(lambda: client.solve(network(1, stations=11)), "11 stations, and the limit is 10;.*--max-stations")


def test_classes(client, refused, network):
    refused(lambda: client.bounds(network(1, 1, 1, 1)), "4 classes, and the limit is 3;.*--max-classes")


def test_routes(client, refused, network):
    routed = network(1)
    routed.routes.extend(v1.Route(job_class="c0", from_station=f"s{i}", to_station=f"s{(i + 1) % 3}") for i in range(3))
    refused(lambda: client.solve(routed), "3 routes, and the limit is 2;.*--max-routes")


def test_population(client, refused, network):
    refused(lambda: client.solve(network(20001)), "20,001 jobs, and the limit is 20,000;.*--max-population")
    refused(lambda: client.sweep(network(1), [20001]), "20,001 jobs, and the limit is 20,000;.*--max-population")


def test_servers(client, refused, network):
    wide = network(1)
    wide.stations[0].servers = 9
    refused(lambda: client.solve(wide), "9 servers, and the limit is 8;.*--max-servers")


def test_sweep_points(client, refused, network):
    points = v1.Range(start=1, stop=1001)
    refused(lambda: client.sweep(network(1), points), "1,001 points, and the limit is 1,000;.*--max-sweep-points")


def test_batch_size(client, refused, network):
    requests = [v1.SolveRequest(network=network(1))] * 5
    refused(lambda: client.batch_solve(requests), "5 requests, and the limit is 4;.*--max-batch-size")


def test_work(client, refused, network):
    refused(lambda: client.solve(network(19000, 100, 100), method=v1.Method.METHOD_MVA), "limit for one call is 2 s; ")


def test_memory(client, refused, network):
    refused(lambda: client.solve(network(400, 350, 350), method=v1.Method.METHOD_MVA), "for one call is 8 MiB; ")


def test_request_bytes(client, refused, network):
    named = network(1)
    named.name = "n" * 30000
    refused(lambda: client.solve(named), r"request has 30,\d+ bytes, and the limit is 20,000;.*--max-message-bytes")


def test_a_request_far_over_the_limit_is_not_read(client, network):
    named = network(1)
    named.name = "n" * 2**21
    with pytest.raises(LimitExceededError, match="larger than max"):
        client.solve(named)


def test_reply_bytes(client, refused, network):
    message = r"reply has [\d,]+ bytes, and the limit is 20,000;.*--max-message-bytes"
    refused(lambda: client.sweep(network(1), range(1, 1001)), message)
    refused(lambda: client.solve(network(250), distributions=True), message)  # 251 doubles at each of 10 stations.


def test_bytes_that_are_no_message(strict, channel):
    with pytest.raises(grpc.RpcError, match=r"not a valid queuecast\.v1\.SolveRequest") as failure:
        channel(strict).unary_unary("/queuecast.v1.SolverService/Solve")(b"\xff\xff")
    assert failure.value.code() == grpc.StatusCode.INVALID_ARGUMENT
