"""What an instrument says, and what is stored of it."""

from typing import NamedTuple

import numpy as np

OFF_SPACING = 1  # readings were not tau0 apart, so no statistic uses this one
TAG_MOVED = 2  # the tag is later than its source said, to keep tags apart or in order


class Reading(NamedTuple):
    text: str
    value: float  # NaN where the text is garbled
    tag_ns: int | None = None
    after_break: bool = False  # phase may not be continuous with the reading before


class Sample(NamedTuple):
    tag_ns: int
    slot: int
    segment: int
    value: float  # seconds, or fractional frequency
    flags: int
    reading: str

    @property
    def off_spacing(self) -> bool:
        return bool(self.flags & OFF_SPACING)


SAMPLE_COLUMNS = np.dtype(
    [("tag_ns", "i8"), ("slot", "i8"), ("segment", "i8"), ("value", "f8"), ("flags", "i8")]
)
"""Samples in bulk, without their text."""
