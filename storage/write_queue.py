"""A queue of alerts, verdicts and results that wait to be committed to the journal."""

import sqlite3
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeVar

from ..model.clock import Clock, host_clock
from ..model.errors import TauwatchError
from .journal import Journal

_STALLED_AFTER_S = 1.0

Record = TypeVar("Record")


class _Write(NamedTuple):
    apply: Callable[[sqlite3.Connection], object]
    record: object
    queued_s: float


class WriteQueue:
    """Writes that are committed in their order, and that wait in memory while the journal fails.

    Each is committed at once, unless `is_deferred` is set. Then `put` never waits for the
    journal, and another thread must call `flush`.
    """

    def __init__(self, journal: Journal, clock: Clock = host_clock) -> None:
        self.is_deferred = False
        self._journal = journal
        self._clock = clock
        self._writes: deque[_Write] = deque()
        self._has_failed = False
        self._flushing = threading.Lock()

    @property
    def is_stalled(self) -> bool:
        """Whether the journal is failing, or is too busy to take what waits."""
        stalled_s = self._clock().monotonic_s - _STALLED_AFTER_S
        return self._has_failed or any(write.queued_s < stalled_s for write in [*self._writes])

    def put(self, apply: Callable[[sqlite3.Connection], object], record: object = None) -> None:
        """Have `apply` called in a transaction. Until then, `pending` returns `record`."""
        self._writes.append(_Write(apply, record, self._clock().monotonic_s))
        if not self.is_deferred:
            with suppress(TauwatchError):
                self.flush()

    def pending(self, type_: type[Record]) -> list[Record]:
        """Return the records of this type that are not committed yet, the oldest first."""
        return [write.record for write in [*self._writes] if isinstance(write.record, type_)]

    def flush(self) -> None:
        """Commit all that waits, in one transaction."""
        with self._flushing:
            if not (writes := [*self._writes]):
                return
            try:
                with self._journal.transaction() as db:
                    for write in writes:
                        write.apply(db)
            except Exception:
                self._has_failed = True
                raise
            for _ in writes:
                self._writes.popleft()
            self._has_failed = False
