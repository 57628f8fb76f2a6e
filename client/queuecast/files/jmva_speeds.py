"""JMVA gives a load-dependent station times for each class. Product form needs one curve of speeds for them all."""

import math
from collections.abc import Mapping

from queuecast.files.problems import quote


def shared_speeds(times: Mapping[str, list[float]], most_jobs: int | None) -> list[float]:
    """The speeds with 1, 2, ... jobs, from each class's mean times between completions. Raises ValueError.

    `most_jobs` is the most that can be at the station, or None if an open class visits. JMVA pads its lists to the
    whole population, so what lies past that many is kept only for as long as it makes sense.
    """
    length = max(map(len, times.values()))
    padded = {name: each + each[-1:] * (length - len(each)) for name, each in times.items()}
    reachable = length if most_jobs is None else max(1, min(length, most_jobs))
    faults = [_other_shape(padded, k) or _no_time(padded, k) for k in range(length)]
    # A difference in shape is the deeper fault: mending a zero would only uncover it.
    if fault := next(filter(None, [_other_shape(padded, k) for k in range(reachable)] + faults[:reachable]), None):
        raise ValueError(fault)
    usable = next((k for k, fault in enumerate(faults) if fault), length)
    first = next(iter(padded.values()))
    return [first[0] / time for time in first[:usable]]


def _other_shape(times: Mapping[str, list[float]], k: int) -> str | None:
    (first_name, first), *others = times.items()
    for name, other in others:
        if not math.isclose(first[0] * other[k], other[0] * first[k], rel_tol=1e-9):
            return (
                f"its times have a different shape for each class: from 1 job to {k + 1}, {quote(first_name)} goes "
                f"from {first[0]:g} to {first[k]:g} but {quote(name)} from {other[0]:g} to {other[k]:g}. Such a "
                "station has no product-form solution; make each class's times a multiple of one list"
            )
    return None


def _no_time(times: Mapping[str, list[float]], k: int) -> str | None:
    for name, each in times.items():
        if each[k] <= 0:
            return f"time number {k + 1} of class {quote(name)} is {each[k]:g}; give a time above 0 for every load"
    return None
