"""The analysis loop: one task that keeps the results and alerts of every channel current."""

import math
import time
from collections.abc import Callable, Mapping
from functools import partial

from ...storage.folder import JournalError
from ...storage.journal import Journal
from ...storage.series import revisions_in
from .monitor import ChannelMonitor

Attempt = Callable[[Callable[[], float]], float]
"""Runs one step of a channel and notes its errors. Returns the seconds until its next step."""

_SHORTEST_ROUND_S = 0.5
_SHARE_OF_A_CORE = 0.01  # that the rounds aim at, by coming less often
_BACKLOG_SLICE_S = 0.25


class AnalysisLoop:
    """A task that steps every channel in rounds, and works on their backlogs in between.

    A round serves all channels together, which keeps their code in the processor's cache. A
    channel that returns a finite pause is stepped after that pause instead.
    """

    def __init__(
        self,
        journal: Journal,
        channels: Callable[[], Mapping[ChannelMonitor, Attempt]],
        timer: Callable[[], float] = time.monotonic,
    ) -> None:
        self._journal = journal
        self._channels = channels
        self._timer = timer
        # Infinite for the channels that wait for the next round.
        self._due_s: dict[ChannelMonitor, float] = {}
        self._round_at_s = -math.inf
        self._round_s = _SHORTEST_ROUND_S

    def step(self) -> float:
        """Step the channels that are due, and return the seconds until the next one is."""
        now_s, channels = self._timer(), self._channels()
        due_s = self._due_s = {monitor: self._due_s.get(monitor, now_s) for monitor in channels}
        is_round = now_s >= self._round_at_s
        ready = [m for m, at_s in due_s.items() if at_s <= now_s or (is_round and at_s == math.inf)]
        backlogged = sorted((m for m in ready if m.is_behind), key=due_s.__getitem__)
        revisions = self._revisions() if ready else {}

        def serve(monitor: ChannelMonitor) -> None:
            pause_s = channels[monitor](partial(monitor.step, revisions.get(monitor.series.id)))
            due_s[monitor] = self._timer() + pause_s

        began_cpu_s = time.thread_time()
        for monitor in [m for m in ready if not m.is_behind]:
            serve(monitor)
        if is_round:
            self._plan_round(now_s, time.thread_time() - began_cpu_s)
        slice_ends_s = self._timer() + _BACKLOG_SLICE_S
        for monitor in backlogged:
            serve(monitor)
            if self._timer() >= slice_ends_s:
                break
        return max(0.0, min([self._round_at_s, *due_s.values()]) - self._timer())

    def _plan_round(self, now_s: float, cpu_s: float) -> None:
        """Set the time of the next round, from the CPU time that this one took."""
        # It at most doubles, so that one costly round does not delay the next.
        limits_s = [2 * self._round_s, *(monitor.longest_pause_s for monitor in self._due_s)]
        wanted_s = min(cpu_s / _SHARE_OF_A_CORE, *limits_s)
        self._round_s = max(wanted_s, _SHORTEST_ROUND_S)
        self._round_at_s = now_s + self._round_s

    def _revisions(self) -> dict[int, int]:
        """Return each series' revision, by its id."""
        try:
            return self._journal.read(revisions_in)
        except JournalError:
            return {}  # each channel then asks for itself, and shows the error as its own
