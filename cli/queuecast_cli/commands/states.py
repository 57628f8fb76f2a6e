"""`queuecast states`."""

import re

import click

from queuecast import v1
from queuecast.files.paths import FieldPath
from queuecast.files.problems import quote
from queuecast.files.units import parse_whole
from queuecast_cli.connection import Connection
from queuecast_cli.models import Reading, class_named, station_named, title_of
from queuecast_cli.options import method_option, model_options
from queuecast_cli.output import Format, answer
from queuecast_cli.tables import Column, Table, columns_named
from queuecast_cli.wording import verdict

_PLACEMENT = re.compile(r"([^=]+)=([^=,]+)(?:,|$)")


@click.command()
@click.option(
    "--state",
    "typed",
    multiple=True,
    required=True,
    metavar="STATION=JOBS,...",
    help="Where the jobs are. A station left out is empty. Repeatable.",
)
@click.option("--seen-by", default="", metavar="CLASS", help="As an arriving job finds it. Default: at a random time.")
@method_option
@model_options
def states(
    file: str,
    typed: tuple[str, ...],
    seen_by: str,
    method: v1.Method.ValueType,
    reading: Reading,
    form: Format,
    connection: Connection,
) -> None:
    """Give the probabilities of joint states.

    \b
    Example:
      queuecast states examples/batch-and-interactive.jmva --state terminals=18,cpu=3,disk=1
    """
    model = reading.open(file)
    asked = [_parse_state(text, model.network) for text in typed]
    seen_by = class_named(model.network, seen_by)
    places: dict[FieldPath, str] = {("states", index): f"--state {text}" for index, text in enumerate(typed)}
    with connection.calling("Solving", model, places) as client:
        reply = client.state_probabilities(
            model.network, asked, seen_by=seen_by, method=method, timeout=connection.timeout
        )
    rows = list(zip(typed, reply.probabilities, strict=True))
    when = f"as an arriving job of {seen_by} finds it" if seen_by else "at a random time"
    answer(
        form,
        reply,
        text=[
            f"{title_of(model)}, {when}: {verdict(reply.exact)}",
            Table([Column("state"), Column("probability", "{:.6g}".format)], rows),
        ],
        csv=Table(columns_named("state", "probability", "exact"), ((*row, reply.exact) for row in rows)),
        warnings=reply.warnings,
    )


def _parse_state(text: str, network: v1.Network) -> dict[str, int]:
    jobs: dict[str, int] = {}
    try:
        if not text or _PLACEMENT.sub("", text).strip():
            raise ValueError(f"{quote(text)} is not a state; write such as web=2,db=1")
        for typed, count in _PLACEMENT.findall(text):
            if (name := station_named(network, typed)) in jobs:
                raise ValueError(f"{quote(name)} is given twice in {quote(text)}; keep one")
            jobs[name] = parse_whole(count)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="'--state'") from None
    return jobs
