"""Each solver's answers on many-server networks, against 60-digit arithmetic."""

import math
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from random import Random

from benchmarks.markdown import table
from benchmarks.models import Answer, seeded
from benchmarks.peers import high_precision
from benchmarks.peers.solvers import LINE, OCTAVE
from queuecast_solver import Method, solve

_NETWORKS = 50
_TOLERANCE = 1e-6
_FUNCTIONS = (LINE, "pfqn_mvams"), (LINE, "pfqn_ncld"), (OCTAVE, "qncsmva"), (OCTAVE, "qncsconv")


def run() -> Iterator[str]:
    rng = Random(0)
    models = [
        seeded(rng.randint(2, 6), [rng.randint(10, 300)], (1, rng.choice((4, 16, 64))), rng.uniform(0.5, 1.5), seed)
        for seed in range(_NETWORKS)
    ]
    answers = {
        (f"Queuecast {version('queuecast')}", method.value): [
            Answer.of(solve(m.network(), method=method)) for m in models
        ]
        for method in (Method.MVA, Method.CONVOLUTION)
    }
    for peer, function in _FUNCTIONS:
        if peer.version:
            answers[f"{peer.name} {peer.version}", function] = [answer for _, answer in peer.solve(function, models)]
    truths = [high_precision.solve(model) for model in models]
    rows = [(solver, f"`{function}`", *_cells(found, truths)) for (solver, function), found in answers.items()]
    header = "Solver", "Function", "Throughput right", "Worst error", "Every queue right", "Worst error"
    note = (
        f"{_NETWORKS} seeded networks of 2 to 6 stations, 1 to 64 servers and 10 to 300 jobs. "
        f"Right means a relative error of at most {_TOLERANCE:g}."
    )
    yield table("Many servers, against 60-digit arithmetic", header, rows, note)
    yield from (f"{peer.name} is skipped: {peer.cure}.\n" for peer in (LINE, OCTAVE) if not peer.version)


def _cells(found: Sequence[Answer], truths: Sequence[Answer]) -> tuple[str, ...]:
    pairs = list(zip(found, truths, strict=True))
    throughputs = _tally([Answer(a.throughput, []).error(Answer(b.throughput, [])) for a, b in pairs])
    if not found[0].queue_length:
        return *throughputs, "gives none", ""
    return *throughputs, *_tally([Answer([], a.queue_length).error(Answer([], b.queue_length)) for a, b in pairs])


def _tally(errors: Sequence[float]) -> tuple[str, str]:
    finite = [error for error in errors if math.isfinite(error)]
    lost = f"; {len(errors) - len(finite)} not finite" * (len(finite) < len(errors))
    right = sum(error <= _TOLERANCE for error in errors)
    return f"{right} of {len(errors)}", f"{max(finite, default=math.nan):.2g}{lost}"
