"""The estimates against the Ciw simulations that the benchmarks keep."""

import pytest

from benchmarks.accuracy.against_simulation import compare
from benchmarks.accuracy.cases import cases


@pytest.mark.parametrize(
    ("family", "figure", "tolerance"),
    [
        ("one visit, open", "p95", 0.10),
        ("one visit, closed with think time", "p95", 0.15),
        ("one visit, closed without think time", "p95", 0.15),
        ("service scv, open", "response_time", 0.10),
        ("times by class, open", "response_time", 0.10),
        ("priority, open", "response_time", 0.10),
        ("service scv, closed", "throughput", 0.05),
    ],
)
def test_the_worst_error_of_a_family(family, figure, tolerance):
    found = [each for case in cases() if case.family == family for each in compare(case) if each.figure == figure]
    assert len(found) >= 3
    assert max(abs(each.error) for each in found) < tolerance
