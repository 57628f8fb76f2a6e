"""Whether the open chains can be served, once closed chains of higher priority have had their share."""

from dataclasses import replace

import numpy as np

from queuecast_solver.arrays import Ints, totals
from queuecast_solver.errors import OverloadError, listed, quote
from queuecast_solver.methods import choice
from queuecast_solver.methods.means import unchecked_columns
from queuecast_solver.model.layout import Layout
from queuecast_solver.model.overload import FULL, is_stable, require_stable
from queuecast_solver.model.product_form import RANKED


def has_capacity(layout: Layout) -> bool:
    return is_stable(layout) and _crowded_out(layout) is None


def require_capacity(layout: Layout) -> None:
    require_stable(layout)
    if error := _crowded_out(layout):
        raise error


def _crowded_out(layout: Layout) -> OverloadError | None:
    """Closed jobs give way to an open load only by queueing behind it, which those of higher priority never do."""
    ranked = [station.discipline in RANKED for station in layout.network.stations]
    if not any(ranked) or layout.closed.all() or not layout.closed.any():
        return None
    entries = layout.entries
    rank: Ints = np.array([job_class.priority for job_class in layout.network.classes])[entries.job_class]
    competing = np.array(ranked)[entries.station] & (entries.time > 0) & (layout.load[entries.chain] > 0)
    closed = layout.closed[entries.chain]
    for level in np.unique(rank[competing & ~closed])[::-1]:
        above, waiting = competing & closed & (rank > level), competing & ~closed & (rank == level)
        stations = np.intersect1d(entries.station[above], entries.station[waiting])
        if not len(stations):
            continue
        ahead = layout.with_times(entries.time * ~(competing & (rank <= level)))
        ahead = replace(
            ahead, load=layout.load * ahead.demand.any(1), think_time=layout.think_time + ~ahead.demand.any(1)
        )
        solved = choice.run(ahead, choice.choose(ahead, None))
        throughput = np.where(
            layout.closed, unchecked_columns(ahead, solved.means.stretch).throughput[:, 0], layout.load
        )
        work = throughput[entries.chain] * entries.visits * entries.time * (waiting | (rank > level))
        usage = totals(entries.station, work, len(ranked)) / layout.capacity
        if usage[station := stations[usage[stations].argmax()]] >= FULL:
            names = [layout.chains[r].name for r in np.unique(entries.chain[waiting & (entries.station == station)])]
            name = layout.station_name(station)
            problem = f"with the closed classes of higher priority, its utilization would be about {usage[station]:.3g}"
            cure = "Give it more servers or replicas, or raise the priority."
            return OverloadError(f"station {quote(name)} is overloaded for {listed(names)}: {problem}. {cure}", name)
    return None
