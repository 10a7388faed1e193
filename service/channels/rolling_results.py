"""A channel's rolling results, kept current from the journal."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analysis.compiled import Array
from ...analysis.detection.holes import HoleDetector
from ...analysis.detection.jumps import small_jumps
from ...analysis.detection.outliers import Detections
from ...analysis.phase_buffer import Window
from ...analysis.rolling.detrended import DetrendedWindows
from ...analysis.rolling.figures import RollingFigure
from ...analysis.rolling.sums import Rolling
from ...analysis.stability.offset_drift import Figure
from ...analysis.stability.summary import Request, blank, summarise
from ...config.channel import ChannelSettings
from ...model.annotations import join_warnings
from ...model.events import Event, LiveStep
from ...model.mjd import BEFORE_ALL, SECOND_NS, mjd_of
from ...model.samples import OFF_SPACING, SAMPLE_COLUMNS
from ...model.stability import Stability
from ...storage.event_log import EventLog
from ...storage.series import Series
from ...storage.write_queue import WriteQueue
from .breaks import steps_at_joins
from .phase_change import phase_change_s
from .span import LARGEST_PIECE, MarkedSamples, Piece, SpanReader, jump_sizes

MOST_AT_ONCE = 20_000
_SAVE_EVERY_SLOTS = 1000  # verdicts that found nothing are cheaper to derive again than to store
_NO_OFFSET = Figure("endpoints")


class UnsavedVerdicts(NamedTuple):
    """The mark of a series' verdicts in the write queue."""

    series_id: int
    events: list[Event]


class RollingResults:
    """A channel's statistics over its windows, and the verdicts on its new samples.

    It reads only the journal, so it is rebuilt after a restart just as it is kept current. It keeps
    the sums for `more_factors` too, by statistic. `on_event` gets each new step, and `on_samples`
    gets every sample once, also while it is rebuilt.
    """

    def __init__(
        self,
        series: Series,
        channel: ChannelSettings,
        more_factors: Mapping[str, list[int]],
        on_event: Callable[[Event], None] = lambda _: None,
        writes: WriteQueue | None = None,
        on_samples: Callable[[Array], None] = lambda _: None,
    ) -> None:
        self._series = series
        self._channel = channel
        self._windows, self._longest_slots = channel.window_slots, channel.longest_slots
        self._on_event, self._on_samples = on_event, on_samples
        self._writes = writes or WriteQueue(series.journal)
        self._request = Request(dict.fromkeys(channel.statistics, channel.factors), channel.noise)
        factors = dict(self._request.factors)
        factors |= {name: [*more, *factors.get(name, [])] for name, more in more_factors.items()}
        self._rolling = Rolling(
            series.measurement,
            channel.longest_slots,
            factors,
            channel.interpolate,
            channel.gaps,
        )
        self._detrended = channel.remove and DetrendedWindows(channel.remove)
        last = series.last()
        self._resume_slot = last.slot if last else BEFORE_ALL
        self._judged_slot = series.judged_slot()
        self._corrections = series.corrections()  # only an earlier release left false gaps
        before_window = BEFORE_ALL
        if last:
            before_window = self._stored_slot(last.slot - channel.longest_slots)
        self._read_slot = min(self._judged_slot, before_window)
        exclude_outliers, sizes = channel.outliers == "exclude", jump_sizes(channel)
        self._reader = SpanReader(series, self._read_slot, exclude_outliers, sizes=sizes)
        self._holes = HoleDetector(series, series.measurement, self._judged_slot, sizes)
        self.has_lost_verdicts = False  # an error cut a step short, so it must be replaced
        self._lock = threading.RLock()
        self._cached: dict[str, Stability] = {}
        self._shortest_window = next(iter(self._windows))
        self._recent_offset = RollingFigure("offset")
        self._offset: Figure | None = None
        self.newest_tag_ns: int | None = None
        self.newest_value: float | None = None
        self.new_samples = np.zeros(
            0, SAMPLE_COLUMNS
        )  # an auxiliary channel's, of the last advance
        self.off_spacing = False

    @property
    def rebuilding(self) -> bool:
        """Whether it has yet to reach the sample that was the newest when it was made."""
        return self._read_slot < self._resume_slot

    @property
    def has_more(self) -> bool:
        """Whether stored samples were left over when it last advanced."""
        return self._reader.has_more

    def advance(self, most: int) -> int:
        """Take in more samples, up to `most` once rebuilt. Returns how many there were."""
        if self.rebuilding:  # and no further, since the rules must see what comes after
            most = min(LARGEST_PIECE, self._resume_slot - self._read_slot)
        if (piece := self._reader.read(most)) is None:
            return 0
        self.has_lost_verdicts = True
        new_samples = piece.marked.samples[-piece.new_samples :]
        if self._channel.is_auxiliary:  # for the others they would only hold megabytes each
            self.new_samples = new_samples
        self._on_samples(new_samples)
        self._write(piece.marked)
        if piece.verdicts and piece.verdicts.settled:
            self._record_settled(piece.verdicts)
        self._record_steps_at_joins(piece)
        self.has_lost_verdicts = False
        return piece.new_samples

    @contextmanager
    def span(self, window: str) -> Iterator[Window | None]:
        """Lend the window of this name, or None while it would give no results."""
        with self._lock:
            usable = not (self.rebuilding or self.off_spacing)
            yield self._rolling.span(self._windows[window]) if usable else None

    @contextmanager
    def detrended_span(self, window: str) -> Iterator[Window | None]:
        """Lend the window as `span` does, but with the channel's trend removed, if it has one.

        A long window may then lack its newest samples, as `DetrendedWindows` says.
        """
        with self.span(window) as span:
            yield self._detrended.recent(window, span) if span and self._detrended else span

    def stability(self, window: str) -> Stability:
        """Return the results over one window. They are cached until new samples come."""
        with self._lock:
            if window not in self._cached:
                self._cached[window] = self._summary(window, self._request)
            return self._cached[window]

    def bare_results(self) -> list[Stability]:
        """Return the points of each window, without the counts, the trend and the warnings."""
        with self._lock:
            return [self._summary(w, replace(self._request, is_bare=True)) for w in self._windows]

    def _summary(self, window: str, request: Request) -> Stability:
        channel = self._channel
        nothing = blank(self._series.measurement, self._request, channel.gaps, channel.remove)
        nothing.window = window
        if self.rebuilding:
            return replace(nothing, warnings=["the results are being rebuilt from the journal"])
        if (span := self._rolling.span(self._windows[window])) is None:
            return nothing
        if self._detrended:
            span = self._detrended.current(window, span)
        stability = summarise(span, request)
        stability.window = window
        if not request.is_bare:
            if window == self._shortest_window and not self.off_spacing:  # the status must agree
                self._offset = self._recent_offset.current(span.as_measured)
            ends_ns = self._tag_ns(span.first_slot), self.newest_tag_ns or 0
            stability.start_mjd, stability.end_mjd = map(mjd_of, ends_ns)
            if marker := self._reader.marker:
                stability.warnings += join_warnings(marker.joins, *ends_ns)
        if self.off_spacing:
            stability.statistics, stability.lost_taus = nothing.statistics, {}
            stability.warnings = ["no results while the readings do not come tau0 apart"]
        return stability

    def offset(self) -> tuple[float | None, float | None]:
        """Return the shortest window's frequency offset and its uncertainty, or None for each."""
        if (offset := self._offset) is None:
            with self.span(self._shortest_window) as span:
                offset = self._offset = self._recent_offset.recent(span) if span else _NO_OFFSET
        value, uncertainty = offset.value, offset.uncertainty
        return None if math.isnan(value) else value, None if math.isnan(
            uncertainty
        ) else uncertainty

    def _tag_ns(self, slot: int) -> int:
        """Return the time of a slot, counted back from the first stored sample at or after it.

        The slot's own sample may be gone: retention does not wait for a window in a backlog.
        """
        slot = self._stored_slot(slot)
        sample = self._series.after(slot - 1, 1)[0]
        earlier_s = int(sample["slot"] - slot) * self._series.measurement.tau0_s
        return int(sample["tag_ns"]) - round(earlier_s * SECOND_NS)

    def _window_slots(self, stored_slots: Array) -> Array:
        """Return the places of these slots in the windows, which leave out any false gap."""
        return self._corrections.closed_up(stored_slots, self._resume_slot)

    def _stored_slot(self, window_slot: int) -> int:
        return self._corrections.stored_slot(window_slot, self._resume_slot)

    def _record_settled(self, verdicts: Detections) -> None:
        """Record the verdicts that can no longer change."""
        slots = verdicts.samples["slot"][: verdicts.settled]
        outlier_slots = slots[verdicts.outliers[: verdicts.settled]].tolist()
        events = verdicts.events + self._holes.detect(verdicts.samples, verdicts.settled)
        events.sort(key=lambda event: event.tag_ns)
        first_slot, last_slot = self._window_slots(slots[[0, -1]]).tolist()
        self._add_small_jumps(events, first_slot - 1, last_slot)
        if outlier_slots or events or slots[-1] >= self._judged_slot + _SAVE_EVERY_SLOTS:
            self._save_verdicts(int(slots[-1]), outlier_slots, events)

    def _add_small_jumps(self, events: list[Event], after_slot: int, last_slot: int) -> None:
        """Add to `events` the small frequency jumps in these slots that are not known yet."""
        span = self._rolling.span(self._longest_slots)
        for slot, size, around in small_jumps(span, after_slot, last_slot) if span else ():
            tag_ns = self._tag_ns(slot)
            step_ns = round(self._series.measurement.tau0_s * SECOND_NS)
            ends_ns = [tag_ns + (end - slot) * step_ns for end in (around.start, around.stop)]
            known = [*events, *self._recorded_steps(*ends_ns)]
            if not any(
                event.type == "frequency-step" and ends_ns[0] <= event.tag_ns <= ends_ns[1]
                for event in known
            ):
                events.append(Event("frequency-step", tag_ns, size))

    def _record_steps_at_joins(self, piece: Piece) -> None:
        """Record the steps of phase at the joined breaks, unless they are on record.

        The detector does not test the phase across a stored break, since it knows of no joins.
        """
        marker, samples = self._reader.marker, piece.marked.samples
        if not (marker and marker.joins):
            return
        settled = samples[: piece.verdicts.settled] if piece.verdicts else samples
        for before_ns, step in steps_at_joins(self._series, marker.joins, settled):
            known = self._recorded_steps(before_ns + 1, step.tag_ns)
            if not any(event.type == "phase-step" for event in known):
                self._save_verdicts(self._judged_slot, [], [step])

    def _recorded_steps(self, start_ns: int, end_ns: int) -> list[Event]:
        """Return the steps in this span that are in the journal, or wait for it."""
        # The queue is read first, since a commit may move an event from it to the journal.
        unsaved = [e for v in unsaved_verdicts(self._writes, self._series) for e in v.events]
        stored = EventLog(self._series.journal, "event").between(
            self._series.channel, start_ns, end_ns
        )
        steps = [*unsaved, *(Event(**entry.body) for entry in stored)]
        return [step for step in steps if start_ns <= step.tag_ns <= end_ns]

    def _write(self, marked: MarkedSamples) -> None:
        samples = marked.samples
        if self._corrections.leaps:
            marked = marked._replace(samples=samples.copy())
            marked.samples["slot"] = self._window_slots(samples["slot"])
        with self._lock:
            if not self._channel.is_auxiliary:  # whose windows stay empty, and so give no results
                self._rolling.write(*marked)
            self._cached.clear()
            self._offset = None
            self._read_slot = int(samples["slot"][-1])
            self.newest_tag_ns = int(samples["tag_ns"][-1])
            self.newest_value = float(samples["value"][-1])
            self.off_spacing = bool(samples["flags"][-1] & OFF_SPACING)

    def _save_verdicts(self, slot: int, outlier_slots: list[int], events: list[Event]) -> None:
        marker = self._reader.marker
        for event in events:  # first, or a crash between the two writes would lose an alert
            if not (marker and marker.hides_step_at(event.tag_ns)):
                change_since = partial(phase_change_s, self._series, end_ns=event.tag_ns)
                self._on_event(LiveStep(event.type, event.tag_ns, event.size, change_since))
        self._writes.put(
            lambda db: self._series.add_verdicts(db, slot, outlier_slots, events),
            UnsavedVerdicts(self._series.id, events),
        )
        self._judged_slot = slot


def unsaved_verdicts(writes: WriteQueue, series: Series) -> list[UnsavedVerdicts]:
    """Return the verdicts on this series that still wait for the journal."""
    return [found for found in writes.pending(UnsavedVerdicts) if found.series_id == series.id]
