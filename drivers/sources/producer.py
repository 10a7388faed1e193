"""The base class of drivers that run a lab's own code, which may block, hang or fail."""

import queue
import re
import threading
from abc import abstractmethod
from collections.abc import Generator
from contextlib import closing, suppress
from typing import TypeVar

from ...config.channel import ChannelSettings
from ...config.table import Seconds
from ...formats.lines.plain import value_columns
from ...model.errors import TauwatchError, reason
from ...model.samples import Reading
from ..driver import InstrumentFault
from ..transports.transcript import Transcript
from .lines import LineSource
from .text import LineSettings

_MOST_WAITING_LINES = 10_000
_START_UP_S, _SILENT_SPACINGS = 60.0, 5
_CHECK_EVERY_S = 0.2  # whether it has been stopped, while the queue is full
_CLOSE_WITHIN_S = 1.0
_LONGEST_QUOTED = 200
_URL = re.compile(r"\S*://\S*")  # which may hold a password


class ProducerSettings(LineSettings):
    timeout: Seconds | None = None  # of silence, after which it is started afresh

    is_exclusive = False

    def check(self, channels: list[ChannelSettings]) -> None:
        super().check(channels)
        shortest_s, *others_s = sorted({channel.readings.tau0_s for channel in channels})
        if others_s:
            raise ValueError(
                f"its channels are read together, so they need one tau0, not {shortest_s:g} s and "
                f"{others_s[0]:g} s: give a slower one "
                f'reduce = {{ spacing = {shortest_s:g}, by = "pick" }}'
            )


AnyProducer = TypeVar("AnyProducer", bound=ProducerSettings)


class _Run:
    """One run of a generator of lines, in a thread of its own."""

    def __init__(self, lines: Generator[str], name: str) -> None:
        self.lines: queue.Queue[str | None] = queue.Queue(_MOST_WAITING_LINES)  # None ends them
        self.failure: BaseException | None = None
        self.stopping = threading.Event()
        self.thread = threading.Thread(target=self._pump, args=[lines], name=name, daemon=True)

    def _pump(self, lines: Generator[str]) -> None:
        try:
            with closing(lines):
                for line in lines:
                    if not self._put(line):
                        return
        except BaseException as error:  # even a call of sys.exit must stop only this instrument
            self.failure = error
        self._put(None)

    def _put(self, line: str | None) -> bool:
        """Queue a line once there is room, and return False if the run is stopped first."""
        while not self.stopping.is_set():
            with suppress(queue.Full):
                self.lines.put(line, timeout=_CHECK_EVERY_S)
                return True
        return False


class Producer(LineSource[AnyProducer]):
    """A driver that takes its lines from `produce`, and starts that again when it ends.

    A run that ends without an error is followed by the next at the readings' spacing, so one that
    gives a single reading is polled.
    """

    wait_s = 0.6  # a line ends the wait at once
    pause_s = 0.0
    _run: _Run | None = None
    _stopped_run: _Run | None = None

    @abstractmethod
    def produce(self) -> Generator[str]:
        """Yield lines, blocking for as long as each takes."""

    def interrupt(self) -> None:
        """Make a blocked `produce` end, if that can be done."""

    def open(self, wait_s: float, transcript: Transcript | None) -> None:
        if self._stopped_run and self._stopped_run.thread.is_alive():
            raise self._fault("it has not returned from its last call, so it cannot start again")
        self._wait_s, self._transcript = wait_s, transcript
        self._due_s, self.may_have_restarted = self.now_s, True

    def poll(self) -> list[Reading]:
        if not (run := self._run or self._start_if_due()):
            return []
        lines = []
        with suppress(queue.Empty):
            lines.append(run.lines.get(timeout=self._wait_s))
            lines += [run.lines.get_nowait() for _ in range(run.lines.qsize())]
        readings = self.readings_in([line for line in lines if line is not None])
        self._given += sum(not reading.after_break for reading in readings)
        if lines:
            self._heard_s = self.now_s
        elif self.now_s - self._heard_s > self._timeout_s:
            raise self._fault(f"it gave no line in {self._timeout_s:g} s, so it is started again")
        if None in lines and readings:
            run.lines.put(None)  # its end is dealt with once these readings are safe
        elif None in lines:
            self._end(run)
        return readings

    def close(self) -> None:
        if run := self._run:
            self._run, self._stopped_run = None, run
            run.stopping.set()
            self.interrupt()
            run.thread.join(_CLOSE_WITHIN_S)

    @property
    def _timeout_s(self) -> float:
        return self.settings.timeout or _START_UP_S + _SILENT_SPACINGS * self.measurement.tau0_s

    def _start_if_due(self) -> _Run | None:
        now_s, spacing_s = self.now_s, self.measurement.tau0_s
        self.pause_s = min(max(self._due_s - now_s, 0.0), self.wait_s)
        if not self.pause_s:
            self._due_s += spacing_s * (1 + (now_s - self._due_s) // spacing_s)
            self._heard_s, self._given = now_s, 0
            self._run = _Run(self.produce(), self.settings.place)
            self._run.thread.start()
        return self._run

    def _end(self, run: _Run) -> None:
        """Raise the fault that ended a run, or make way for the next."""
        self._run = None
        if isinstance(failure := run.failure, TauwatchError):
            raise self._fault(str(failure))
        if failure:
            raise self._fault(f"{type(failure).__name__}: {reason(failure)}")
        if not self._given:
            raise self._fault("it ended without a reading")
        was_one_line = self._given <= len(value_columns(self.settings.columns))
        self.may_have_restarted |= not was_one_line

    def _fault(self, cause: str) -> InstrumentFault:
        shown = "".join(c if c.isprintable() else " " for c in _URL.sub("(a URL)", cause))
        return InstrumentFault(f"{self.settings.place}: {shown[:_LONGEST_QUOTED]}")
