"""The sweep cache: bounded in bytes, least recently used out first, and safe under threads."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, cast

from queuecast_solver import budget
from queuecast_solver.methods.caching import Entry, Kept

_KEY_BYTES = 1000
_POLL_SECONDS = 0.02


@dataclass(eq=False)
class _Build:
    reach: float
    done: threading.Event
    entry: Any = None  # Waiters take it from here, since it may be too large to keep.


class SweepCache:
    """Entries never change, and only finished ones come in, so an interrupted call can do no damage."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.size = 0
        self.evictions = 0
        self._entries: OrderedDict[Hashable, tuple[Entry, int, float]] = OrderedDict()
        self._builds: dict[Hashable, list[_Build]] = {}
        self._lock = threading.Lock()

    def peek(self, key: Hashable) -> Entry | None:
        with self._lock:
            return self._used(key)

    def obtain(
        self, key: Hashable, reach: float, enough: Callable[[Kept], bool], build: Callable[[Kept | None], Kept]
    ) -> tuple[Kept, bool]:
        """A call waits only for a build that is no larger than its own, so a heavy call never holds up a light one."""
        while True:
            with self._lock:
                kept = cast("Kept | None", self._used(key))
                if kept and enough(kept):
                    return kept, False
                builds = self._builds.setdefault(key, [])
                other = max((each for each in builds if each.reach <= reach), key=lambda b: b.reach, default=None)
                if other is None:
                    builds.append(mine := _Build(reach, threading.Event()))
                    break
            while not other.done.wait(_POLL_SECONDS):
                budget.check()
            if other.entry and enough(other.entry):
                return other.entry, False
        try:
            mine.entry = build(kept)
            self.keep(key, mine.entry, reach)
            return mine.entry, True
        finally:
            with self._lock:
                builds.remove(mine)
                if not builds:
                    del self._builds[key]
            mine.done.set()

    def _used(self, key: Hashable) -> Entry | None:
        if key not in self._entries:
            return None
        self._entries.move_to_end(key)
        return self._entries[key][0]

    def keep(self, key: Hashable, entry: Entry, reach: float = 0) -> None:
        """Unless the entry that is there reaches further."""
        size = entry.size + _KEY_BYTES
        if size > self.capacity / 4:  # It would flush too much of the rest.
            return
        with self._lock:
            if key in self._entries:
                if self._entries[key][2] > reach:
                    return
                self.size -= self._entries.pop(key)[1]
            self._entries[key] = entry, size, reach
            self.size += size
            while self.size > self.capacity:
                self.size -= self._entries.popitem(last=False)[1][1]
                self.evictions += 1
