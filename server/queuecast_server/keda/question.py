"""A trigger held against its model: the plan to ask for, and this trigger's part of the answer.

The request does not depend on the trigger's station, nor on its bare minReplicas and maxReplicas, nor on its
hpaTolerance. So triggers that differ only in those get parts of the same plan.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TypeVar

from queuecast import v1
from queuecast.files.names import speller
from queuecast.files.problems import quote, suggest
from queuecast_server.keda.trigger import MOST_REPLICAS, Trigger, dotted, fault
from queuecast_solver import InvalidInputError

Value = TypeVar("Value")

_DEFAULT_MAX = 10_000  # As in Plan.
_LARGEST_POPULATION = 2**32 - 1
_LEAST_RATE = 1e-12  # A smoothed rate can decay to less than the solver takes.


@dataclass(frozen=True)
class Query:
    key: str
    text: str


@dataclass(frozen=True)
class Question:
    """Names are as the model spells them. `queries` is by class, and `template` still has the file's loads."""

    trigger: Trigger
    station: str
    queries: Mapping[str, Query]
    template: v1.PlanRequest
    least: int
    most: int


@dataclass(frozen=True)
class Answer:
    """`unmet` is empty if the objectives hold. `estimated` says that the plan rests on an approximate solution."""

    replicas: int
    unmet: tuple[str, ...]
    estimated: bool


def question_of(trigger: Trigger, network: v1.Network) -> Question:
    queues = [each.name for each in network.stations if each.discipline != v1.Discipline.DISCIPLINE_DELAY]
    what = "a station of the model that has replicas"
    station = _known("station", trigger.station, queues, what)
    listed = {_known("scalable", name, queues, what) for name in trigger.scalable}
    scalable = [name for name in queues if name in listed or not listed]  # The order of a list must not break a tie.
    if station not in scalable:
        raise _wrong("scalable", f"it leaves out the trigger's station, {quote(station)}; add it")
    least = _by_name("minReplicas", trigger.min_replicas, scalable, "a scalable station")
    most = _by_name("maxReplicas", trigger.max_replicas, scalable, "a scalable station")
    for low, high in [(name, name) for name in least] + [("", station), (station, "")]:
        if least.get(low, 0) > most.get(high, MOST_REPLICAS):
            limit = f"{quote(dotted('maxReplicas', high))}, which is {most[high]}"
            raise _wrong(dotted("minReplicas", low), f"{least[low]} is above {limit}; change one of them")
    bounds = [_scalable(name, least.get(name) or 1, most.get(name)) for name in scalable]
    queries = _queries("rateQuery", trigger.rate_query, network, "arrival_rate")
    queries |= _queries("populationQuery", trigger.population_query, network, "population")
    template = v1.PlanRequest(network=network, objectives=_objectives(trigger, queries, scalable), scalable=bounds)
    cap = min(most.get("", MOST_REPLICAS), most.get(station, MOST_REPLICAS))
    return Question(trigger, station, queries, template, least.get("", 1), cap)


def request_for(question: Question, loads: Mapping[str, float]) -> v1.PlanRequest:
    request = v1.PlanRequest()
    request.CopyFrom(question.template)
    for job_class in request.network.classes:
        load = loads.get(job_class.name, 0) * question.trigger.safety_factor
        if load > _LARGEST_POPULATION:
            cure = "check that it gives requests a second, or users"
            raise _wrong(question.queries[job_class.name].key, f"a load of {load:.3g} is too large to plan for; {cure}")
        if job_class.HasField("population"):
            job_class.population = math.ceil(load * (1 - 1e-12))  # 100 × 1.1 is just above 110.
        elif job_class.HasField("arrival_rate"):
            job_class.arrival_rate = load and max(load, _LEAST_RATE)
    return request


def answer_from(question: Question, plan: v1.PlanResponse) -> Answer:
    planned = next(each.count for each in plan.allocations if each.station == question.station)
    unmet = list(plan.unmet)
    if planned > question.most:
        unmet.append(
            f"station {quote(question.station)} needs {planned} replicas, and maxReplicas is {question.most}; raise "
            f"it, or give {quote(dotted('maxReplicas', question.station))} in every trigger so that the plan knows"
        )
    replicas = past_tolerance(planned, question.trigger.hpa_tolerance)
    exact = plan.solution.exact and all(each.exact for of in plan.solution.classes for each in of.percentiles)
    estimated = plan.HasField("solution") and not exact
    return Answer(min(max(replicas, question.least), question.most), tuple(unmet), estimated)


def past_tolerance(replicas: int, tolerance: float) -> int:
    """The least report that moves an HPA from any count below `replicas`.

    An HPA stays where it is while report / current ≤ 1 + tolerance, and the hardest case is one replica short.
    """
    return math.floor((replicas - 1) * (1 + tolerance) + 1e-9) + 1


def _scalable(station: str, least: int, most: int | None) -> v1.Scalable:
    return v1.Scalable(station=station, min=least, max=most or max(least, _DEFAULT_MAX))


def _queries(key: str, given: Mapping[str, str], network: v1.Network, load: str) -> dict[str, Query]:
    """Every loaded class needs one, or a forgotten class would be planned for at the file's load for ever."""
    classes = [each.name for each in network.classes if each.WhichOneof("load") == load]
    kind = "open" if load == "arrival_rate" else "closed"
    if given and not classes:
        other = "populationQuery" if kind == "open" else "rateQuery"
        raise _wrong(dotted(key, min(given)), f"the model has no {kind} class; remove it, or use {other}")
    texts = _by_name(key, given, classes, f"one of the model's {kind} classes")
    if "" in texts:
        if len(classes) > 1:
            example = quote(dotted(key, classes[0]))
            raise _wrong(key, f"the model has {len(classes)} {kind} classes; give a key for each, such as {example}")
        if len(texts) > 1:
            raise _wrong(key, f"class {quote(classes[0])} has a query of its own too; keep one")
        return {classes[0]: Query(key, texts[""])}
    cure = f"missing; give PromQL for the class's {load.replace('_', ' ')}, or a number if it never changes"
    if missing := [fault(dotted(key, name), cure) for name in classes if name not in texts]:
        raise InvalidInputError(*missing)
    return {name: Query(dotted(key, name), texts[name]) for name in classes}


def _objectives(trigger: Trigger, classes: Collection[str], scalable: list[str]) -> list[v1.Objective]:
    times = _by_name("maxResponseTime", trigger.max_response_time, classes, "a class of the model that has a load")
    objectives = [
        v1.Objective(max_response_time=time, job_class=name, percentile=trigger.percentile)
        for name in classes
        if (time := times.get(name, times.get("")))
    ]
    if trigger.max_utilization:
        objectives += [v1.Objective(max_utilization=trigger.max_utilization, station=name) for name in scalable]
    return objectives


def _by_name(key: str, given: Mapping[str, Value], names: Collection[str], what: str) -> dict[str, Value]:
    values: dict[str, Value] = {}
    for typed, value in given.items():
        if (name := typed and _known(dotted(key, typed), typed, names, what)) in values:
            raise _wrong(dotted(key, typed), f"{quote(name)} is given twice; keep one")
        values[name] = value
    return values


def _known(key: str, typed: str, names: Collection[str], what: str) -> str:
    if (name := typed if typed in names else speller(names)(typed)) not in names:
        raise _wrong(key, f"{quote(typed)} is not {what}; {suggest(typed, names)}")
    return name


def _wrong(key: str, description: str) -> InvalidInputError:
    return InvalidInputError(fault(key, description))
