import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest

from queuecast_server.cache import SweepCache
from queuecast_solver import Budget, Network, Station, StoppedError, solve
from tests.solver.networks import near, users


@dataclass(frozen=True)
class Entry:
    size: int = 9000
    reach: int = 0


def put(cache, key, entry, build=None):
    return cache.obtain(key, entry.reach, lambda kept: kept.reach >= entry.reach, build or (lambda _: entry))


def test_the_least_recently_used_entry_goes_first():
    cache = SweepCache(40_000)
    for key in "abcd":
        put(cache, key, Entry())
    cache.peek("a")
    put(cache, "e", Entry())
    assert [key for key in "abcde" if cache.peek(key)] == list("acde")
    assert (cache.size, cache.evictions) == (40_000, 1)


def test_a_huge_entry_is_answered_but_flushes_nothing():
    cache = SweepCache(40_000)
    put(cache, "small", Entry())
    assert put(cache, "huge", Entry(30_000)) == (Entry(30_000), True)
    assert cache.peek("small") and not cache.peek("huge")


class Slow:
    """A build that waits to be let go."""

    def __init__(self, entry):
        self.entry, self.started, self.go = entry, threading.Event(), threading.Event()

    def __call__(self, _):
        self.started.set()
        assert self.go.wait(60)
        if self.entry is None:
            raise StoppedError
        return self.entry


class Watched(Budget):
    """Tells when its call has begun to wait."""

    def __init__(self):
        super().__init__()
        self.waiting = threading.Event()

    def check(self):
        self.waiting.set()
        super().check()

    def put(self, *arguments):
        with self.applied():
            return put(*arguments)


@pytest.mark.parametrize("size", [9000, 10**9])
def test_identical_concurrent_calls_compute_once(size):
    cache, slow, budgets = SweepCache(40_000), Slow(Entry(size)), [Watched() for _ in range(4)]
    with ThreadPoolExecutor(5) as pool:
        first = pool.submit(put, cache, "k", slow.entry, slow)
        assert slow.started.wait(60)
        rest = [pool.submit(budget.put, cache, "k", slow.entry) for budget in budgets]
        assert all(budget.waiting.wait(60) for budget in budgets)
        slow.go.set()
    assert [call.result()[1] for call in (first, *rest)] == [True, False, False, False, False]


def test_an_interrupted_call_leaves_the_work_to_one_that_waits_and_a_waiter_can_be_stopped():
    cache, slow, patient, hasty = SweepCache(40_000), Slow(None), Watched(), Watched()
    with ThreadPoolExecutor(3) as pool:
        first = pool.submit(put, cache, "k", Entry(), slow)
        assert slow.started.wait(60)
        second, third = (pool.submit(budget.put, cache, "k", Entry()) for budget in (patient, hasty))
        assert patient.waiting.wait(60)
        hasty.stop()
        assert isinstance(third.exception(60), StoppedError)
        slow.go.set()
    assert isinstance(first.exception(), StoppedError)
    assert second.result() == (Entry(), True)


def test_a_light_call_does_not_wait_for_a_heavy_one_nor_displace_it():
    cache, heavy, light = SweepCache(40_000), Slow(Entry(reach=100)), Slow(Entry(reach=5))
    with ThreadPoolExecutor(2) as pool:
        calls = []
        for slow in heavy, light:
            calls.append(pool.submit(put, cache, "k", slow.entry, slow))
            assert slow.started.wait(60)
        for slow, call in zip((heavy, light), calls, strict=True):
            slow.go.set()
            assert call.result(60) == (slow.entry, True)
    assert cache.peek("k").reach == 100


def test_many_threads_on_a_small_cache_get_right_answers():
    """With two like stations and like classes, the response time is (all jobs + 1) × demand."""
    cache = SweepCache(60_000)

    def ask(numbers):
        jobs, time = numbers
        network = Network([Station("a"), Station("b")], [users(n, 0.0, f"c{n}", a=time, b=time) for n in (jobs, 3)])
        return solve(network, cache=cache).classes[0].response_time

    rng = np.random.default_rng(0)
    questions = list(zip(rng.integers(4, 9, 400).tolist(), rng.integers(1, 9, 400).tolist(), strict=True))
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(ask, questions)) == near([(jobs + 4) * time for jobs, time in questions])
    assert 0 < cache.size <= cache.capacity and cache.evictions
