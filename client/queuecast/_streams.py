"""The streaming calls: their points, and the joining of their replies."""

from collections.abc import Iterable
from typing import Any

from queuecast import v1


def points_of(values: v1.Range | Iterable[float]) -> dict[str, Any]:
    """The field of a SweepRequest that holds these values."""
    return {"range": values} if isinstance(values, v1.Range) else {"values": values}


def join_sweep(chunks: Iterable[v1.SweepResponse]) -> v1.SweepResponse:
    """Whole columns. The sweep is exact only if every chunk is."""
    remaining = iter(chunks)
    whole = next(remaining)
    for chunk in remaining:
        whole.values.extend(chunk.values)
        whole.stable.extend(chunk.stable)
        whole.warnings.extend(chunk.warnings)
        # Merging appends to repeated fields, and rewrites a name with itself.
        for class_series, more_of_class in zip(whole.classes, chunk.classes, strict=True):
            class_series.MergeFrom(more_of_class)
        for station_series, more_of_station in zip(whole.stations, chunk.stations, strict=True):
            station_series.MergeFrom(more_of_station)
        if whole.exact and not chunk.exact:
            whole.exact, whole.method = False, chunk.method
    return whole


def join_batch(chunks: Iterable[v1.BatchSolveResponse]) -> list[v1.BatchResult]:
    return [result for chunk in chunks for result in chunk.results]
