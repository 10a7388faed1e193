"""Workers: each runs one task for ever, retries it after an error, and says if it has failed."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from contextlib import closing
from typing import Protocol

from ...model.clock import Clock, host_clock
from ...model.errors import TauwatchError, reason

log = logging.getLogger(__name__)

FIRST_RETRY_S, SLOWEST_RETRY_S = 0.25, 4.0

_MOST_CRASHES = 3  # in the time below; an idle step in between proves nothing
_LOG_AGAIN_S = 600.0
_CAUSES_REMEMBERED = 20


class Task(Protocol):
    """A part of the service that works in short steps. It may have a `close` method too."""

    def step(self) -> float:
        """Do a little work, and return the seconds to wait before the next step."""
        ...


def close_task(task: Task) -> None:
    """Call the task's `close` method, if it has one."""
    getattr(task, "close", lambda: None)()


class Worker:
    """The runner of one task. `start` gives it a thread; without one, a loop calls `attempt`.

    A step that raises is tried again, with back-off. A cause is logged once in ten minutes.
    """

    def __init__(
        self, name: str, task: Task, stop: threading.Event, clock: Clock = host_clock
    ) -> None:
        self.name = name
        self.task = task
        self.stopping = stop
        self.error: str | None = None
        self.error_type: type[Exception] | None = None  # of the latest error
        self.thread: threading.Thread | None = None  # the one that ran its latest step
        self._has_own_thread = self._has_died = False
        self._clock = clock
        self._stepping = threading.Lock()
        self._step_began_s: float | None = None
        self._retry_s = FIRST_RETRY_S
        self._crashes: deque[tuple[float, str]] = deque(maxlen=_MOST_CRASHES)
        self._logged_s: dict[str, float] = {}
        self._logged_failing = False

    @property
    def step_s(self) -> float:
        """How long its present step has taken so far; 0 between steps."""
        began_s = self._step_began_s
        return 0.0 if began_s is None else self._clock().monotonic_s - began_s

    def failure(self, longest_step_s: float) -> str | None:
        """Return why it must be replaced, or None. An instrument or store that is down is fine."""
        if self.step_s > longest_step_s:
            return f"{self.name} has been stuck for over {longest_step_s:g} s"
        crashes = [*self._crashes]
        if len(crashes) == _MOST_CRASHES:
            (first_s, _), *_, (_, last_cause) = crashes
            if self._clock().monotonic_s < first_s + _LOG_AGAIN_S:
                return f"{self.name} keeps crashing: {last_cause}"
        return f"{self.name} has stopped" if self._has_died else None

    def start(self) -> None:
        """Run the task in a thread of its own."""
        # A daemon, so that a call stuck on the network cannot hold up the exit.
        self.thread = threading.Thread(target=self.run, name=self.name, daemon=True)
        self.thread.start()
        self._has_own_thread = True

    def is_alive(self) -> bool:
        """Say whether it occupies a thread: its own, or a loop's during a step."""
        if self._has_own_thread and self.thread:
            return self.thread.is_alive()
        return self._stepping.locked()

    def join(self, timeout_s: float) -> None:
        """Wait until it has ended and closed its task. Set `stopping` first."""
        if self._has_own_thread and self.thread:
            self.thread.join(timeout_s)
        elif self._stepping.acquire(timeout=timeout_s):
            self._stepping.release()
            self.close()

    def run(self) -> None:
        """Step the task until `stopping` is set, and then close it."""
        pause_s = 0.0
        with closing(self):
            while not self.stopping.wait(pause_s):
                pause_s = self.attempt(self.task.step)

    def attempt(self, step: Callable[[], float]) -> float:
        """Run one step of the task, and return the seconds to wait before the next.

        Nothing is run once it is stopping, or while another thread is still in a step.
        """
        if not self._stepping.acquire(blocking=False):
            return FIRST_RETRY_S
        try:
            if self.stopping.is_set():
                return SLOWEST_RETRY_S
            self.thread = threading.current_thread()
            self._step_began_s = self._clock().monotonic_s
            pause_s = step()
        except Exception as error:
            self._report(error)
            pause_s, self._retry_s = self._retry_s, min(2 * self._retry_s, SLOWEST_RETRY_S)
        except BaseException:  # which ends the thread
            self._has_died = True
            raise
        else:
            if self._logged_failing:
                log.info("%s: working again", self.name)
            self.error, self._logged_failing, self._retry_s = None, False, FIRST_RETRY_S
        finally:
            self._step_began_s = None
            self._stepping.release()
        return pause_s

    def close(self) -> None:
        try:
            close_task(self.task)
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
