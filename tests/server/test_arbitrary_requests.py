"""Whatever a caller sends gets a valid answer or a client error."""

import grpc
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from queuecast import v1
from queuecast.v1 import service_pb2
from tests.server.requests import impossible_numbers, requests_for

METHODS = service_pb2.DESCRIPTOR.services_by_name["SolverService"].methods_by_name
CLIENT_ERRORS = (
    grpc.StatusCode.INVALID_ARGUMENT,
    grpc.StatusCode.FAILED_PRECONDITION,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
)


@pytest.fixture(scope="module")
def stub(start_module_server):
    with grpc.insecure_channel(
        start_module_server("--max-work", 0.3).address, [("grpc.max_receive_message_length", -1)]
    ) as channel:
        yield v1.SolverServiceStub(channel)


@pytest.mark.parametrize("rpc", METHODS)
@settings(
    derandomize=True, deadline=None, database=None, max_examples=120, suppress_health_check=[HealthCheck.too_slow]
)
@given(data=st.data())
def test_every_rpc(stub, rpc, data):
    try:
        answer = getattr(stub, rpc)(data.draw(requests_for(rpc)), timeout=60)
        replies = list(answer) if METHODS[rpc].server_streaming else [answer]
    except grpc.RpcError as error:
        assert error.code() in CLIENT_ERRORS and error.details()
    else:
        assert [fault for reply in replies for fault in impossible_numbers(reply)] == []
