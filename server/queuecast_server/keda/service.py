"""The four calls of KEDA's protocol."""

from collections.abc import AsyncIterator
from dataclasses import dataclass

from prometheus_client import CollectorRegistry

from queuecast_server.keda import externalscaler_pb2 as keda
from queuecast_server.keda.endpoint import endpoint_of
from queuecast_server.keda.models import Models
from queuecast_server.keda.prometheus import Prometheus
from queuecast_server.keda.question import Question, answer_from, question_of, request_for
from queuecast_server.keda.recent import Recent
from queuecast_server.keda.trigger import token_in, trigger_from
from queuecast_server.runtime.engine import Engine
from queuecast_server.runtime.services import Service
from queuecast_server.runtime.settings import Settings, StartError

_METRIC = "queuecast-replicas"


@dataclass(frozen=True)
class _Scaler:
    engine: Engine
    models: Models
    prometheus: Prometheus
    recent: Recent

    async def GetMetricSpec(self, trigger: keda.ScaledObjectRef, size: int) -> keda.GetMetricSpecResponse:
        """It looks at nothing, not even the metadata, since KEDA's fallback never fires if this call fails."""
        spec = keda.MetricSpec(metricName=_METRIC, targetSize=1, targetSizeFloat=1)
        return keda.GetMetricSpecResponse(metricSpecs=[spec])

    async def GetMetrics(self, request: keda.GetMetricsRequest, size: int) -> keda.GetMetricsResponse:
        trigger = request.scaledObjectRef
        question = self._question(trigger)
        loads = await self.prometheus.loads(question.queries)
        asked = request_for(question, loads)
        answer = answer_from(question, await self.engine.answer("Plan", asked, asked.ByteSize()))
        self.recent.note(f"{trigger.namespace}/{trigger.name}", question, loads, answer)
        value = keda.MetricValue(
            metricName=request.metricName or _METRIC, metricValue=answer.replicas, metricValueFloat=answer.replicas
        )
        return keda.GetMetricsResponse(metricValues=[value])

    async def IsActive(self, trigger: keda.ScaledObjectRef, size: int) -> keda.IsActiveResponse:
        loads = await self.prometheus.loads(self._question(trigger).queries)
        return keda.IsActiveResponse(result=any(loads.values()))

    async def StreamIsActive(self, trigger: keda.ScaledObjectRef, size: int) -> AsyncIterator[keda.IsActiveResponse]:
        """Prometheus pushes nothing, and KEDA calls again when a stream ends. An open one would hold up a drain."""
        yield await self.IsActive(trigger, size)

    def _question(self, reference: keda.ScaledObjectRef) -> Question:
        trigger = trigger_from(reference.scalerMetadata)
        return question_of(trigger, self.models.network(trigger.model))


def scaler_service(settings: Settings, engine: Engine, registry: CollectorRegistry) -> Service | None:
    """None unless a flag asks for the scaler. Raises `StartError` if the flags cannot work."""
    folder, url = settings.models, settings.prometheus
    if not (folder or url or settings.prometheus_token_file or settings.prometheus_ca_file):
        return None
    if not (folder and url):
        raise StartError("the KEDA scaler needs both --models and --prometheus; give them both")
    endpoint = endpoint_of(url, settings.prometheus_token_file, settings.prometheus_ca_file)
    prometheus = Prometheus(endpoint, settings.prometheus_timeout, settings.prometheus_step)
    scaler = _Scaler(engine, Models(folder, settings.limits), prometheus, Recent())
    scaler.models.watch()
    registry.register(scaler.models)
    registry.register(scaler.recent)
    descriptor = keda.DESCRIPTOR.services_by_name["ExternalScaler"]
    return Service(descriptor, {rpc.name: getattr(scaler, rpc.name) for rpc in descriptor.methods}, _token_in)


def _token_in(request: keda.ScaledObjectRef | keda.GetMetricsRequest) -> str:
    trigger = request.scaledObjectRef if isinstance(request, keda.GetMetricsRequest) else request
    return token_in(trigger.scalerMetadata)
