"""Running a task for ever, in a thread of its own."""

import logging
import threading
from contextlib import closing
from typing import Protocol

from ..model.clock import Clock, host_clock
from ..model.errors import TauwatchError, reason

log = logging.getLogger(__name__)

FIRST_RETRY_S, SLOWEST_RETRY_S = 0.25, 4.0

_CRASHES_IN_A_ROW = 3
_LOG_AGAIN_S = 600.0
_CAUSES_REMEMBERED = 20


class Task(Protocol):
    def step(self) -> float:
        """Do a little work, and return the seconds to wait before the next step."""
        ...

    def close(self) -> None: ...


class Worker(threading.Thread):
    """A step that raises is tried again, with back-off. A cause is logged once in ten minutes."""

    def __init__(
        self, name: str, task: Task, stop: threading.Event, clock: Clock = host_clock
    ) -> None:
        # A daemon, so that a call stuck on the network cannot hold up the exit.
        super().__init__(name=name, daemon=True)
        self.task = task
        self.stopping = stop
        self.error: str | None = None
        self._clock = clock
        self._step_began_s: float | None = None
        self._crashes = 0
        self._logged_s: dict[str, float] = {}
        self._logged_failing = False

    def trouble(self, longest_step_s: float) -> str | None:
        """Why it needs replacing. An instrument or a store that is down is no such reason."""
        began_s = self._step_began_s
        if began_s is not None and self._clock().monotonic_s - began_s > longest_step_s:
            return f"{self.name} has been stuck for over {longest_step_s:g} s"
        if self._crashes >= _CRASHES_IN_A_ROW:
            return f"{self.name} keeps crashing: {self.error}"
        has_stopped = self.ident is not None and not self.is_alive()
        return f"{self.name} has stopped" if has_stopped else None

    def run(self) -> None:
        with closing(self):
            self._work()

    def _work(self) -> None:
        pause_s, retry_s = 0.0, FIRST_RETRY_S
        while not self.stopping.wait(pause_s):
            self._step_began_s = self._clock().monotonic_s
            try:
                pause_s = self.task.step()
            except Exception as error:
                self._report(error)
                pause_s, retry_s = retry_s, min(2 * retry_s, SLOWEST_RETRY_S)
            else:
                if self._logged_failing:
                    log.info("%s: working again", self.name)
                self.error, self._crashes, self._logged_failing = None, 0, False
                retry_s = FIRST_RETRY_S
            self._step_began_s = None

    def close(self) -> None:
        try:
            self.task.close()
        except Exception as error:
            self._report(error)

    def _report(self, error: Exception) -> None:
        is_our_fault = not isinstance(error, TauwatchError)
        self._crashes = self._crashes + 1 if is_our_fault else 0
        is_new, self.error = reason(error) != self.error, reason(error)
        now_s = self._clock().monotonic_s
        recent = {cause: s for cause, s in self._logged_s.items() if now_s < s + _LOG_AGAIN_S}
        if is_new and self.error not in recent and len(recent) < _CAUSES_REMEMBERED:
            self._logged_s, self._logged_failing = recent | {self.error: now_s}, True
            log.warning("%s: %s", self.name, self.error, exc_info=is_our_fault)
