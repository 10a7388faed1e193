"""The pool of the service's workers, each with what is needed to replace it."""

import threading
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from ...model.clock import Clock
from ...model.errors import TauwatchError
from .worker import Task, Worker

LONGEST_STEP_S = 120.0

_STOP_WITHIN_S = 2.5
_HOLDS_UP_LOOP_S = 3.0

AnyTask = TypeVar("AnyTask")


class WorkerSpec(NamedTuple):
    """How to make a worker's task, and when to replace the worker."""

    settings: object  # while these stay the same, a new config leaves its worker alone
    make: Callable[[], Task]
    longest_step_s: float = LONGEST_STEP_S
    loop: str | None = None  # the worker that steps it; by default it has a thread of its own


class WorkerPool:
    """The workers and their specs, by name.

    Its dicts are replaced and never changed, so any thread can go through them.
    """

    def __init__(self, clock: Clock) -> None:
        self.specs: dict[str, WorkerSpec] = {}
        self.workers: dict[str, Worker] = {}
        self._clock = clock
        self._is_running = False
        self._start_errors: dict[str, str] = {}

    def tasks(self, type_: type[AnyTask]) -> dict[str, AnyTask]:
        """Return the tasks of this type, by the names of their workers."""
        return {name: w.task for name, w in self.workers.items() if isinstance(w.task, type_)}

    def has(self, name: str, spec: WorkerSpec) -> bool:
        """Say whether a worker of this name is in service with the same settings as `spec`."""
        is_filled = name in self.workers and not self.workers[name].stopping.is_set()
        return is_filled and self.specs[name].settings == spec.settings

    def start_worker(self, name: str, spec: WorkerSpec) -> None:
        """Make a worker from its spec, and start it if the pool is running.

        In a running pool, an error in making it is listed by `failures`, for another try.
        """
        self.specs = self.specs | {name: spec}
        try:
            worker = Worker(name, spec.make(), threading.Event(), self._clock)
        except TauwatchError as error:
            if not self._is_running:
                raise
            self._start_errors = self._start_errors | {name: str(error)}
            return
        self.workers = self.workers | {name: worker}
        self._start_errors = {n: error for n, error in self._start_errors.items() if n != name}
        if self._is_running and not spec.loop:
            worker.start()

    def start(self) -> None:
        """Start every worker that has a thread of its own."""
        self._is_running = True
        for name, worker in self.workers.items():
            if not self.specs[name].loop:
                worker.start()

    def relieve_loops(self) -> None:
        """Give a loop a new thread if one task holds it up, so that its other tasks go on.

        The slow task keeps the old thread until its step ends.
        """
        for name, spec in self.specs.items():
            worker, loop = self.workers.get(name), self.workers.get(spec.loop or "")
            if not (worker and loop):
                continue
            if worker.thread is loop.thread and worker.step_s > _HOLDS_UP_LOOP_S:
                loop.stopping.set()
                self.start_worker(loop.name, self.specs[loop.name])

    def stop(self, names: Iterable[str]) -> None:
        """Stop these workers, and wait briefly. They stay listed until replaced or forgotten."""
        workers = [self.workers[name] for name in names if name in self.workers]
        for worker in workers:
            worker.stopping.set()
        deadline_s = time.monotonic() + _STOP_WITHIN_S
        for worker in workers:
            worker.join(max(0, deadline_s - time.monotonic()))

    def keep_only(self, names: Iterable[str]) -> None:
        """Forget every worker except `names`, and keep those in the given order."""
        kept = [name for name in names if name in self.specs]
        self.specs = {name: self.specs[name] for name in kept}
        self.workers = {name: self.workers[name] for name in kept if name in self.workers}

    def failures(self) -> dict[str, str]:
        """Return why each worker that is stuck, crashing, dead or not started must be replaced."""
        failures = {}
        for name, spec in self.specs.items():
            if (error := self._start_errors.get(name)) is not None:
                failures[name] = f"{name} could not be started: {error}"
            elif (worker := self.workers.get(name)) and not worker.stopping.is_set():
                failures[name] = worker.failure(spec.longest_step_s)
        return {name: why for name, why in failures.items() if why}
