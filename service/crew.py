"""The service's workers by name, each with the means to replace it."""

import threading
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from ..model.clock import Clock
from ..model.errors import TauwatchError
from .worker import Task, Worker

LONGEST_STEP_S = 120.0

_STOP_WITHIN_S = 2.5
_HOLDS_UP_LOOP_S = 3.0

AnyTask = TypeVar("AnyTask")


class Job(NamedTuple):
    settings: object  # while these stay the same, a new config leaves its worker alone
    make: Callable[[], Task]
    longest_step_s: float = LONGEST_STEP_S
    loop: str | None = None  # the worker that steps it; by default it has a thread of its own


class Crew:
    """Its dicts are replaced, never changed, so any thread can go through them."""

    def __init__(self, clock: Clock) -> None:
        self.jobs: dict[str, Job] = {}
        self.workers: dict[str, Worker] = {}
        self._clock = clock
        self._at_work = False
        self._vacant: dict[str, str] = {}

    def tasks(self, type_: type[AnyTask]) -> dict[str, AnyTask]:
        return {name: w.task for name, w in self.workers.items() if isinstance(w.task, type_)}

    def has(self, name: str, job: Job) -> bool:
        is_filled = name in self.workers and not self.workers[name].stopping.is_set()
        return is_filled and self.jobs[name].settings == job.settings

    def hire(self, name: str, job: Job) -> None:
        """Once the crew is at work, a job that cannot be begun stays vacant, for another try."""
        self.jobs = self.jobs | {name: job}
        try:
            worker = Worker(name, job.make(), threading.Event(), self._clock)
        except TauwatchError as error:
            if not self._at_work:
                raise
            self._vacant = self._vacant | {name: f"{name} could not be started: {error}"}
            return
        self.workers = self.workers | {name: worker}
        self._vacant = {other: why for other, why in self._vacant.items() if other != name}
        if self._at_work and not job.loop:
            worker.start()

    def start(self) -> None:
        self._at_work = True
        for name, worker in self.workers.items():
            if not self.jobs[name].loop:
                worker.start()

    def relieve_loops(self) -> None:
        """Give a loop a new thread if one task holds it up, so that its other tasks go on.

        The slow task keeps the old thread until its step ends.
        """
        for name, worker in self.workers.items():
            loop = self.workers.get(self.jobs[name].loop or "")
            if loop and worker.thread is loop.thread and worker.step_s > _HOLDS_UP_LOOP_S:
                loop.stopping.set()
                self.hire(loop.name, self.jobs[loop.name])

    def stop(self, names: Iterable[str]) -> None:
        """They stay on the list until they are replaced or forgotten."""
        workers = [self.workers[name] for name in names if name in self.workers]
        for worker in workers:
            worker.stopping.set()
        deadline_s = time.monotonic() + _STOP_WITHIN_S
        for worker in workers:
            worker.join(max(0, deadline_s - time.monotonic()))

    def keep_only(self, names: Iterable[str]) -> None:
        """In this order."""
        kept = [name for name in names if name in self.jobs]
        self.jobs = {name: self.jobs[name] for name in kept}
        self.workers = {name: self.workers[name] for name in kept if name in self.workers}

    def troubles(self) -> dict[str, str]:
        jobs, workers = self.jobs, self.workers
        return {name: why for name, why in self._vacant.items() if name in jobs} | {
            name: trouble
            for name, worker in workers.items()
            if name in jobs
            and not worker.stopping.is_set()
            and (trouble := worker.trouble(jobs[name].longest_step_s))
        }
