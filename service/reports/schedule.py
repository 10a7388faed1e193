"""Making each scheduled report once, and sending it, through restarts and failures."""

import logging
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...alerts.hooks.registry import open_hook
from ...analysis.stability.estimator import Progress
from ...config.reports import ReportSettings
from ...config.schema import Config
from ...model.errors import TauwatchError, reason
from ...model.mjd import DAY_NS, SECOND_NS, mjd_of
from ...model.reports import Every, Period, ScheduledReport
from ..channels.stored_span import bounded_memory
from ..runtime.errors import naming_errors
from ..runtime.lab_state import LabState
from ..runtime.worker_pool import WorkerSpec
from .folder import described, file_name, folder_of, keep

log = logging.getLogger(__name__)

WORKER = "reports"
FIRST_WAIT_S = 30.0  # in which late samples arrive, and instruments can dispute the host's clock

_IDLE_S = 5.0
_LONGEST_STEP_S = 86400.0
_RECENT_NS = 62 * DAY_NS  # an older period with no samples gets no report
_RETRY_FRACTION, _FIRST_RETRY_S, _SLOWEST_RETRY_S = 0.25, 10.0, 3600.0
_ONE_AT_A_TIME = threading.Lock()  # a worker that a reload has replaced may still be in its step


class _Stopping(Exception):
    """Raised inside the making of a report, to end it. It is made at the next start."""


class _State(NamedTuple):
    """What the journal keeps of a schedule. Each time is the start of a period."""

    first_ns: int  # the period in which the schedule was first seen
    next_ns: int  # the first that is not dealt with
    unsent_ns: list[int]


@dataclass(frozen=True)
class ScheduleStatus:
    """One `[[reports]]` table: when its next report is due, and what keeps it from working."""

    every: Every
    channel: str | None
    due_mjd: float | None
    unsent: int
    error: str | None


def report_workers(lab: LabState, config: Config) -> dict[str, WorkerSpec]:
    """Return the spec of the worker for the scheduled reports, if the config asks for any."""
    make = partial(Scheduler, lab, config.reports)
    return {WORKER: WorkerSpec(config.reports, make, _LONGEST_STEP_S)} if config.reports else {}


class Scheduler:
    """The task that makes the reports that are due, one at a time, and sends them."""

    def __init__(self, lab: LabState, reports: list[ReportSettings]) -> None:
        self._lab = lab
        self._begin_s = lab.clock().monotonic_s + FIRST_WAIT_S
        self.schedules: list[Schedule] = []
        for index, settings in enumerate(reports):
            with naming_errors(f"the hook of reports[{index}]"):
                self.schedules.append(Schedule(lab, settings))

    def step(self) -> float:
        lab, has_worked = self._lab, False
        if lab.clock().monotonic_s < self._begin_s:
            return _IDLE_S
        try:
            with _ONE_AT_A_TIME:
                for schedule in self.schedules:
                    self._stop_if_asked()
                    has_worked |= schedule.advance(self._stop_if_asked)
        except _Stopping:
            return _IDLE_S
        if errors := [schedule.error for schedule in self.schedules if schedule.error]:
            raise TauwatchError("; ".join(dict.fromkeys(errors)))
        return 0.0 if has_worked else _IDLE_S

    def close(self) -> None:
        for schedule in self.schedules:
            schedule.close()

    def _stop_if_asked(self, *_: object) -> None:
        worker = self._lab.workers.get(WORKER)
        if worker is None or worker.task is not self or worker.stopping.is_set():
            raise _Stopping


class _Attempts:
    """The tries at one kind of work, which come ever further apart while it fails."""

    def __init__(self) -> None:
        self.error: str | None = None
        self._failing_since_s, self._retry_at_s = math.inf, -math.inf

    def run(self, work: Callable[[], bool], now_s: float) -> bool:
        """Return what `work` returns, or False if it fails or its next try is not yet due."""
        if now_s < self._retry_at_s:
            return False
        try:
            has_worked = work()
        except _Stopping:
            raise
        except Exception as error:  # even a fault of ours must not stop the other schedules
            if not isinstance(error, TauwatchError) and reason(error) != self.error:
                log.exception("a scheduled report has failed")
            self.error, self._failing_since_s = reason(error), min(self._failing_since_s, now_s)
            wait_s = _RETRY_FRACTION * (now_s - self._failing_since_s)
            self._retry_at_s = now_s + min(max(wait_s, _FIRST_RETRY_S), _SLOWEST_RETRY_S)
            return False
        self.error, self._failing_since_s = None, math.inf
        return has_worked


class Schedule:
    """The reports of one `[[reports]]` table.

    A report is noted as unsent, then written, and then the schedule moves on to the next period.
    Only then is it sent. So a kill between any two of these steps neither loses nor repeats it.
    """

    def __init__(self, lab: LabState, settings: ReportSettings) -> None:
        self._lab, self._settings = lab, settings
        self._key = f"report every {settings.every} on {settings.channel or ''}"
        self._hook = settings.hook and open_hook(settings.hook)
        self._making, self._sending = _Attempts(), _Attempts()
        self._sent_ns: int | None = None  # but not yet noted in the journal

    @property
    def error(self) -> str | None:
        return self._making.error or self._sending.error

    @property
    def status(self) -> ScheduleStatus:
        settings, state = self._settings, self._state()
        due_mjd = state and mjd_of(self._due_ns(Period.around(settings.every, state.next_ns)))
        error = self.error or self._lab.host_clock.problem()
        unsent = len(self._unsent_ns(state))
        return ScheduleStatus(settings.every, settings.channel, due_mjd, unsent, error)

    def advance(self, progress: Progress) -> bool:
        """Deal with one period that is due, and send one report. Say whether there was any work."""
        now_s = self._lab.clock().monotonic_s
        has_made = self._making.run(partial(self._make_next, progress), now_s)
        return self._sending.run(self._send_next, now_s) or has_made

    def close(self) -> None:
        if self._hook:
            self._hook.close()

    def _state(self) -> _State | None:
        saved = self._lab.journal.recall(self._key)
        return _State(**saved) if saved else None

    def _save(self, state: _State) -> _State:
        self._lab.journal.remember(self._key, state._asdict())
        return state

    def _due_ns(self, period: Period) -> int:
        return period.end_ns + round(self._settings.delay * SECOND_NS)

    def _path(self, period: Period) -> Path:
        folder = folder_of(self._lab.config, self._settings)
        return folder / file_name(self._settings.channel, period)

    def _make_next(self, progress: Progress) -> bool:
        if self._lab.host_clock.problem():  # which has an alert of its own
            return False
        every, now_ns = self._settings.every, self._lab.host_clock.time().now.utc_ns
        current_ns = Period.around(every, now_ns).start_ns
        state = self._state() or self._save(_State(current_ns, current_ns, []))
        if state.next_ns > current_ns:  # the host's clock has gone back: it was wrong, or is now
            recent_ns = Period.around(every, now_ns - _RECENT_NS).start_ns
            next_ns = min(max(recent_ns, state.first_ns), current_ns)
            state = self._save(state._replace(next_ns=next_ns))
        period = Period.around(every, state.next_ns)
        if now_ns < self._due_ns(period):
            return False
        if self._is_wanted(period, samples := self._samples_in(period), state, now_ns):
            if self._hook and period.start_ns not in state.unsent_ns:
                state = self._save(state._replace(unsent_ns=[*state.unsent_ns, period.start_ns]))
            self._make(period, samples, now_ns, progress)
        self._save(state._replace(next_ns=period.end_ns))
        return True

    def _is_wanted(self, period: Period, samples: int, state: _State, now_ns: int) -> bool:
        """Say whether the period needs a report. One is replaced only if it lacks samples."""
        if kept := described(self._path(period)):
            return samples > kept.samples
        if period.start_ns < state.first_ns:  # only a wrong clock, then or now, leads here
            return now_ns < self._due_ns(Period.around(period.every, period.end_ns))
        return samples > 0 or period.end_ns > now_ns - _RECENT_NS

    def _samples_in(self, period: Period) -> int:
        lab, channel = self._lab, self._settings.channel
        every_series = [s for n, s in lab.series.items() if channel in (None, n)]
        span_ns = period.start_ns, period.end_ns - 1
        return sum(series.count_in_channel(span_ns) for series in every_series)

    def _make(self, period: Period, samples: int, now_ns: int, progress: Progress) -> None:
        from .period_report import period_report  # not before it is needed: it is large

        lab, channel, path = self._lab, self._settings.channel, self._path(period)
        title = period.title(channel)
        with naming_errors(title), bounded_memory(lab.config):
            page = period_report(lab.config, lab.journal, channel, period, now_ns, progress)
        mjds = mjd_of(period.start_ns), mjd_of(period.end_ns), mjd_of(now_ns)
        report = ScheduledReport(
            path.name, title, period.every, channel, *mjds, samples, page.verdict, page.summary
        )
        keep(path, report, page.html)
        log.info("wrote %s", path)

    def _unsent_ns(self, state: _State | None) -> list[int]:
        """Return the periods whose reports are written, and wait for the hook."""
        return [ns for ns in state.unsent_ns if ns < state.next_ns] if state and self._hook else []

    def _send_next(self) -> bool:
        state = self._state()
        if not (state and self._hook and (unsent_ns := self._unsent_ns(state))):
            return False
        start_ns = unsent_ns[0]
        path = self._path(Period.around(self._settings.every, start_ns))
        if start_ns != self._sent_ns and (report := described(path)):  # unless it was deleted
            with naming_errors(f"{report.title} is not sent"):
                self._hook.send_report(report, path)
        self._sent_ns = start_ns
        self._save(state._replace(unsent_ns=[ns for ns in state.unsent_ns if ns != start_ns]))
        self._sent_ns = None
        return True
