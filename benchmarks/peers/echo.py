"""A grpcio server that does no work, in both of grpcio's kinds: `python -m benchmarks.peers.echo sync|aio`.

Echo returns its request unparsed. Keep adds a message to those that Replay streams.
"""

import asyncio
import subprocess
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import grpc

KINDS = ("sync", "aio")
ECHO, KEEP, REPLAY = "/Echo/Echo", "/Echo/Keep", "/Echo/Replay"
_kept: list[bytes] = []


@contextmanager
def echoing(kind: str) -> Iterator[str]:
    """The address of such a server, in a process of its own."""
    command = [sys.executable, "-m", __name__, kind]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            yield f"127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.kill()


def _keep(request: bytes) -> bytes:
    _kept.append(request)
    return b""


def _listen(
    server: grpc.Server | grpc.aio.Server,
    echo: Callable[..., Any],
    keep: Callable[..., Any],
    replay: Callable[..., Any],
) -> int:
    methods: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {
        "Echo": grpc.unary_unary_rpc_method_handler(echo),
        "Keep": grpc.unary_unary_rpc_method_handler(keep),
        "Replay": grpc.unary_stream_rpc_method_handler(replay),
    }
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Echo", methods)])
    return server.add_insecure_port("127.0.0.1:0")


def _serve_sync() -> None:
    server = grpc.server(ThreadPoolExecutor(2))
    port = _listen(server, lambda request, _: request, lambda request, _: _keep(request), lambda *_: iter(_kept))
    server.start()
    print(port, flush=True)
    server.wait_for_termination()


async def _serve_aio() -> None:
    async def echo(request: bytes, _: object) -> bytes:
        return request

    async def keep(request: bytes, _: object) -> bytes:
        return _keep(request)

    async def replay(*_: object) -> AsyncIterator[bytes]:
        for message in _kept:
            yield message

    server = grpc.aio.server()
    port = _listen(server, echo, keep, replay)
    await server.start()
    print(port, flush=True)
    await server.wait_for_termination()


if __name__ == "__main__":
    if sys.argv[1] == "sync":
        _serve_sync()
    else:
        asyncio.run(_serve_aio())
