"""Running a task for ever, in a thread of its own."""

import logging
import threading
from collections import deque
from contextlib import closing
from typing import Protocol

from ..model.clock import Clock, host_clock
from ..model.errors import TauwatchError, reason

log = logging.getLogger(__name__)

FIRST_RETRY_S, SLOWEST_RETRY_S = 0.25, 4.0

_MOST_CRASHES = 3  # in the time below; an idle step in between proves nothing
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
        self.error_type: type[Exception] | None = None  # of the latest error
        self._has_died = False
        self._clock = clock
        self._step_began_s: float | None = None
        self._crashes: deque[tuple[float, str]] = deque(maxlen=_MOST_CRASHES)
        self._logged_s: dict[str, float] = {}
        self._logged_failing = False

    def trouble(self, longest_step_s: float) -> str | None:
        """Why it needs replacing. An instrument or a store that is down is no such reason."""
        began_s, now_s, crashes = self._step_began_s, self._clock().monotonic_s, [*self._crashes]
        if began_s is not None and now_s - began_s > longest_step_s:
            return f"{self.name} has been stuck for over {longest_step_s:g} s"
        if len(crashes) == _MOST_CRASHES and now_s < crashes[0][0] + _LOG_AGAIN_S:
            return f"{self.name} keeps crashing: {crashes[-1][1]}"
        return f"{self.name} has stopped" if self._has_died else None

    def run(self) -> None:
        with closing(self):
            try:
                self._work()
            except BaseException:
                self._has_died = True
                raise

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
                self.error, self._logged_failing = None, False
                retry_s = FIRST_RETRY_S
            self._step_began_s = None

    def close(self) -> None:
        try:
            self.task.close()
        except Exception as error:
            self._report(error)

    def _report(self, error: Exception) -> None:
        is_our_fault = not isinstance(error, TauwatchError)
        self.error_type = type(error)
        is_new, self.error = reason(error) != self.error, reason(error)
        now_s = self._clock().monotonic_s
        if is_our_fault:
            self._crashes.append((now_s, self.error))
        recent = {cause: s for cause, s in self._logged_s.items() if now_s < s + _LOG_AGAIN_S}
        if is_new and self.error not in recent and len(recent) < _CAUSES_REMEMBERED:
            self._logged_s, self._logged_failing = recent | {self.error: now_s}, True
            log.warning("%s: %s", self.name, self.error, exc_info=is_our_fault)
