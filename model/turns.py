"""Threads that have much to do, one at a time."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_WAIT_S = 5.0


class Turns:
    """Python runs one thread at a time anyway, and each that is ready delays all the others."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    @contextmanager
    def taken(self, is_busy: bool) -> Iterator[None]:
        """One that is stuck in its turn only slows the others."""
        has_turn = is_busy and self._lock.acquire(timeout=_LONGEST_WAIT_S)
        try:
            yield
        finally:
            if has_turn:
                self._lock.release()
