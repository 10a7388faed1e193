"""A channel's stored samples, as the lines of a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..formats.protocol import load_writer
from ..model.samples import Sample
from ..storage.series import Series
from .stored import outlier_slots


@dataclass(frozen=True)
class _Samples:
    """They can be gone through more than once."""

    series: Series
    slots: range

    def __iter__(self) -> Iterator[Sample]:
        return self.series.within(self.slots)


def exported_lines(parts: Iterable[tuple[Series, range]], format_: str) -> Iterator[str]:
    parts, writer = list(parts), load_writer(format_)
    outlier_tags_ns = {
        series.tag_at(slot)
        for series, slots in parts
        for slot in (outlier_slots(series, slots) if writer.marks_outliers and slots else [])
    }
    every_series = [(series.measurement, _Samples(series, slots)) for series, slots in parts]
    return writer.write(every_series, outlier_tags_ns)
