import json
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from queuecast import Client, v1

ROOMY = ("--max-work", "100d", "--max-population", 4 * 10**9)
GUARD = 60
ASK = health_pb2.HealthCheckRequest()
Status = health_pb2.HealthCheckResponse

SLOW_WARM_UP = """
import os, time
def warm_up(real=process.warm_up):
    while not os.path.exists(os.environ["GO"]):
        time.sleep(0.01)
    real()
process.warm_up = warm_up
"""


def test_it_serves_only_when_warm_and_early_calls_wait(start_server, patched, channel, stub, network, tmp_path):
    go = tmp_path / "go"
    server = start_server("--max-queue", 1, wait=False, program=patched(SLOW_WARM_UP), env={"GO": str(go)})
    assert "compile" in server.wait_for("listening")["message"]
    watch = health_pb2_grpc.HealthStub(channel(server)).Watch(ASK, timeout=2 * GUARD)
    assert next(watch).status == Status.NOT_SERVING
    assert (server.get("/healthz")[0], server.get("/readyz")[0]) == (200, 503)
    early = stub(server).Solve.future(v1.SolveRequest(network=network(1)))
    server.wait_until(lambda: server.metric("queuecast_calls_in_flight"))
    with pytest.raises(grpc.RpcError, match=r"(?s)UNAVAILABLE.*compiling"):
        stub(server).Solve(v1.SolveRequest(network=network(1)), timeout=GUARD)
    go.touch()
    assert next(watch).status == Status.SERVING
    assert server.get("/readyz")[0] == 200
    assert early.result(GUARD).solution.classes[0].throughput == pytest.approx(0.1)


def test_a_signal_does_not_wait_for_the_compiler(start_server, patched, tmp_path):
    server = start_server(wait=False, program=patched(SLOW_WARM_UP), env={"GO": str(tmp_path / "never")})
    server.wait_for("listening")
    server.process.terminate()
    assert server.exit_status() == 0


def test_sigterm_lets_the_calls_in_flight_finish(start_server, channel, stub, lattice, long_sweep):
    server = start_server("--workers", 1, "--grace", "1h")
    watch = health_pb2_grpc.HealthStub(channel(server)).Watch(ASK, timeout=GUARD)
    assert next(watch).status == Status.SERVING
    sweep = stub(server).Sweep(long_sweep(), timeout=GUARD)
    points = len(next(sweep).values)
    solves = [stub(server).Solve.future(lattice(1000), timeout=GUARD) for _ in range(4)]
    server.wait_until(lambda: server.metric("grpc_server_started_total") == 5)

    server.process.terminate()
    assert [each.status for each in watch] == [Status.NOT_SERVING]
    assert (server.get("/healthz")[0], server.get("/readyz")[0]) == (200, 503)
    assert [each.result().solution.classes[0].throughput for each in solves] == pytest.approx([1000 / 1209] * 4)
    assert points + sum(len(reply.values) for reply in sweep) == 200_000
    assert server.exit_status() == 0
    events = [json.loads(line)["event"] for line in server.log().splitlines()]
    assert events == ["listening", "serving", "stopping", "stopped"]


@pytest.mark.parametrize(("grace", "signals"), [("1s", [signal.SIGTERM]), ("1h", [signal.SIGINT, signal.SIGINT])])
def test_the_grace_period_or_a_second_signal_ends_the_rest(start_server, stub, endless, long_sweep, grace, signals):
    server = start_server(*ROOMY, "--workers", 1, "--grace", grace)
    stalled = stub(server).Sweep(long_sweep())
    next(stalled)
    calls = [stub(server).Solve.future(endless()) for _ in range(3)]
    server.wait_until(lambda: server.metric("queuecast_calls_in_flight") == 4)
    for each in signals:
        server.process.send_signal(each)
        server.wait_for("stopping")
    assert server.exit_status() == 0
    assert {call.exception(GUARD).code() for call in calls} == {grpc.StatusCode.UNAVAILABLE}
    assert "Traceback" not in server.log()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_losing_one_of_two_servers_loses_no_call(start_server, server, network, how):
    doomed, request, done = start_server(), network(3), threading.Event()
    before = server.metric("grpc_server_started_total")

    def ask(client):
        answers = set()
        while not done.is_set():
            answers.add(round(client.solve(request).solution.classes[0].throughput, 9))
        return answers

    with Client([doomed.address, server.address]) as client, ThreadPoolExecutor(16) as threads:
        callers = [threads.submit(ask, client) for _ in range(16)]
        try:
            doomed.wait_until(lambda: doomed.metric("grpc_server_started_total") > 50)
            assert server.metric("grpc_server_started_total") > before
            doomed.process.send_signal(how)
            doomed.exit_status()
            before = server.metric("grpc_server_started_total")
            server.wait_until(lambda: server.metric("grpc_server_started_total") > before + 50)
        finally:
            done.set()
        assert set().union(*(caller.result() for caller in callers)) == {3 / 12}


def test_connections_are_renewed_without_losing_a_call(start_server, network):
    server = start_server("--max-connection-age", "1s", "--log-level", "debug")
    with Client(server.address) as client:

        def peers():
            client.solve(network(1))
            return len({line["peer"] for line in server.events("call")})

        server.wait_until(lambda: peers() > 1)
    assert {line["code"] for line in server.events("call")} == {"OK"}


def test_a_port_in_use_is_an_error(start_server, server):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        addresses = {"--listen": server.address, "--metrics-listen": f"127.0.0.1:{taken.getsockname()[1]}"}
        seconds = {flag: start_server(flag, address, wait=False) for flag, address in addresses.items()}
        for flag, second in seconds.items():
            assert second.exit_status() == 1
            assert second.log().startswith(f"Error: {flag}: cannot listen on {addresses[flag]}: Address already in use")
            assert second.log().count("\n") == 1
