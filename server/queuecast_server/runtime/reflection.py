"""The standard reflection service, behind the same tokens as the rest."""

from collections.abc import AsyncIterator, Iterable
from typing import Any

from grpc_reflection.v1alpha import reflection  # type: ignore[import-untyped]

from queuecast_server.runtime.failures import CallError, Reason
from queuecast_server.runtime.metrics import Metrics
from queuecast_server.runtime.security import Tokens, bearer_token


class Reflection:
    def __init__(self, services: Iterable[str], tokens: Tokens | None, metrics: Metrics) -> None:
        self._standard: Any = reflection.aio.ReflectionServicer([*services, reflection.SERVICE_NAME])
        self._tokens = tokens
        self._metrics = metrics

    async def ServerReflectionInfo(self, requests: Any, context: Any) -> AsyncIterator[Any]:
        try:
            if self._tokens:
                self._tokens.require(bearer_token(context))
        except CallError as error:
            self._metrics.refused(Reason.TOKEN)
            await context.abort(error.status.code, error.status.message)
        async for reply in self._standard.ServerReflectionInfo(requests, context):
            yield reply
