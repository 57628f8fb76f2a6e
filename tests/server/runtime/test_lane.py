import pytest

from queuecast_server.runtime.failures import CallError
from queuecast_server.runtime.lane import Lane


def test_the_oldest_call_goes_first_and_a_returning_stream_is_never_refused():
    lane = Lane(workers=1, queue=1)
    first, second = lane.enter(5), lane.enter(6)
    with pytest.raises(CallError, match="1 calls at work and 1 waiting"):
        lane.enter(7)
    stream = lane.enter(1, returning=True)
    assert (first.done(), stream.done(), second.done()) == (True, False, False)
    lane.leave(5)
    assert (stream.done(), second.done()) == (True, False)


def test_a_cancelled_turn_is_passed_over():
    lane = Lane(workers=1, queue=2)
    _, second, third = lane.enter(1), lane.enter(2), lane.enter(3)
    second.cancel()
    lane.leave(1)
    assert third.done()
    assert (lane.working, lane.waiting) == ({3}, {})
