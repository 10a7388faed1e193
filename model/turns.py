"""Threads that have much to do, one at a time."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_TURN_S = 5.0


class Turns:
    """Python runs one thread at a time anyway, and each that is ready delays all the others."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._began_s = 0.0

    @contextmanager
    def taken(self, is_busy: bool = True) -> Iterator[bool]:
        """Whether to go ahead now. One that is stuck in its turn only slows the others."""
        if not is_busy:
            yield True
        elif self._lock.acquire(timeout=1):
            self._began_s = time.monotonic()
            try:
                yield True
            finally:
                self._lock.release()
        else:
            yield time.monotonic() - self._began_s > _LONGEST_TURN_S
