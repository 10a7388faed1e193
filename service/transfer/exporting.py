"""Exporting a channel's stored samples as the lines of a file."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

from ...formats.protocol import load_writer
from ...model.samples import JOINED, SET_ASIDE, Sample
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
        samples = self.series.within(self.slots)
        if self.is_annotated:
            samples = self._annotated(samples)
        if not self.segments_on:
            return samples
        return (s._replace(segment=s.segment + self.segments_on) for s in samples)

    def last_segment(self) -> int | None:
        """Return the segment that the last sample is written with."""
        if self.is_annotated:  # it depends on every break before it
            return next((sample.segment for sample in deque(self, maxlen=1)), None)
        stored = self.series.ending_at(self.slots[-1], 1)["segment"].tolist()
        return next((segment + self.segments_on for segment in stored), None)

    def _annotated(self, samples: Iterator[Sample]) -> Iterator[Sample]:
        marker = marker_for(self.series, self.slots.start - 1)
        while marker and (some := list(islice(samples, _AT_ONCE))):
            marked = marker.mark(self.series.read(range(some[0].slot, some[-1].slot + 1)))
            marks = {slot: rest for slot, *rest in marked[["slot", "segment", "flags"]].tolist()}
            for sample in some:
                if sample.slot in marks:  # or else retention has just dropped it
                    segment, flags = marks[sample.slot]
                    flags = sample.flags | flags & (SET_ASIDE | JOINED)
                    yield sample._replace(segment=segment, flags=flags)
        yield from samples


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
