"""Demands that utilization does not give, from response times: each station is taken to be a queue of its own."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from queuecast_solver.algorithms import birth_death
from queuecast_solver.algorithms.regression import near_the_bulk, uncertainty
from queuecast_solver.arrays import Flags, Floats
from queuecast_solver.budget import Cost, check, claim
from queuecast_solver.model.layout import Layout
from queuecast_solver.questions.calibration.by_utilization import StationFit
from queuecast_solver.questions.calibration.data import NO_TRAFFIC, Data, Estimate, Fit, fit_of, is_vague

_FULLEST = 0.995
_MOST_STEPS = 60
_STARTS = (0.9, 0.5, 0.1)
_VAGUE = "the response times cannot tell it from the time spent elsewhere; measure the station's utilization"


def fit_response_times(
    layout: Layout, data: Data, stations: Mapping[int, StationFit], unknown: Flags
) -> tuple[dict[tuple[int, int], Estimate], list[Fit]]:
    """`unknown` is by chain and station."""
    from scipy.optimize import least_squares  # SciPy is slow to load, and most questions do without it.

    rows = ~np.isnan(data.throughput).any(1)
    throughput, observed = data.throughput[rows], data.response_time[rows]
    measured = (observed > 0) & (throughput > NO_TRAFFIC)
    unknown = unknown & measured.any(0, keepdims=True).T
    if not unknown.any():
        return {}, []
    count, replicas = int(unknown.sum()), data.replicas[rows]
    each = 1e-4 + replicas.size * (1e-7 + 2e-9 * len(layout.chains)) + 4e-5 * len(replicas) * len(layout.speeds)
    cost = Cost(
        len(_STARTS) * _MOST_STEPS / 2 * count * (each + 2e-9 * count * measured.sum()), 50 * count * measured.sum()
    )
    claim(
        cost, f"fitting {count} demands to response times", "measure more stations' utilization, or use fewer intervals"
    )
    known, background = layout.demand.copy(), np.zeros(len(layout.servers))
    for i, station in stations.items():
        known[:, i], background[i] = station.demands, station.fit.background_utilization
    typical = np.array(
        [np.median(column[seen]) if seen.any() else 0 for column, seen in zip(observed.T, measured.T, strict=True)]
    )
    scale = (typical[:, None] * unknown)[unknown]
    top_speed = np.where(layout.delay, 0, layout.top_speed)

    def predicted(shares: Floats) -> Floats:
        check()
        demand = known.copy()
        demand[unknown] = shares * scale
        loading = np.where(np.isin(np.arange(len(background)), list(stations)), known, demand)
        return _stretch(layout, throughput @ loading / replicas + background * top_speed) @ demand.T

    def errors(shares: Floats) -> Floats:
        return np.log(np.maximum(predicted(shares)[measured], 1e-100) / observed[measured])

    # Start below the demands that would fill a station, and unevenly, so that like stations can part.
    filling = (
        layout.top_speed * (replicas / np.maximum(throughput.sum(1), NO_TRAFFIC)[:, None]).min(0) * np.ones_like(known)
    )[unknown]
    even = np.minimum(filling / scale, (1 / np.maximum(unknown.sum(1), 1)[:, None] * unknown)[unknown]) * np.linspace(
        1, 0.8, count
    )
    options = {"bounds": (0, np.inf), "max_nfev": _MOST_STEPS, "x_scale": even}
    tries = [least_squares(errors, start * even, loss="soft_l1", f_scale=0.02, **options) for start in _STARTS]
    robust = min(tries, key=lambda result: result.cost)
    kept = near_the_bulk(robust.fun, count)
    final = least_squares(lambda shares: errors(shares)[kept], robust.x, **options)
    margins, twins = uncertainty(final.jac, final.fun)[0], _twins(layout, data, stations, unknown)
    estimates = {}
    for (r, i), value, margin in zip(np.argwhere(unknown).tolist(), final.x * scale, margins * scale, strict=True):
        vague = i in twins or is_vague(value, margin, typical[r] / 4)
        estimates[r, i] = Estimate(doubt=_VAGUE) if vague else Estimate(value, max(value - margin, 0), value + margin)
    fitted, near = predicted(final.x), np.zeros_like(measured)
    near[measured] = kept
    return estimates, [
        fit_of(observed[seen, r], fitted[seen, r], near[seen, r], job_class=layout.chains[r].name)
        for r, seen in enumerate(measured.T)
        if seen.any()
    ]


def _stretch(layout: Layout, offered: Floats) -> Floats:
    """Past the capacity it goes on rising, so that the fit can find its way back."""
    usage = offered / layout.top_speed
    carried = np.minimum(usage, _FULLEST) * np.where(layout.delay, 0, layout.top_speed)
    stretch = 1 + birth_death.excess_stretch(
        np.minimum(carried, _FULLEST * layout.servers).ravel(), np.tile(layout.servers, len(offered))
    )
    stretch = stretch.reshape(offered.shape)
    for i, speeds in layout.speeds.items():
        stretch[:, i] = [birth_death.means(speeds, load)[0] for load in carried[:, i]]
    return np.asarray(stretch * (1 + np.maximum(usage - _FULLEST, 0) / (1 - _FULLEST)))


def _twins(layout: Layout, data: Data, stations: Mapping[int, StationFit], unknown: Flags) -> set[int]:
    """Stations that could swap their demands without changing any response time."""
    shapes = {
        i: (layout.top_speed[i], data.replicas[:, i].tobytes(), unknown[:, i].tobytes())
        for i in np.flatnonzero(unknown.any(0)).tolist()
        if i not in stations
    }
    counts = Counter(shapes.values())
    return {i for i, shape in shapes.items() if counts[shape] > 1}
