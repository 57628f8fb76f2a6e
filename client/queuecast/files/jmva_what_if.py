"""A JMVA what-if as a sweep. One that cannot be run does not stop its model from loading."""

from collections.abc import Iterable

from queuecast import v1
from queuecast.files.model_file import WhatIf
from queuecast.files.names import speller
from queuecast.files.problems import quote, suggest
from queuecast.files.units import parse_number
from queuecast.files.xml_tree import Element

_KINDS = {
    "arrival rates": "arrivals",
    "customer numbers": "customers",
    "number of customers": "customers",
    "service demands": "demands",
    "population mix": "mix",
    "number of servers": "servers",
}


def read_what_if(element: Element, network: v1.Network) -> WhatIf:
    try:
        return WhatIf(element.line, _request(element, network))
    except ValueError as error:
        return WhatIf(element.line, None, f"its what-if cannot be run: {error}")


def first_value(what_ifs: Iterable[Element], kind: str, job_class: str, station: str) -> str | None:
    """The first value of the what-if that varies just this, if there is one."""
    for element in what_ifs:
        given = element.attributes
        if (_kind(element), given.get("classname", ""), given.get("stationname", "")) == (kind, job_class, station):
            return given.get("values", "").partition(";")[0]
    return None


def _kind(element: Element) -> str | None:
    return _KINDS.get(" ".join(element.attributes.get("type", "").lower().split()))


def _request(element: Element, network: v1.Network) -> v1.SweepRequest:
    given = element.attributes
    request = v1.SweepRequest(
        job_class=speller(each.name for each in network.classes)(given.get("classname", "")),
        station=speller(each.name for each in network.stations)(given.get("stationname", "")),
        values=[parse_number(value) for value in given.get("values", "").rstrip("; ").split(";")],
    )
    match _kind(element):
        case "arrivals":
            _vary_load(request, network, v1.Parameter.PARAMETER_ARRIVAL_RATE, "arrival_rate")
        case "customers":
            _vary_load(request, network, v1.Parameter.PARAMETER_POPULATION, "population")
        case "demands" if request.job_class:
            request.parameter = v1.Parameter.PARAMETER_DEMAND
        case "demands":
            request.parameter = v1.Parameter.PARAMETER_SERVICE_TIME_FACTOR
        case "mix":
            request.parameter, request.station = v1.Parameter.PARAMETER_POPULATION_MIX, ""
        case "servers":
            request.parameter, request.job_class = v1.Parameter.PARAMETER_SERVERS, ""
        case _:
            name = given.get("type", "")
            raise ValueError(f"unknown type {quote(name)}; {suggest(name, _KINDS)}")
    return request


def _vary_load(request: v1.SweepRequest, network: v1.Network, parameter: v1.Parameter.ValueType, load: str) -> None:
    """Without a class the values are factors, on the classes of this kind only."""
    request.parameter, request.station = parameter, ""
    varied = [each for each in network.classes if each.WhichOneof("load") == load]
    if not request.job_class:
        if len(varied) == len(network.classes):
            request.parameter = v1.Parameter.PARAMETER_LOAD_FACTOR
        elif len(varied) == 1:
            request.job_class = varied[0].name
            request.values[:] = [factor * getattr(varied[0], load) for factor in request.values]
        else:
            raise ValueError(
                f"it scales the {load} of {len(varied)} of the {len(network.classes)} classes, and a sweep varies one "
                "class or all; name a class in it"
            )
    if request.parameter == v1.Parameter.PARAMETER_POPULATION:
        # JMVA steps in floating point, and writes such as 3.0000000000000004 customers.
        request.values[:] = [round(value, 8) for value in request.values]
