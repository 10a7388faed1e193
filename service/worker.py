"""Running a task for ever, in a thread of its own."""

import logging
import threading
from typing import Protocol

from ..model.errors import TauwatchError, reason

log = logging.getLogger(__name__)

FIRST_RETRY_S, SLOWEST_RETRY_S = 0.25, 4.0


class Task(Protocol):
    def step(self) -> float:
        """Do a little work, and return the seconds to wait before the next step."""
        ...

    def close(self) -> None: ...


class Worker(threading.Thread):
    """A step that raises is tried again, with back-off. Each new cause is logged once."""

    def __init__(self, name: str, task: Task, stop: threading.Event) -> None:
        # A daemon, so that a call stuck on the network cannot hold up the exit.
        super().__init__(name=name, daemon=True)
        self.error: str | None = None
        self._task = task
        self._stopping = stop

    def run(self) -> None:
        pause_s, retry_s = 0.0, FIRST_RETRY_S
        while not self._stopping.wait(pause_s):
            try:
                pause_s = self._task.step()
            except Exception as error:
                self._report(error)
                pause_s, retry_s = retry_s, min(2 * retry_s, SLOWEST_RETRY_S)
            else:
                if self.error:
                    log.info("%s: working again", self.name)
                self.error, retry_s = None, FIRST_RETRY_S
        try:
            self._task.close()
        except Exception as error:
            self._report(error)

    def _report(self, error: Exception) -> None:
        if reason(error) != self.error:
            self.error = reason(error)
            is_our_fault = not isinstance(error, TauwatchError)
            log.warning("%s: %s", self.name, self.error, exc_info=is_our_fault)
