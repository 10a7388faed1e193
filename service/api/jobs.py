"""Requests that take too long to wait for: they run in the background, one at a time."""

import asyncio
import logging
import secrets
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

from fastapi import Depends, Header, HTTPException, Request, Response
from fastapi.responses import JSONResponse

from ...analysis.stability.estimator import Progress
from ...model.clock import Clock
from ...model.errors import TauwatchError, reason
from ...storage.folder import JournalError
from ..channels.stored_span import bounded_memory
from .limits import busy

log = logging.getLogger(__name__)

FORGOTTEN_AFTER_S = 300.0  # without a request about it

_MOST_UNFINISHED, _MOST_KEPT = 32, 64

Result = TypeVar("Result")
JobState = Literal["waiting", "running", "done", "failed", "cancelled"]


class TooLong(TauwatchError):
    """A request is too much to answer at once, though a job could answer it."""


class _Cancelled(Exception):
    """Raised inside a job's work, to end it."""


@dataclass(frozen=True)
class JobStatus:
    """How far a job has come. `done` is the fraction of its present `stage`."""

    id: str
    title: str
    state: JobState
    stage: str
    done: float
    error: str | None


class Job:
    """One piece of work. It tells a callback of its progress, and a cancel takes effect there."""

    def __init__(self, title: str, is_wanted: Callable[["Job"], bool], asked_s: float) -> None:
        self.id = secrets.token_urlsafe(16)  # whoever knows it may read the job, and cancel it
        self.asked_s = asked_s
        self.result: Any = None
        self.error: Exception | None = None
        self.state: JobState = "waiting"
        self.ended: Future[None] = Future()
        self._title, self._is_wanted = title, is_wanted
        self._progress = "waiting for its turn", 0.0

    @property
    def status(self) -> JobStatus:
        error = self.error and reason(self.error)
        return JobStatus(self.id, self._title, self.state, *self._progress, error)

    async def wait(self, most_s: float) -> None:
        """Wait until it has ended, but no longer than this."""
        await asyncio.wait([asyncio.wrap_future(self.ended)], timeout=most_s)

    def run(self, work: Callable[[Progress], object], turn: threading.Lock) -> None:
        """Wait for `turn`, do the work, and keep its result or its error."""
        try:
            while not turn.acquire(timeout=0.2):
                self._note_progress(*self._progress)
            try:
                self.state = "running"
                self._note_progress("starting", 0.0)
                self.result = work(self._note_progress)
            finally:
                turn.release()
            self.state = "done"
        except _Cancelled:
            self.state = "cancelled"
        except TauwatchError as error:
            # A new one, since a traceback would keep the span's arrays.
            kind = JournalError if isinstance(error, JournalError) else TauwatchError
            self.error, self.state = kind(str(error)), "failed"
        except Exception as error:
            log.exception("%s failed", self._title)
            self.error, self.state = HTTPException(500, reason(error)), "failed"
        self.ended.set_result(None)

    def _note_progress(self, stage: str, done: float) -> None:
        if not self._is_wanted(self):
            raise _Cancelled
        self._progress = stage, round(done, 3)


class Jobs:
    """The service's jobs. One that nobody asks about is cancelled, and its result forgotten."""

    def __init__(self, clock: Clock, stopping: threading.Event) -> None:
        self._clock, self._stopping = clock, stopping
        self._jobs: dict[str, Job] = {}
        self._changing, self._turn = threading.Lock(), threading.Lock()

    def start(self, title: str, work: Callable[[Progress], object]) -> Job:
        """Return a new job, which runs when no other does."""
        with self._changing:
            jobs = [job for job in self._jobs.values() if self._is_wanted(job)]
            ended = [job for job in jobs if job.ended.done()]
            if len(jobs) - len(ended) >= _MOST_UNFINISHED:
                raise busy("too many long spans wait their turn: cancel some, or try again", 10)
            job = Job(title, self._is_wanted, self._clock().monotonic_s)
            dropped = ended[:-_MOST_KEPT]
            self._jobs = {one.id: one for one in [*jobs, job] if one not in dropped}
        threading.Thread(target=job.run, args=(work, self._turn), name=title, daemon=True).start()
        return job

    def find(self, id_: str) -> Job:
        """Return the job with this id, which is then kept for longer. An unknown id is a 404."""
        if (job := self._jobs.get(id_)) is None or not self._is_wanted(job):
            raise HTTPException(404, "there is no such job: it was cancelled, or has expired")
        job.asked_s = self._clock().monotonic_s
        return job

    def cancel(self, job: Job) -> None:
        """Forget a job and its result. Its work ends when it next tells of its progress."""
        with self._changing:
            self._jobs = {id_: one for id_, one in self._jobs.items() if one is not job}

    def _is_wanted(self, job: Job) -> bool:
        is_recent = self._clock().monotonic_s < job.asked_s + FORGOTTEN_AFTER_S
        return is_recent and job.id in self._jobs and not self._stopping.is_set()


class Answerer:
    """Answers a request at once or, if it is too long and the caller agrees, with a job."""

    def __init__(
        self,
        request: Request,
        prefer: Annotated[
            str, Header(description="`respond-async` lets a long span be answered with a job")
        ] = "",
    ) -> None:
        self._state = request.app.state
        self._way_up = "../" * (request.scope["route"].path.count("/") - 3)  # to /api/v1/
        self._may_start_job = "respond-async" in prefer.lower()

    def __call__(self, title: str, work: Callable[[Progress | None], Result]) -> Result:
        """Return the result of `work`, or the 202 response that names its job.

        `work` raises `TooLong` if it is given no callback for its progress, and needs one.
        """

        def bounded_work(progress: Progress | None) -> Result:
            with bounded_memory(self._state.lab.config):
                return work(progress)

        try:
            return bounded_work(None)
        except TooLong as error:
            if not self._may_start_job:
                advice = "for a span of any length, send the header 'Prefer: respond-async'"
                raise TauwatchError(f"{error}; {advice}") from None
        job = self._state.jobs.start(title, bounded_work)
        location = f"{self._way_up}jobs/{job.id}"
        headers = {"Location": location, "Preference-Applied": "respond-async"}
        accepted: Response = JSONResponse(vars(job.status), 202, headers)
        return accepted  # pyright: ignore[reportReturnType]


Answer = Annotated[Answerer, Depends()]
MAY_BE_A_JOB: dict[int | str, dict[str, Any]] = {202: {"model": JobStatus}}
