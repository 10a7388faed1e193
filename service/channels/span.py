"""Reading stored samples with their outliers, exclusions and joins applied.

The rolling results, the API, the plots, the exports and the reports all read through this
module, so they agree on which samples count.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...analysis.compiled import Array
from ...analysis.detection.exclusions import AnnotationMarker, apply_exclusions
from ...analysis.detection.holes import HoleDetector
from ...analysis.detection.outliers import (
    CONTEXT,
    UNSETTLED,
    Detections,
    OutlierDetector,
    detect_all,
)
from ...config.channel import ChannelSettings
from ...model.annotations import Annotation, join_warnings
from ...model.events import NO_SIZES, Event, JumpSizes
from ...model.mjd import BEFORE_ALL
from ...model.samples import SAMPLE_COLUMNS
from ...storage.annotations import Annotations
from ...storage.event_log import EventLog
from ...storage.series import Series

LARGEST_PIECE = 2**16  # samples

_STEP_MARGIN = 4 * CONTEXT


class MarkedSamples(NamedTuple):
    """Samples, with two flags for each."""

    samples: Array  # SAMPLE_COLUMNS, with the flags and segments that `AnnotationMarker` gives
    outliers: Array
    excluded: Array  # from the statistics, for any reason

    def part(self, which: slice | Array) -> "MarkedSamples":
        return MarkedSamples(*(array[which] for array in self))


def concatenated(parts: Iterable[MarkedSamples]) -> MarkedSamples:
    """Return one or more parts as one."""
    return MarkedSamples(*map(np.concatenate, zip(*parts, strict=True)))


class Piece(NamedTuple):
    """The result of one read. It begins with the unsettled samples of the piece before it."""

    marked: MarkedSamples
    new_samples: int
    verdicts: Detections | None  # the detector's, before exclusions; None if they were on record


class SpanReader:
    """A reader that goes through a series in pieces, from the sample after `after_slot`.

    It uses the verdicts on record as far as they go, and runs the outlier detector on the rest.
    If `annotated`, it applies the channel's exclusions and joins as they stand when it is made.
    """

    def __init__(
        self,
        series: Series,
        after_slot: int,
        exclude_outliers: bool,
        annotated: bool = True,
        sizes: JumpSizes = NO_SIZES,
    ) -> None:
        self.marker = marker_for(series, after_slot) if annotated else None
        self.slot = after_slot  # of the last sample that it has read
        self.has_more = True
        self._series = series
        self._exclude_outliers, self._sizes = exclude_outliers, sizes
        self._judged_slot = series.judged_slot()
        self._detector: OutlierDetector | None = None
        self._unsettled = np.zeros(0, SAMPLE_COLUMNS)  # as they were marked

    def read(self, most: int) -> Piece | None:
        """Return a piece with up to `most` new samples, or None if there is no new sample."""
        series = self._series
        ahead = series.after(self.slot, most + UNSETTLED)
        if len(ahead) == 0:
            self.has_more = False
            return None
        if recorded := int(ahead["slot"][:most].searchsorted(self._judged_slot, "right")):
            new = samples = ahead[:recorded]
            outlier_slots = series.outlier_slots(self.slot, int(new["slot"][-1]))
            outliers, verdicts = np.isin(new["slot"], outlier_slots), None
        else:
            if self._detector is None:
                self._detector = OutlierDetector(
                    series.measurement, series.ending_at(self.slot, CONTEXT), self._sizes
                )
            new = ahead[:most]
            verdicts = self._detector.detect(new)
            samples, outliers = verdicts.samples, verdicts.outliers
        following = ahead[len(new) :][:UNSETTLED]
        if self.marker:
            samples = np.concatenate([self._unsettled, self.marker.mark(new)])
            if verdicts:
                self._unsettled = samples[verdicts.settled :].copy()
        marked = samples, *apply_exclusions(samples, following, outliers, self._exclude_outliers)
        self.slot, self.has_more = int(new["slot"][-1]), len(following) > 0
        return Piece(MarkedSamples(*marked), len(new), verdicts)


def jump_sizes(channel: ChannelSettings) -> JumpSizes:
    """Return the sizes that the channel's config gives for jumps."""
    return JumpSizes.of(channel.events.phase_jump, channel.events.frequency_jump)


def marker_for(series: Series, after_slot: int) -> AnnotationMarker | None:
    """Return the marker for the samples after this slot, or None if there is nothing to mark."""
    annotations = Annotations(series.journal)
    exclusions = annotations.find("exclusion", series.channel)
    joins = annotations.find("join", series.channel)
    if not (exclusions or joins):
        return None
    marker = AnnotationMarker(exclusions, joins, series.id)
    marker.mark(series.ending_at(after_slot, 1))  # which decides whether the next follows a break
    return marker


def read_span(
    series: Series,
    slots: range,
    exclude_outliers: bool,
    close_up: bool = True,
    sizes: JumpSizes = NO_SIZES,
) -> MarkedSamples:
    """Return the samples in these slots, with their outliers, exclusions and joins applied.

    `slots` may have a step. The memory goes with the number of slots, so bound it first. With
    `close_up`, the samples after a false gap get the slots that they should have had. `sizes` bear
    only on the samples whose verdicts are not on record yet.
    """
    no_flags = np.zeros(0, bool)
    nothing = MarkedSamples(np.zeros(0, SAMPLE_COLUMNS), no_flags, no_flags)
    return concatenated(
        [nothing, *pieces_of_span(series, slots, exclude_outliers, close_up, sizes)]
    )


def pieces_of_span(
    series: Series,
    slots: range,
    exclude_outliers: bool,
    close_up: bool = True,
    sizes: JumpSizes = NO_SIZES,
) -> Iterator[MarkedSamples]:
    """Yield what `read_span` returns, in pieces of a bounded size. None of them is empty."""
    reader = SpanReader(series, slots.start - 1, exclude_outliers, sizes=sizes)
    for part in _parts(reader, slots.stop):
        if close_up and (corrections := series.corrections()).leaps:
            part = part._replace(samples=part.samples.copy())
            part.samples["slot"] = corrections.closed_up(part.samples["slot"], slots.start)
        if slots.step > 1:
            part = part.part((part.samples["slot"] - slots.start) % slots.step == 0)
        if len(part.samples):
            yield part


def joins_in(series: Series, slots: range) -> list[Annotation]:
    """Return the channel's joins that touch the time of these slots."""
    if not (joins := Annotations(series.journal).find("join", series.channel)) or not slots:
        return []
    start_ns, end_ns = series.tag_at(slots.start), series.tag_at(slots[-1])
    return [join for join in joins if join.start_ns <= end_ns and start_ns <= join.end_ns]


def warnings_of_joins(series: Series, slots: range) -> list[str]:
    """Return the steps and doubts at the joined breaks in these slots."""
    if not (joins := joins_in(series, slots)):
        return []
    return join_warnings(joins, series.tag_at(slots.start), series.tag_at(slots[-1]))


def outlier_tags_ns(series: Series, slots: range) -> Iterator[int]:
    """Yield the tag of each outlier in these slots, also of one inside an exclusion."""
    for part in _parts(SpanReader(series, slots.start - 1, False, annotated=False), slots.stop):
        yield from part.samples["tag_ns"][part.outliers].tolist()


def steps_in(series: Series, samples: Array, sizes: JumpSizes = NO_SIZES) -> list[Event]:
    """Return the steps among these samples: those on record, then those that show in the rest."""
    start_ns, end_ns = samples["tag_ns"][[0, -1]].tolist()
    recorded = EventLog(series.journal, "event").between(series.channel, start_ns, end_ns)
    judged_ns = int(series.ending_at(series.judged_slot(), 1)["tag_ns"].max(initial=BEFORE_ALL))
    judged = int(samples["tag_ns"].searchsorted(judged_ns, "right"))
    _, newest = detect_all(samples[max(0, judged - CONTEXT) :], series.measurement, sizes)
    steps = [Event(**entry.body) for entry in recorded if entry.tag_ns <= judged_ns]
    steps += [step for step in newest if step.tag_ns > judged_ns]
    if judged < len(samples):
        slots = series.slots_of(int(samples["tag_ns"][judged]), end_ns)
        stored = series.read(slots)  # without the breaks that exclusions make
        holes = HoleDetector(series, series.measurement, slots.start - 1, sizes)
        steps += [step for step in holes.detect(stored, len(stored)) if step.tag_ns >= start_ns]
    return sorted(steps, key=lambda step: step.tag_ns)


def steps_in_pieces(
    series: Series, pieces: Iterable[MarkedSamples], sizes: JumpSizes = NO_SIZES
) -> list[Event]:
    """Return `steps_in` of a span of any length. A step near a cut is seen from both sides."""
    steps, samples, from_ns = list[Event](), np.zeros(0, SAMPLE_COLUMNS), BEFORE_ALL
    for piece in pieces:
        if len(samples) > 2 * _STEP_MARGIN:
            cut_ns = int(samples["tag_ns"][-_STEP_MARGIN])
            steps += [s for s in steps_in(series, samples, sizes) if from_ns <= s.tag_ns < cut_ns]
            samples, from_ns = samples[-2 * _STEP_MARGIN :], cut_ns
        samples = np.concatenate([samples, piece.samples])
    return steps + [step for step in steps_in(series, samples, sizes) if from_ns <= step.tag_ns]


def _parts(reader: SpanReader, stop_slot: int) -> Iterator[MarkedSamples]:
    """Yield each sample before `stop_slot` once, with the verdict that all later samples give."""
    while piece := reader.read(min(max(stop_slot - reader.slot, 0) + UNSETTLED, LARGEST_PIECE)):
        slots = piece.marked.samples["slot"]
        final = piece.verdicts.settled if piece.verdicts and reader.has_more else len(slots)
        wanted = int(slots.searchsorted(stop_slot))
        yield piece.marked.part(slice(min(final, wanted)))
        if not reader.has_more or (wanted < len(slots) and wanted <= final):
            return
