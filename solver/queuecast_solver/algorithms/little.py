"""From stretches to throughputs, response times, utilizations and queues, by Little's law."""

from queuecast_solver.algorithms.compiled import kernel
from queuecast_solver.arrays import Flags, Floats, Ints


@kernel
def fill_columns(
    stretch: Floats,
    load: Floats,
    closed: Flags,
    think_time: Floats,
    chain: Ints,
    station: Ints,
    demand: Floats,
    capacity: Floats,
    by_chain: Floats,
    by_station: Floats,
) -> None:
    """`stretch` and `load` have a row for each point. The outputs start at 0, and have a column for each."""
    throughput, response, usage, queue = by_chain[0], by_chain[1], by_station[0], by_station[1]
    points = len(stretch)
    for first in range(0, points, 64):  # In blocks, since the inputs run one way and the outputs the other.
        block = range(first, min(first + 64, points))
        for e in range(len(chain)):
            total = response[chain[e]]
            for p in block:
                total[p] += demand[e] * stretch[p, e]
        for r in range(len(closed)):
            for p in block:
                circulates = closed[r] and load[p, r] > 0
                throughput[r, p] = load[p, r] / (think_time[r] + response[r, p]) if circulates else load[p, r]
        for e in range(len(chain)):
            rate, used, held = throughput[chain[e]], usage[station[e]], queue[station[e]]
            share = demand[e] / capacity[station[e]]
            for p in block:
                used[p] += rate[p] * share
                held[p] += rate[p] * demand[e] * stretch[p, e]
