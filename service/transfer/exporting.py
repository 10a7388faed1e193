"""Exporting a channel's stored samples as the lines of a file."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import compress, islice
from typing import Any

import numpy as np

from ...analysis.compiled import Array
from ...config.channel import ChannelSettings
from ...formats.protocol import Stray, load_writer
from ...model.samples import Sample
from ...storage.series import Series
from ..channels.parts import Part, in_time_order
from ..channels.span import joins_in, jump_sizes, marker_for, outlier_tags_ns, pieces_of_span

_AT_ONCE = 20_000  # samples


@dataclass(frozen=True)
class _Samples:
    """The samples in a range of slots. They can be gone through more than once."""

    series: Series
    slots: range
    is_annotated: bool  # with the flags and the breaks that exclusions and joins give
    left_out_slots: Array
    segments_on: int = 0  # added to each sample's segment

    def __iter__(self) -> Iterator[Sample]:
        """Yield the samples with their text, each stray at its time, and with no false gap."""
        series, samples = self.series, self.series.within(self.slots)
        marker = marker_for(series, self.slots.start - 1) if self.is_annotated else None
        while stored := list(islice(samples, _AT_ONCE)):
            slots = range(stored[0].slot, stored[-1].slot + 1)
            timed, corrections = series.read(slots), series.corrections()
            is_corrected = corrections.leaps or corrections.runs_in(slots)
            if not (marker or self.segments_on or is_corrected or len(self.left_out_slots)):
                yield from stored
                continue
            marked, stored_slots = marker.mark(timed) if marker else timed, timed["slot"].tolist()
            marked["slot"] = corrections.closed_up(marked["slot"], self.slots.start)
            marked["segment"] += self.segments_on
            rows = zip(stored_slots, marked.tolist(), strict=True)
            is_kept = ~np.isin(stored_slots, self.left_out_slots)
            yield from _with_text(stored, dict(compress(rows, is_kept)))

    def last_segment(self) -> int | None:
        """Return the segment that the last sample is written with."""
        if self.is_annotated:  # it depends on every break before it
            return next((sample.segment for sample in deque(self, maxlen=1)), None)
        stored = self.series.ending_at(self.slots[-1], 1)["segment"].tolist()
        return next((segment + self.segments_on for segment in stored), None)


def _with_text(stored: list[Sample], rows: dict[int, tuple[Any, ...]]) -> Iterator[Sample]:
    """Yield the row for each stored sample's slot, with its text, and a stray's stored tag."""
    for sample in stored:
        if row := rows.get(sample.slot):  # or else it is left out, or retention dropped it
            written = Sample._make([*row, sample.reading])
            if written.tag_ns != sample.tag_ns:
                written = Stray._make(written)
                written.stored_tag_ns = sample.tag_ns
            yield written


def exported_lines(
    parts: Iterable[Part], format_: str, cleaned_for: ChannelSettings | None = None
) -> Iterator[str]:
    """Return the lines of a file in this format, with each series' samples in the given slots.

    With `cleaned_for`, the samples that this channel's statistics leave out are gaps.

    A file that is clean, that has a column of flags, or that holds a join has the breaks that the
    statistics see, and flags any excluded samples. Another has the segments as they were stored.
    """
    parts, writer = list(parts), load_writer(format_)
    outliers_ns: set[int] = set()
    if writer.marks_outliers:
        outliers_ns = {tag for series, slots in parts for tag in outlier_tags_ns(series, slots)}
    has_join = any(joins_in(series, slots) for series, slots in parts)
    is_annotated = cleaned_for is not None or writer.marks_outliers or has_join
    pieces = _pieces(parts, is_annotated, cleaned_for)
    return writer.write([(some.series.measurement, some) for some in pieces], outliers_ns)


def _left_out_slots(series: Series, slots: range, channel: ChannelSettings | None) -> Array:
    """Return the stored slots of the samples that the channel's statistics leave out.

    They are found once, since a writer may go through the samples twice, and the verdicts on the
    newest can change in between.
    """
    found = [np.zeros(0, np.int64)]
    if channel:
        exclude_outliers, sizes = channel.outliers == "exclude", jump_sizes(channel)
        pieces = pieces_of_span(series, slots, exclude_outliers, close_up=False, sizes=sizes)
        found += [piece.samples["slot"][piece.excluded] for piece in pieces]
    return np.concatenate(found)


def _pieces(
    parts: list[Part], is_annotated: bool, cleaned_for: ChannelSettings | None
) -> Iterator[_Samples]:
    """Yield the parts' samples in order of time, with a break wherever the series changes.

    Each series numbers its own segments, so a number that would hide the change is raised by one.
    """
    previous = None
    for series, slots in in_time_order(parts):
        left_out = _left_out_slots(series, slots, cleaned_for)
        segments_on = previous.segments_on if previous else 0
        piece = _Samples(series, slots, is_annotated, left_out, segments_on)
        if (first := next(iter(piece), None)) is None:  # all of it is left out
            continue
        if previous and previous.series is not series and first.segment == previous.last_segment():
            piece = replace(piece, segments_on=piece.segments_on + 1)
        yield piece
        previous = piece
