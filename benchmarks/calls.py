"""Timed calls to Queuecast. Each asks about a new network, and checks that no cache answered."""

from collections.abc import Callable

import grpc

from benchmarks.models import Answer, Model, require, require_agreement
from benchmarks.timing import timed
from queuecast import Client, v1
from queuecast_solver import Method, solve

SOLVE, SWEEP = "/queuecast.v1.SolverService/Solve", "/queuecast.v1.SolverService/Sweep"
DEADLINE = 120.0


def channel_to(address: str) -> grpc.Channel:
    """With no retries, so that a failure shows."""
    return grpc.insecure_channel(address, [("grpc.enable_retries", 0)])


def in_process(model: Model, method: Method) -> tuple[float, Answer]:
    seconds, solution = timed(solve, model.perturbed().network(), method=method)
    return seconds, Answer.of(solution)


def over_grpc(client: Client, model: Model, method: Method) -> tuple[float, Answer]:
    number = v1.Method.Value(f"METHOD_{method.name}")
    seconds, reply = timed(client.solve, model.perturbed().message(), method=number, timeout=DEADLINE)
    require_cold(reply)
    return seconds, Answer.of(reply.solution)


def require_cold(reply: v1.SolveResponse | v1.SweepResponse) -> None:
    require(reply.cache == v1.CacheOutcome.CACHE_OUTCOME_MISS, "a call that should be cold was not a cache miss")


def require_swept(model: Model, messages: list[bytes]) -> None:
    """A cold sweep of every population, whose last point is what the library solves by itself."""
    chunks = [v1.SweepResponse.FromString(message) for message in messages]
    require_cold(chunks[0])
    require(sum(len(chunk.values) for chunk in chunks) == model.populations[0], "the sweep lacks points")
    last = Answer([c.throughput[-1] for c in chunks[-1].classes], [s.queue_length[-1] for s in chunks[-1].stations])
    require_agreement(last, in_process(model, Method.MVA)[1], "Sweep and Solve", 1e-6)


def solve_bytes(model: Model) -> bytes:
    return v1.SolveRequest(network=model.message()).SerializeToString()


def sweep_bytes(model: Model) -> bytes:
    """Every population from 1 to the model's own."""
    points = v1.Range(start=1, stop=model.populations[0], step=1)
    return v1.SweepRequest(network=model.message(), range=points).SerializeToString()


def unary(channel: grpc.Channel, rpc: str) -> Callable[[bytes], bytes]:
    call: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(rpc)
    return lambda request: call(request, timeout=DEADLINE)


def streamed(channel: grpc.Channel, rpc: str, request: bytes) -> tuple[float, list[bytes]]:
    """The time to the end of a stream, and its messages."""
    call: grpc.UnaryStreamMultiCallable[bytes, bytes] = channel.unary_stream(rpc)
    return timed(lambda: list(call(request, timeout=DEADLINE)))
