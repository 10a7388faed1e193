"""Exporting a channel's stored samples as the lines of a file."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from ...formats.protocol import Stray, load_writer
from ...model.samples import Sample
from ...storage.series import Series
from ..channels.parts import Part, in_time_order
from ..channels.span import joins_in, marker_for, outlier_tags_ns

_AT_ONCE = 20_000  # samples


@dataclass(frozen=True)
class _Samples:
    """The samples in a range of slots. They can be gone through more than once."""

    series: Series
    slots: range
    is_annotated: bool  # with the flags and the breaks that exclusions and joins give
    segments_on: int = 0  # added to each sample's segment

    def __iter__(self) -> Iterator[Sample]:
        """Yield the samples with their text, each stray at its time, and with no false gap."""
        series, samples = self.series, self.series.within(self.slots)
        marker = marker_for(series, self.slots.start - 1) if self.is_annotated else None
        while stored := list(islice(samples, _AT_ONCE)):
            slots = range(stored[0].slot, stored[-1].slot + 1)
            timed, corrections = series.read(slots), series.corrections()
            if not (marker or self.segments_on or corrections.leaps or corrections.runs_in(slots)):
                yield from stored
                continue
            marked, stored_slots = marker.mark(timed) if marker else timed, timed["slot"].tolist()
            marked["slot"] = corrections.closed_up(marked["slot"], self.slots.start)
            marked["segment"] += self.segments_on
            yield from _with_text(stored, dict(zip(stored_slots, marked.tolist(), strict=True)))

    def last_segment(self) -> int | None:
        """Return the segment that the last sample is written with."""
        if self.is_annotated:  # it depends on every break before it
            return next((sample.segment for sample in deque(self, maxlen=1)), None)
        stored = self.series.ending_at(self.slots[-1], 1)["segment"].tolist()
        return next((segment + self.segments_on for segment in stored), None)


def _with_text(stored: list[Sample], rows: dict[int, tuple[Any, ...]]) -> Iterator[Sample]:
    """Yield the row for each stored sample's slot, with its text, and a stray's stored tag."""
    for sample in stored:
        if row := rows.get(sample.slot):  # or else retention has just dropped it
            written = Sample._make([*row, sample.reading])
            if written.tag_ns != sample.tag_ns:
                written = Stray._make(written)
                written.stored_tag_ns = sample.tag_ns
            yield written


def exported_lines(parts: Iterable[Part], format_: str) -> Iterator[str]:
    """Return the lines of a file in this format, with each series' samples in the given slots.

    Where they hold a join, the file has the breaks that the statistics see, and flags the excluded
    samples. Otherwise a reader would take terms across the join from samples that were left out.
    """
    parts, writer = list(parts), load_writer(format_)
    outliers_ns: set[int] = set()
    if writer.marks_outliers:
        outliers_ns = {tag for series, slots in parts for tag in outlier_tags_ns(series, slots)}
    return writer.write([(some.series.measurement, some) for some in _pieces(parts)], outliers_ns)


def _pieces(parts: list[Part]) -> Iterator[_Samples]:
    """Yield the parts' samples in order of time, with a break wherever the series changes.

    Each series numbers its own segments, so a number that would hide the change is raised by one.
    """
    is_annotated = any(joins_in(series, slots) for series, slots in parts)
    previous = None
    for series, slots in in_time_order(parts):
        piece = _Samples(series, slots, is_annotated, previous.segments_on if previous else 0)
        if previous and previous.series is not series:
            first = next(iter(piece), None)
            if first and first.segment == previous.last_segment():
                piece = replace(piece, segments_on=piece.segments_on + 1)
        yield piece
        previous = piece
