import json
import shutil
import subprocess

import grpc
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from queuecast import Client, InvalidRequestError, v1

Outcome = v1.CacheOutcome


@pytest.fixture(scope="module")
def watched(start_module_server):
    return start_module_server("--cache-bytes", "64KiB")


@pytest.fixture
def client(watched):
    with Client(watched.address) as client:
        yield client


def counts(server):
    return {
        "started": server.metric("grpc_server_started_total"),
        "ok": server.metric("grpc_server_handled_total", grpc_code="OK"),
        "timed": server.metric("grpc_server_handling_seconds_count"),
        "solves": server.metric("queuecast_solve_seconds_count", method="mva"),
        **{each: server.metric("queuecast_cache_lookups_total", outcome=each) for each in ("miss", "hit", "extended")},
    }


def growth(server, before):
    return {name: count - before[name] for name, count in counts(server).items()}


def test_calls_solves_and_cache_outcomes_are_counted(watched, client, network):
    before, one = counts(watched), network(10)
    client.solve(one), client.solve(one), client.sweep(one, range(1, 21))
    assert growth(watched, before) == {
        **{"started": 3, "ok": 3, "timed": 3},
        **{"solves": 3, "miss": 1, "hit": 1, "extended": 1},
    }
    labels = {"grpc_type": "server_stream", "grpc_service": "queuecast.v1.SolverService", "grpc_method": "Sweep"}
    assert watched.metric("grpc_server_handled_total", **labels, grpc_code="OK") >= 1


def test_a_call_that_outgrows_the_event_loop_is_counted_once_and_as_a_miss(watched, client, network, lattice):
    before = counts(watched)
    results = client.batch_solve([v1.SolveRequest(network=network(1)), lattice(100)])
    assert [each.response.cache for each in results] == [Outcome.CACHE_OUTCOME_MISS] * 2
    assert growth(watched, before) == {
        **{"started": 1, "ok": 1, "timed": 1},
        **{"solves": 2, "miss": 2, "hit": 0, "extended": 0},
    }


def test_the_cache_stays_within_its_size(watched, client, network):
    for _ in range(50):
        client.solve(network(10))
    assert 0 < watched.metric("queuecast_cache_bytes") <= 65536
    assert watched.metric("queuecast_cache_evictions_total") > 0


def test_a_callers_text_is_in_no_label_and_stays_text_in_the_log(watched, client, channel, network):
    odd = network(1)
    odd.classes[0].demands['marker\n{"event": "forged"}\x1b[2J%s\u2028'].service_time = 1
    with pytest.raises(InvalidRequestError):
        client.solve(odd)
    unknown = channel(watched).unary_unary("/queuecast.v1.SolverService/marker").future(b"")
    assert unknown.code() == grpc.StatusCode.UNIMPLEMENTED
    assert "marker" not in watched.get("/metrics")[1]
    lines = watched.log().splitlines()
    assert all(line.isascii() and line.isprintable() for line in lines)
    assert {json.loads(line)["event"] for line in lines} == {"listening", "serving", "call"}
    last = watched.events("call")[-1]
    assert (last["rpc"], last["code"]) == ("Solve", "INVALID_ARGUMENT") and "marker" in last["message"]
    assert "OK" not in {line["code"] for line in watched.events("call")}


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool, which comes with Prometheus")
def test_promtool_finds_no_fault(watched):
    page = watched.get("/metrics")[1]
    result = subprocess.run(["promtool", "check", "metrics"], input=page, capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


def test_other_pages_are_not_found(watched):
    assert watched.get("/")[0] == 404


def test_health_knows_each_service(watched, channel):
    health, name = health_pb2_grpc.HealthStub(channel(watched)), "queuecast.v1.SolverService"
    serving = health_pb2.HealthCheckResponse(status="SERVING")
    assert health.Check(health_pb2.HealthCheckRequest(service=name)) == serving
    assert health.List(health_pb2.HealthListRequest()).statuses[name] == serving
    assert health.Check.future(health_pb2.HealthCheckRequest(service="other")).code() == grpc.StatusCode.NOT_FOUND


def test_reflection_gives_the_whole_schema(watched, channel):
    pool = DescriptorPool(ProtoReflectionDescriptorDatabase(channel(watched)))
    solve = pool.FindServiceByName("queuecast.v1.SolverService").methods_by_name["Solve"]
    assert solve.input_type.fields_by_name["network"].message_type.full_name == "queuecast.v1.Network"
