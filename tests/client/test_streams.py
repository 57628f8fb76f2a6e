from queuecast import v1
from queuecast._streams import join_sweep


def test_a_sweep_is_exact_only_if_every_chunk_is():
    first = v1.SweepResponse(values=[1], method="METHOD_MVA", exact=True)
    second = v1.SweepResponse(values=[2], method="METHOD_LINEARIZER", warnings=["estimates"])
    third = v1.SweepResponse(values=[3], method="METHOD_MVA", exact=True)
    whole = v1.SweepResponse(values=[1, 2, 3], method="METHOD_LINEARIZER", warnings=["estimates"])
    assert join_sweep([first, second, third]) == whole
