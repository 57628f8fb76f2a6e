"""A first try at a call on the event loop, since handing a small call to a thread costs more than solving it.

A try that proves too large leaves no trace in the cache or the metrics, so the call can start again in the pool.
"""

import time
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

from queuecast_server.cache import SweepCache
from queuecast_server.handlers import Handlers, Observer
from queuecast_server.limits import Limits
from queuecast_solver import Budget, Method
from queuecast_solver.budget import Cost
from queuecast_solver.methods.caching import CacheOutcome, Entry, Kept

Result = TypeVar("Result")

_MOST_WORK = 0.004
_MOST_MEMORY = 2**24
_MOST_SECONDS = 0.01


class OutgrownError(Exception):
    """The call belongs in the pool. It needs `work` at least."""

    def __init__(self, work: float = 0.0) -> None:
        self.work = work


class _SmallBudget(Budget):
    def __init__(self, limits: Limits) -> None:
        super().__init__(limits.work, limits.memory_bytes)
        self._end = time.perf_counter() + _MOST_SECONDS

    def check(self) -> None:
        if time.perf_counter() > self._end:
            raise OutgrownError

    def admit(self, total: Cost) -> None:
        if total.work > _MOST_WORK or total.memory > _MOST_MEMORY:
            raise OutgrownError(total.work)


class _DraftCache(SweepCache):
    """Reads the shared cache, never waits for another call's build, and holds its own back until `publish`."""

    def __init__(self, shared: SweepCache) -> None:
        super().__init__(0)
        self._shared = shared
        self.drafts: dict[Hashable, tuple[Entry, float]] = {}

    def peek(self, key: Hashable) -> Entry | None:
        return self.drafts[key][0] if key in self.drafts else self._shared.peek(key)

    def obtain(
        self, key: Hashable, reach: float, enough: Callable[[Kept], bool], build: Callable[[Kept | None], Kept]
    ) -> tuple[Kept, bool]:
        kept = cast("Kept | None", self.peek(key))
        if kept and enough(kept):
            return kept, False
        entry = build(kept)
        self.keep(key, entry, reach)
        return entry, True

    def keep(self, key: Hashable, entry: Entry, reach: float = 0) -> None:
        self.drafts[key] = entry, reach

    def publish(self) -> None:
        for key, (entry, reach) in self.drafts.items():
            self._shared.keep(key, entry, reach)


class Inline:
    """For the event loop's thread only."""

    def __init__(self, limits: Limits, cache: SweepCache, observer: Observer) -> None:
        self._limits = limits
        self._observer = observer
        self._observed: list[tuple[Method, CacheOutcome | None, float]] = []
        self._cache = _DraftCache(cache)
        self._handlers = Handlers(limits, self._cache, lambda *solve: self._observed.append(solve))

    def attempt(self, call: Callable[[Handlers], Result]) -> Result:
        """The call's own result or error, or else `OutgrownError`."""
        try:
            with _SmallBudget(self._limits).applied():
                result = call(self._handlers)
            self._cache.publish()
            for solve in self._observed:
                self._observer(*solve)
            return result
        finally:
            self._cache.drafts.clear()
            self._observed.clear()
