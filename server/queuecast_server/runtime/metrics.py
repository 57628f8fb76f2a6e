"""The Prometheus metrics. Every label's values are fixed here or by a schema, never by a caller."""

from collections.abc import Iterator

import grpc
import prometheus_client
from google.protobuf.descriptor import MethodDescriptor
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from queuecast_server.cache import SweepCache
from queuecast_server.runtime.failures import Reason
from queuecast_server.runtime.pool import Pool
from queuecast_solver import Method
from queuecast_solver.methods.caching import CacheOutcome

_BUCKETS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120)
_RPC = ("grpc_type", "grpc_service", "grpc_method")
# As Go spells them, which is what dashboards expect.
CODE_NAMES = {code: code.name.title().replace("_", "") for code in grpc.StatusCode} | {
    grpc.StatusCode.OK: "OK",
    grpc.StatusCode.CANCELLED: "Canceled",
}
# These series start at 0, or a rate would miss the first failure.
_USUAL_CODES = (
    *("OK", "Canceled", "InvalidArgument", "DeadlineExceeded", "ResourceExhausted"),
    *("FailedPrecondition", "Internal", "Unavailable", "Unauthenticated"),
)


class Metrics:
    def __init__(self, cache: SweepCache, pool: Pool) -> None:
        prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(_Levels(cache, pool))
        self.started = Counter("grpc_server_started", "Calls started.", _RPC, registry=registry)
        self.handled = Counter("grpc_server_handled", "Calls ended.", (*_RPC, "grpc_code"), registry=registry)
        self.handling = Histogram(
            "grpc_server_handling_seconds", "Time to end a call.", _RPC, registry=registry, buckets=_BUCKETS
        )
        self.in_flight = Gauge("queuecast_calls_in_flight", "Calls started and not ended.", registry=registry)
        solves = Histogram(
            "queuecast_solve_seconds", "Time of a solve or a sweep.", ["method"], registry=registry, buckets=_BUCKETS
        )
        lookups = Counter("queuecast_cache_lookups", "What the sweep cache did.", ["outcome"], registry=registry)
        refusals = Counter("queuecast_refusals", "Calls refused.", ["reason"], registry=registry)
        self._solves = {method: solves.labels(method.name.lower()) for method in Method}
        self._lookups = {outcome: lookups.labels(outcome.value) for outcome in CacheOutcome}
        self._refusals = {reason: refusals.labels(reason.value) for reason in Reason}

    def solved(self, method: Method, outcome: CacheOutcome | None, seconds: float) -> None:
        self._solves[method].observe(seconds)
        if outcome:
            self._lookups[outcome].inc()

    def refused(self, reason: Reason) -> None:
        self._refusals[reason].inc()


class RpcMetrics:
    """One RPC's series, looked up once."""

    def __init__(self, metrics: Metrics, rpc: MethodDescriptor) -> None:
        self._labels = "server_stream" if rpc.server_streaming else "unary", rpc.containing_service.full_name, rpc.name
        self._metrics = metrics
        self._started = metrics.started.labels(*self._labels)
        self._handling = metrics.handling.labels(*self._labels)
        self._handled = {name: metrics.handled.labels(*self._labels, name) for name in _USUAL_CODES}

    def start(self) -> None:
        self._started.inc()
        self._metrics.in_flight.inc()

    def end(self, code: grpc.StatusCode, seconds: float) -> None:
        name = CODE_NAMES[code]
        (self._handled.get(name) or self._metrics.handled.labels(*self._labels, name)).inc()
        self._handling.observe(seconds)
        self._metrics.in_flight.dec()


class _Levels(Collector):
    """Figures that are read when Prometheus asks."""

    def __init__(self, cache: SweepCache, pool: Pool) -> None:
        self._cache = cache
        self._pool = pool

    def collect(self) -> Iterator[Metric]:
        cache, pool, lanes = self._cache, self._pool, (self._pool.light, self._pool.heavy)
        yield GaugeMetricFamily("queuecast_cache_bytes", "Size of the sweep cache.", cache.size)
        yield CounterMetricFamily("queuecast_cache_evictions", "Entries dropped to make room.", cache.evictions)
        yield GaugeMetricFamily("queuecast_calls_working", "Calls with a worker.", sum(len(x.working) for x in lanes))
        yield GaugeMetricFamily("queuecast_calls_waiting", "Calls in the queue.", sum(len(x.waiting) for x in lanes))
        yield GaugeMetricFamily("queuecast_reserved_memory_bytes", "Memory that calls have claimed.", pool.reserved)
