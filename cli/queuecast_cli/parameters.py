"""What a sweep varies: how its values are typed and shown."""

from collections.abc import Callable
from dataclasses import dataclass

from queuecast import v1
from queuecast.files.units import parse_rate, parse_share, parse_time, parse_whole
from queuecast_cli.wording import duration, rate

_Parameter = v1.Parameter


@dataclass(frozen=True)
class Kind:
    parse: Callable[[str], float]
    show: Callable[[float], str]
    whole: bool = False


# Values keep more digits than results do, or close steps would look alike.
_COUNT = Kind(parse_whole, "{:,.0f}".format, whole=True)
_TIME = Kind(parse_time, lambda seconds: duration(seconds, digits=7))
_FACTOR = Kind(parse_share, "{:.7g}".format)
KINDS = {
    _Parameter.PARAMETER_POPULATION: _COUNT,
    _Parameter.PARAMETER_ARRIVAL_RATE: Kind(parse_rate, lambda per_second: rate(per_second, digits=7)),
    _Parameter.PARAMETER_THINK_TIME: _TIME,
    _Parameter.PARAMETER_REPLICAS: _COUNT,
    _Parameter.PARAMETER_SERVERS: _COUNT,
    _Parameter.PARAMETER_SERVICE_TIME_FACTOR: _FACTOR,
    _Parameter.PARAMETER_LOAD_FACTOR: _FACTOR,
    _Parameter.PARAMETER_POPULATION_MIX: Kind(parse_share, lambda fraction: f"{100 * fraction:.4g}%"),
    _Parameter.PARAMETER_DEMAND: _TIME,
}
CLASS_LOADS = (_Parameter.PARAMETER_POPULATION, _Parameter.PARAMETER_ARRIVAL_RATE)


def parameter_name(parameter: v1.Parameter.ValueType) -> str:
    """As --parameter takes it."""
    return _Parameter.Name(parameter).removeprefix("PARAMETER_").lower()


def varied(request: v1.SweepRequest) -> str:
    """Such as `demand of orders at db`."""
    words = parameter_name(request.parameter).replace("_", " ")
    if request.job_class:
        words += f" of {request.job_class}"
    if request.station:
        words += f" {'of' if KINDS[request.parameter].whole else 'at'} {request.station}"
    return words
