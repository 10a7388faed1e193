"""Exporting a channel's stored samples as the lines of a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ...formats.protocol import load_writer
from ...model.samples import Sample
from ...storage.series import Series
from ..channels.parts import Part, in_time_order
from ..channels.span import outlier_tags_ns


@dataclass(frozen=True)
class _Samples:
    """The samples in a range of slots. They can be gone through more than once."""

    series: Series
    slots: range
    segments_on: int  # added to each sample's segment

    def __iter__(self) -> Iterator[Sample]:
        samples = self.series.within(self.slots)
        if not self.segments_on:
            return samples
        return (s._replace(segment=s.segment + self.segments_on) for s in samples)


def exported_lines(parts: Iterable[Part], format_: str) -> Iterator[str]:
    """Return the lines of a file in this format, with each series' samples in the given slots."""
    parts, writer = list(parts), load_writer(format_)
    outliers_ns: set[int] = set()
    if writer.marks_outliers:
        outliers_ns = {tag for series, slots in parts for tag in outlier_tags_ns(series, slots)}
    return writer.write([(some.series.measurement, some) for some in _pieces(parts)], outliers_ns)


def _pieces(parts: list[Part]) -> Iterator[_Samples]:
    """Yield the parts' samples in order of time, with a break wherever the series changes.

    Each series numbers its own segments, so a number that would hide the change is raised by one.
    """
    segments_on, previous, last_segments = 0, None, []
    for series, slots in in_time_order(parts):
        first_segments = (series.read(slots, 1)["segment"] + segments_on).tolist()
        if series is not previous and first_segments == last_segments:
            segments_on += 1
        yield _Samples(series, slots, segments_on)
        previous = series
        last_segments = (series.ending_at(slots[-1], 1)["segment"] + segments_on).tolist()
