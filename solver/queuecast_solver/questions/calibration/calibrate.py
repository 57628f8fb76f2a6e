"""The service times that explain some measurements."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from queuecast_solver.budget import Cost, claim
from queuecast_solver.errors import listed, quote
from queuecast_solver.model.faults import LARGEST, SMALLEST
from queuecast_solver.model.layout import Layout, lay_out, summed
from queuecast_solver.model.network import Network
from queuecast_solver.questions.calibration.by_response_time import fit_response_times
from queuecast_solver.questions.calibration.by_utilization import fit_station
from queuecast_solver.questions.calibration.data import Estimate, Fit, Observation, data_of

_UNMEASURED = "no interval has the throughputs with a usable utilization, or with a response time"
_MOST_WARNINGS = 50
_FEW = 8


@dataclass(frozen=True)
class DemandEstimate:
    """The service time of one visit, with its 95% interval. All are 0 if it could not be `estimated`."""

    job_class: str
    station: str
    estimated: bool
    service_time: float
    low: float
    high: float


@dataclass(frozen=True)
class Calibration:
    """In `network`, a service time that the data cannot tell stays as it was given."""

    network: Network
    estimates: Sequence[DemandEstimate]
    fits: Sequence[Fit]
    warnings: Sequence[str]


def calibrate(network: Network, observations: Sequence[Observation]) -> Calibration:
    """The network says who visits what, and how often. Its service times may be 0."""
    layout = lay_out(network, need_work=False)
    chains, stations = layout.demand.shape
    work = stations * (3e-3 + len(observations) * (chains + 1) * (1e-6 + 1e-7 * chains))
    claim(Cost(work, 64 * len(observations) * (chains + stations)), "the calibration", "use fewer or longer intervals")
    data, visits = data_of(layout, observations), summed(layout.entries, layout.entries.visits, layout.demand.shape)
    found = {(r, i): Estimate(doubt=_UNMEASURED) for r, i in np.argwhere(visits).tolist()}
    tried = {
        i: fit_station(layout, data, i, np.flatnonzero(visits[:, i])) for i in np.flatnonzero(visits.any(0)).tolist()
    }
    measured = {i: fit for i, fit in tried.items() if fit}
    found |= {(r, i): estimate for i, fit in measured.items() for r, estimate in fit.estimates.items()}
    unknown = np.zeros(visits.shape, dtype=bool)
    for place, estimate in found.items():
        unknown[place] = bool(estimate.doubt)
    timed, fits = fit_response_times(layout, data, measured, unknown)
    found |= {place: each for place, each in timed.items() if not each.doubt or found[place].doubt == _UNMEASURED}
    fits = [*(each.fit for each in measured.values()), *fits]
    warnings = [
        *_doubts(layout, found),
        *(warning for fit in measured.values() for warning in fit.warnings),
        *_remarks(fits),
    ]
    if any(layout.closed[r] and not each.doubt for (r, _), each in timed.items()):
        warnings.append(
            "response times were fitted as if arrivals were Poisson, which suits closed classes with many users"
        )
    estimates = [
        DemandEstimate(
            layout.chains[r].name,
            layout.station_name(i),
            not e.doubt,
            *(float(x / visits[r, i]) for x in (e.value, e.low, e.high)),
        )
        for (r, i), e in found.items()
    ]
    return Calibration(_with_demands(layout, found), estimates, fits, warnings[:_MOST_WARNINGS])


def _doubts(layout: Layout, found: Mapping[tuple[int, int], Estimate]) -> list[str]:
    classes, rough = defaultdict(list), defaultdict(list)
    for (r, i), estimate in found.items():
        if estimate.doubt:
            classes[i, estimate.doubt].append(layout.chains[r].name)
        elif estimate.high - estimate.low > 0.5 * estimate.value > 0:
            rough[i].append(layout.chains[r].name)
    at = [f"station {quote(station.name)}" for station in layout.network.stations]
    return [
        *(
            f"{at[i]}: no estimate for {listed(names)}, so the given time stays: {why}"
            for (i, why), names in classes.items()
        ),
        *(f"{at[i]}: the estimate for {listed(names)} is uncertain by a quarter or more" for i, names in rough.items()),
    ]


def _remarks(fits: Sequence[Fit]) -> list[str]:
    remarks = []
    for fit in fits:
        series = (
            f"the utilization of {quote(fit.station)}"
            if fit.station
            else f"the response time of {quote(fit.job_class)}"
        )
        if fit.relative_error > 0.2 or fit.outliers > 0.25 * fit.observations:
            quality = f"errors of {fit.relative_error:.0%} and {fit.outliers} outliers"
            remarks.append(f"{series} fits poorly, with {quality}; a class may be missing from the network")
        if fit.observations < _FEW:
            remarks.append(f"{series} has only {fit.observations} intervals, too few to judge the noise; measure more")
        if fit.background_utilization > 0.02:
            cure = "the network leaves it out, so add an open class for it or lower max_utilization by as much"
            remarks.append(f"{series} has {fit.background_utilization:.1%} of background work: {cure}")
    return remarks


def _with_demands(layout: Layout, found: Mapping[tuple[int, int], Estimate]) -> Network:
    """The classes of a chain keep the ratio of their times at a station, or get equal ones if those were all 0."""
    entries, network = layout.entries, layout.network
    visits = summed(entries, entries.visits, layout.demand.shape)
    demands = [dict(job_class.demands) for job_class in network.classes]
    for e, (r, i, k) in enumerate(
        zip(entries.chain.tolist(), entries.station.tolist(), entries.job_class, strict=True)
    ):
        if (estimate := found.get((r, i))) and not estimate.doubt:
            time = estimate.value * (entries.time[e] / layout.demand[r, i] if layout.demand[r, i] else 1 / visits[r, i])
            name = layout.station_name(i)
            demands[k][name] = replace(demands[k][name], service_time=float(min(time, LARGEST) * (time >= SMALLEST)))
    return replace(network, classes=[replace(c, demands=d) for c, d in zip(network.classes, demands, strict=True)])
