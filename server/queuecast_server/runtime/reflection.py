"""The standard reflection service, behind the same tokens as the rest."""

from collections.abc import AsyncIterator, Iterable
from typing import Any

from google.protobuf.descriptor import FileDescriptor, ServiceDescriptor
from google.protobuf.descriptor_pool import DescriptorPool
from google.rpc import error_details_pb2
from grpc_reflection.v1alpha import reflection, reflection_pb2  # type: ignore[import-untyped]

from queuecast_server.runtime.failures import CallError, Reason
from queuecast_server.runtime.metrics import Metrics
from queuecast_server.runtime.security import Tokens, bearer_token


class Reflection:
    def __init__(self, services: Iterable[ServiceDescriptor], tokens: Tokens | None, metrics: Metrics) -> None:
        services = [*services, *reflection_pb2.DESCRIPTOR.services_by_name.values()]
        pool = DescriptorPool()  # Not every service is in the default one.
        for file in error_details_pb2.DESCRIPTOR, *(each.file for each in services):
            _add_file(pool, file)
        self._standard: Any = reflection.aio.ReflectionServicer([each.full_name for each in services], pool)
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


def _add_file(pool: DescriptorPool, file: FileDescriptor) -> None:
    for dependency in file.dependencies:
        _add_file(pool, dependency)
    pool.AddSerializedFile(file.serialized_pb)
