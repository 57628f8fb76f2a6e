"""What a service other than the solver's gets from the server, shown with one that has a fault."""

import grpc
import pytest

from queuecast import v1

SECOND_SERVICE = """
import asyncio
from google.protobuf import descriptor_pb2, descriptor_pool
from queuecast import v1
from queuecast_server.runtime.services import Service

file = descriptor_pb2.FileDescriptorProto(name="second.proto", dependency=["queuecast/v1/solve.proto"])
service = file.service.add(name="Second")
for name in ("Solve", "Fail", "Hang"):
    service.method.add(name=name, input_type=".queuecast.v1.SolveRequest", output_type=".queuecast.v1.SolveResponse")
descriptor = descriptor_pool.Default().AddSerializedFile(file.SerializeToString()).services_by_name["Second"]

async def fail(request, size):
    raise TimeoutError("a private detail")

def services(engine, *_):
    methods = {
        "Solve": lambda request, size: engine.answer("Solve", request, size),
        "Fail": fail,
        "Hang": lambda request, size: asyncio.Event().wait(),
    }
    return [Service(descriptor, methods, token_in=lambda request: request.network.name)]

process._services = services
"""


@pytest.fixture(scope="module")
def second(start_module_server, patched, tmp_path_factory):
    tokens = tmp_path_factory.mktemp("secrets") / "tokens"
    tokens.write_text("secret")
    return start_module_server("--token-file", tokens, "--deadline", "2s", program=patched(SECOND_SERVICE))


@pytest.fixture
def call(second, channel, network):
    def start(rpc, token="secret"):
        request = v1.SolveRequest(network=network(1))
        request.network.name = token
        method = channel(second).unary_unary(f"/Second/{rpc}", response_deserializer=v1.SolveResponse.FromString)
        return method.future(request.SerializeToString())

    return start


def test_the_token_may_come_in_the_request(second, call):
    assert call("Solve").result().solution.classes[0].throughput == pytest.approx(0.1)
    assert {call("Solve", token).code() for token in ("", "wrong")} == {grpc.StatusCode.UNAUTHENTICATED}
    assert second.metric("grpc_server_handled_total", grpc_service="Second", grpc_code="Unauthenticated") == 2


def test_the_deadline_covers_a_method_that_waits(call):
    assert call("Hang").exception(60).code() == grpc.StatusCode.DEADLINE_EXCEEDED


def test_a_fault_is_logged_and_not_sent(second, call):
    failed = call("Fail")
    assert failed.code() == grpc.StatusCode.INTERNAL
    assert "private" not in failed.details()
    (line,) = second.events("internal_error")
    assert line["rpc"] == "Fail" and "TimeoutError: a private detail" in line["traceback"]
