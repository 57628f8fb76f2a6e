"""The standard health service. It needs no token, and never waits for a worker."""

import asyncio
from collections.abc import Iterable
from typing import Any

import grpc
from grpc_health.v1.health_pb2 import (  # type: ignore[import-untyped]
    HealthCheckRequest,
    HealthCheckResponse,
    HealthListRequest,
    HealthListResponse,
)


class Health:
    """Unlike gRPC's own servicer, this can end each Watch, for which a stop would wait its whole grace period."""

    def __init__(self, services: Iterable[str]) -> None:
        self._services = {"", *services}
        self.serving = False
        self._closed = False
        self._changed = asyncio.Event()

    def report(self, *, serving: bool) -> None:
        self.serving = serving
        self._announce()

    def close(self) -> None:
        self._closed = True
        self._announce()

    async def Check(self, request: HealthCheckRequest, context: Any) -> HealthCheckResponse:
        if request.service not in self._services:
            await context.abort(grpc.StatusCode.NOT_FOUND, "no such service; leave its name empty for the whole server")
        return self._reply(request.service)

    async def List(self, request: HealthListRequest, context: Any) -> HealthListResponse:
        return HealthListResponse(statuses={service: self._reply(service) for service in self._services})

    async def Watch(self, request: HealthCheckRequest, context: Any) -> None:
        sent = None
        while True:
            changed, last, reply = self._changed, self._closed, self._reply(request.service)
            if reply != sent:
                await context.write(sent := reply)
            if last:
                return
            await changed.wait()

    def _reply(self, service: str) -> HealthCheckResponse:
        if service not in self._services:
            return HealthCheckResponse(status=HealthCheckResponse.SERVICE_UNKNOWN)
        return HealthCheckResponse(
            status=HealthCheckResponse.SERVING if self.serving else HealthCheckResponse.NOT_SERVING
        )

    def _announce(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()
