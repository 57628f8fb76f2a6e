"""So many calls at work, and so many waiting, oldest first."""

import threading
from concurrent.futures import Future

from queuecast_server.runtime.failures import Reason, unavailable


class Lane:
    """A call is known by its serial number. Any thread may enter and leave."""

    def __init__(self, workers: int, queue: int) -> None:
        self.working: set[int] = set()
        self.waiting: dict[int, Future[None]] = {}
        self._workers = workers
        self._queue = queue
        self._lock = threading.Lock()

    def enter(self, serial: int, *, returning: bool = False) -> Future[None]:
        """The call's turn, which it may cancel. A stream that is `returning` has begun, so it is never refused."""
        turn: Future[None] = Future()
        with self._lock:
            if serial in self.working or len(self.working) < self._workers:
                self.working.add(serial)
                turn.set_result(None)
            elif returning or len(self.waiting) < self._queue:
                self.waiting[serial] = turn
            else:
                raise unavailable(
                    Reason.QUEUE,
                    f"the server is full, with {len(self.working)} calls at work and {len(self.waiting)} waiting; "
                    "try again, add a replica, or raise the server's --max-queue",
                )
        return turn

    def leave(self, serial: int) -> None:
        with self._lock:
            self.waiting.pop(serial, None)
            self.working.discard(serial)
            while self.waiting and len(self.working) < self._workers:
                turn = self.waiting.pop(oldest := min(self.waiting))
                if turn.set_running_or_notify_cancel():
                    self.working.add(oldest)
                    turn.set_result(None)
