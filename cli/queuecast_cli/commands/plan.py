"""`queuecast plan`."""

from collections.abc import Iterator
from typing import Any

import click

from queuecast import v1
from queuecast.files.problems import quote, suggest
from queuecast.files.units import parse_number, parse_whole
from queuecast_cli.connection import Connection
from queuecast_cli.models import Reading, station_named, title_of
from queuecast_cli.objectives import ObjectiveOptions, objective_options
from queuecast_cli.options import model_options
from queuecast_cli.output import Format, answer
from queuecast_cli.solutions import solution_text
from queuecast_cli.tables import Column, Table, columns_named
from queuecast_cli.wording import verdict

_DIMENSIONS = {"replicas": v1.Dimension.DIMENSION_REPLICAS, "servers": v1.Dimension.DIMENSION_SERVERS}
_SETTINGS = {"min": parse_whole, "max": parse_whole, "cost": parse_number}


@click.command()
@objective_options
@click.option(
    "--scale",
    "scales",
    multiple=True,
    metavar="STATION[,...]",
    help="A station to size, with any of servers, min=N, max=N and cost=X, such as db,servers,max=64,cost=3. "
    "Repeatable. Default: the replicas of every station but the delays.",
)
@model_options
def plan(
    file: str, limits: ObjectiveOptions, scales: tuple[str, ...], reading: Reading, form: Format, connection: Connection
) -> None:
    """Find the cheapest replicas or servers that meet objectives.

    \b
    Example:
      queuecast plan examples/shop.yaml --max-response-time shoppers=200ms --scale web --scale app,cost=2
    """
    model = reading.open(file)
    objectives = limits.at_least_one(model.network)
    scalable = [_parse_scalable(text, model.network) for text in scales]
    places = limits.places()
    for index, typed in enumerate(scales):
        places["scalable", index] = f"--scale {typed}"
    with connection.calling("Planning", model, places) as client:
        reply = client.plan(model.network, objectives, scalable=scalable, timeout=connection.timeout)
    rows = list(_allocations(reply, scalable, model.network))
    table = Table([*columns_named("station", "unit"), Column("now", str), Column("planned", str)], rows)
    text: list[str | Table] = [
        f"{title_of(model)}: {_outcome(reply)}",
        *(f"Unmet: {each}" for each in reply.unmet),
        table,
    ]
    if reply.HasField("solution"):
        text.append(f"At these counts: {verdict(reply.solution.exact, reply.solution.method)}")
        text += solution_text(reply.solution, model.network)
    exact = reply.solution.exact if reply.HasField("solution") else None
    csv = Table(
        columns_named("station", "unit", "now", "planned", "feasible", "optimal", "exact"),
        ((*row, reply.feasible, reply.optimal, exact) for row in rows),
    )
    unmet = [] if form is Format.TEXT else reply.unmet
    answer(form, reply, text=text, csv=csv, warnings=[*unmet, *reply.solution.warnings])


def _outcome(reply: v1.PlanResponse) -> str:
    if not reply.feasible:
        return f"NO PLAN meets the objectives; the closest costs {reply.cost:.10g}"
    proof = "is proved cheapest" if reply.optimal else f"none can cost less than {reply.cost_lower_bound:.10g}"
    return f"this plan costs {reply.cost:.10g}, and {proof}"


def _allocations(
    reply: v1.PlanResponse, scalable: list[v1.Scalable], network: v1.Network
) -> Iterator[tuple[str, str, int, int]]:
    by_servers = {each.station for each in scalable if each.dimension == v1.Dimension.DIMENSION_SERVERS}
    stations = {station.name: station for station in network.stations}
    for allocation in reply.allocations:
        unit = "servers" if allocation.station in by_servers else "replicas"
        yield allocation.station, unit, getattr(stations[allocation.station], unit) or 1, allocation.count


def _parse_scalable(text: str, network: v1.Network) -> v1.Scalable:
    """A station's name may hold commas, so settings are taken off the end until a name is left."""
    names = {station.name for station in network.stations}
    fields: dict[str, Any] = {}
    rest = text
    try:
        while "," in rest and station_named(network, rest) not in names:
            rest, _, setting = rest.rpartition(",")
            key, value = _parse_setting(setting)
            if key in fields:
                raise ValueError(f"the {key} is given twice; keep one")
            fields[key] = value
    except ValueError as error:
        raise click.BadParameter(f"in {quote(text)}, {error}", param_hint="'--scale'") from None
    return v1.Scalable(station=station_named(network, rest), **fields)


def _parse_setting(setting: str) -> tuple[str, float]:
    key, equals, value = (part.strip() for part in setting.lower().partition("="))
    if key in _DIMENSIONS and not equals:
        return "dimension", _DIMENSIONS[key]
    if key in _SETTINGS and equals:
        return key, _SETTINGS[key](value)
    raise ValueError(f"{quote(setting)} is unknown; {suggest(setting, [*_DIMENSIONS, 'min=N', 'max=N', 'cost=X'])}")
