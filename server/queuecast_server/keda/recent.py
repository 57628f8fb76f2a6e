"""The latest answer to each trigger, for the metrics and the log. No answer depends on it."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from queuecast_server.keda.question import Answer, Question
from queuecast_server.runtime.logs import log

_KEPT_SECONDS = 120  # So that a ScaledObject that is deleted stops its alert.
_MOST_KEPT = 10_000
_LONGEST_NAME = 320
_GAUGES: dict[str, tuple[str, Callable[[Answer], int]]] = {
    "queuecast_scaler_replicas": ("The replicas last reported to KEDA.", lambda answer: answer.replicas),
    "queuecast_scaler_unmet": ("1 if an objective is out of reach.", lambda answer: bool(answer.unmet)),
    "queuecast_scaler_estimated": ("1 if the plan rests on an estimate.", lambda answer: answer.estimated),
}


@dataclass(frozen=True)
class _Seen:
    answer: Answer
    at: float


class Recent(Collector):
    """The labels are names from the model files. ScaledObjects that have the same ones show as the largest."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._seen: dict[tuple[str, str, str], _Seen] = {}

    def note(self, scaled_object: str, question: Question, loads: Mapping[str, float], answer: Answer) -> None:
        key = scaled_object[:_LONGEST_NAME], question.trigger.model, question.station
        last = self._seen.pop(key, None)
        self._seen[key] = _Seen(answer, self._clock())
        if len(self._seen) > _MOST_KEPT:
            del self._seen[next(iter(self._seen))]
        if last is None or any(value(last.answer) != value(answer) for _, value in _GAUGES.values()):
            log(
                logging.WARNING if answer.unmet else logging.INFO,
                "scaled",
                "; ".join(answer.unmet) or "the objectives are met",
                error=None,
                **dict(zip(("scaled_object", "model", "station"), key, strict=True)),
                replicas=answer.replicas,
                estimated=answer.estimated,
                loads=loads,
            )

    def collect(self) -> Iterator[Metric]:
        answers: dict[tuple[str, str], list[Answer]] = {}
        for (_, model, station), seen in self._seen.copy().items():  # The event loop may change it meanwhile.
            if self._clock() - seen.at < _KEPT_SECONDS:
                answers.setdefault((model, station), []).append(seen.answer)
        for name, (meaning, value) in _GAUGES.items():
            gauge = GaugeMetricFamily(name, meaning, labels=["model", "station"])
            for labels, each in answers.items():
                gauge.add_metric(labels, max(map(value, each)))
            yield gauge
