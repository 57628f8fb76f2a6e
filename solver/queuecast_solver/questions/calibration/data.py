"""Measurements, checked and laid out as arrays; and what a fit to them gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from queuecast_solver.arrays import Flags, Floats
from queuecast_solver.budget import check
from queuecast_solver.errors import quote
from queuecast_solver.model.faults import LARGEST, MOST_UNITS, Faults, keyed
from queuecast_solver.model.layout import Layout

NO_TRAFFIC = 1e-6  # Requests a second.
_MOST_UTILIZATION = 1.1  # Noise may carry a full station a little past 1.


@dataclass(frozen=True)
class Observation:
    """Averages over one interval. Throughput and response time are by class, utilization and replicas by station."""

    throughput: Mapping[str, float]
    utilization: Mapping[str, float] = field(default_factory=dict)
    response_time: Mapping[str, float] = field(default_factory=dict)
    replicas: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Fit:
    """How well one station's utilization, or one class's response time, is explained, without the outliers."""

    station: str
    job_class: str
    background_utilization: float
    r_squared: float
    relative_error: float
    observations: int
    outliers: int


@dataclass(frozen=True)
class Estimate:
    """Of a demand. If `doubt` says why the data cannot tell, the figures mean nothing."""

    value: float = 0.0
    low: float = 0.0
    high: float = 0.0
    doubt: str = ""


@dataclass(frozen=True)
class Data:
    """A row for each interval, with NaN where nothing was measured."""

    throughput: Floats
    utilization: Floats
    response_time: Floats
    replicas: Floats


def data_of(layout: Layout, observations: Sequence[Observation]) -> Data:
    faults = Faults()
    if not observations:
        faults.add("observations", "there are no observations; give one for each interval, at different loads")
    chains = "loaded class", {chain.name: r for r, chain in enumerate(layout.chains)}
    stations = "station", {station.name: i for i, station in enumerate(layout.network.stations)}
    series = (
        ("throughput", chains, 0, LARGEST),
        ("utilization", stations, 0, _MOST_UTILIZATION),
        ("response_time", chains, 0, LARGEST),
        ("replicas", stations, 1, MOST_UNITS),
    )
    tables = []
    for name, (kind, numbers), least, most in series:
        tables.append(table := np.full((len(observations), len(numbers)), np.nan))
        for k, observation in enumerate(observations):
            check()
            for key, value in getattr(observation, name).items():
                if key in numbers and least <= value <= most:
                    table[k, numbers[key]] = value * (value > 1e-18)
                elif faults.known(
                    place := keyed(f"observations[{k}].{name}", key), f"observation {k + 1}", kind, key, numbers
                ):
                    cure = "a fraction from 0 to 1" if name == "utilization" else f"a finite number, {least} or more"
                    faults.add(
                        place, f"observation {k + 1}: {name} of {quote(key)} is {value!r}; give {cure}, or leave it out"
                    )
    faults.raise_any()
    return Data(tables[0], tables[1], tables[2], np.where(np.isnan(tables[3]), layout.replicas, tables[3]))


def fit_of(
    values: Floats, fitted: Floats, kept: Flags, station: str = "", job_class: str = "", background: float = 0
) -> Fit:
    errors, spread = (values - fitted)[kept], values[kept].var() if kept.any() else 0
    explained = max(1 - (errors**2).mean() / spread, 0) if spread > 1e-200 else 0
    relative = errors / np.maximum(np.maximum(fitted, values)[kept] * 1e-3, fitted[kept] + 1e-100)
    error = np.sqrt((relative**2).sum() / max(len(errors), 1))
    return Fit(station, job_class, float(background), float(explained), float(error), len(values), int((~kept).sum()))


def is_vague(value: float, margin: float, typical: float) -> bool:
    """A demand that is small beside the `typical` one may be known only to be small."""
    return not margin <= 0.5 * max(value, 0.2 * typical)
