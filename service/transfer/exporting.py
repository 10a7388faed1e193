"""Exporting a channel's stored samples as the lines of a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ...formats.protocol import load_writer
from ...model.samples import Sample
from ...storage.series import Series
from ..channels.span import outlier_tags_ns


@dataclass(frozen=True)
class _Samples:
    """The samples in a range of slots. They can be gone through more than once."""

    series: Series
    slots: range

    def __iter__(self) -> Iterator[Sample]:
        return self.series.within(self.slots)


def exported_lines(parts: Iterable[tuple[Series, range]], format_: str) -> Iterator[str]:
    """Return the lines of a file in this format, with each series' samples in the given slots."""
    parts, writer = list(parts), load_writer(format_)
    outliers_ns: set[int] = set()
    if writer.marks_outliers:
        outliers_ns = {tag for series, slots in parts for tag in outlier_tags_ns(series, slots)}
    every_series = [(series.measurement, _Samples(series, slots)) for series, slots in parts]
    return writer.write(every_series, outliers_ns)
