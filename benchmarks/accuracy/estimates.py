"""Figures from one long run, with 95% confidence intervals from its batches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

FRACTIONS = {"p50": 0.5, "p95": 0.95, "p99": 0.99}
_BATCHES = 30


class Estimate(NamedTuple):
    value: float
    half_width: float


def estimates(requests: Sequence[tuple[float, float]], seconds: float, exact_mean: float | None) -> dict[str, Estimate]:
    """The run is cut into equal spans of time, and the first is dropped as a warm-up.

    A batch is too short for a percentile of its own, so the spread comes from leaving out one batch at a time (the
    jackknife, which for a mean is the method of batch means). A run whose mean is high by chance has high percentiles
    too, so an `exact_mean` serves them as a control variate. It leaves the simulated mean as it is.
    """
    ended, took = np.array(requests).T
    span = seconds / (_BATCHES + 1)
    batch = ended // span

    def figures(left_out: int) -> list[float]:
        kept = took[(batch > 0) & (batch != left_out)]
        spans = _BATCHES - (left_out > 0)
        return [len(kept) / (spans * span), kept.mean(), *np.quantile(kept, list(FRACTIONS.values()))]

    values = np.array(figures(0))
    parts = np.array([figures(b + 1) for b in range(_BATCHES)])
    parts -= parts.mean(0)
    widening = np.ones(len(values))
    if exact_mean is not None:
        control, miss = parts[:, 1].copy(), values[1] - exact_mean
        slopes = control @ parts[:, 2:] / (control @ control)
        values[2:] -= slopes * miss
        parts[:, 2:] -= np.outer(control, slopes)
        widening[2:] += miss**2 / (control @ control) / (_BATCHES - 1) ** 2  # The slopes are estimates too.
    errors = np.sqrt(widening * (_BATCHES - 1) / _BATCHES * (parts**2).sum(0))
    widths = stats.t.ppf(0.975, _BATCHES - 2) * errors
    names = ["throughput", "response_time", *FRACTIONS]
    return {n: Estimate(float(f"{v:.5g}"), float(f"{w:.2g}")) for n, v, w in zip(names, values, widths, strict=True)}
