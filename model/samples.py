"""Readings, which an instrument gives, and samples, which the journal stores."""

import math
from collections.abc import Iterable
from decimal import Decimal
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

OFF_SPACING = 1  # readings were not tau0 apart, so no statistic uses this one
TAG_MOVED = 2  # the tag is later than its source said, to keep tags apart or in order
IMPORTED = 4  # it came from a file, and has no reading
SET_ASIDE = 8  # it lies in an exclusion; never stored, since that can be undone
COPIED = 16  # it was read from InfluxDB, and so is never sent there
TAG_IN_DOUBT = 32  # other clocks dispute its time
SLOT_IN_DOUBT = 64  # its slot is a guess, so no statistic uses it
JOINED = 128  # a join has taken away the break before it; never stored, like SET_ASIDE
OFF_EPOCH = 256  # it is computed from samples that were read at different moments


class Origin(NamedTuple):
    """The fields, besides tag, value and text, of a sample that another node stored."""

    slot: int
    segment: int
    flags: int
    measures: str | None  # its spacing and method, if it says
    node: str


class Reading(NamedTuple):
    """One reading from a driver, before it is converted and given a slot."""

    text: str  # the value as a plain number; for any other text, use `Reading.of`
    value: float  # NaN where the text is garbled
    tag_ns: int | None = None
    after_break: bool = False  # phase may not be continuous with the reading before
    exact: Decimal | None = None  # the value, where the text is not that number itself
    time_ps: int | None = None  # by the instrument's own clock
    counted: bool = False  # none can have been lost unseen since the reading before
    inputs: str = ""  # a letter for each input that it is of, on an instrument with several
    origin: Origin | None = None
    command: str = ""  # the `own_command` of the channels that it is for, unless it is for all

    @classmethod
    def of(cls, text: str, exact: Decimal, **rest: Any) -> "Reading":
        """Return a reading whose value is `exact`, for a text that is not a plain number."""
        return cls(text, float(exact), exact=exact, **rest)

    @classmethod
    def many(
        cls, texts: list[str], values: list[float], tags_ns: Iterable[int | None]
    ) -> list["Reading"]:
        """Return a reading for each text, in half the time that the constructor would take."""
        defaults = [repeat(cls._field_defaults[name]) for name in cls._fields[3:]]
        rows = zip(texts, values, tags_ns, *defaults, strict=False)
        return list(map(tuple.__new__, repeat(cls), rows))

    @property
    def number(self) -> Decimal:
        """The value as a decimal, with every digit that the instrument gave."""
        return Decimal(self.text) if self.exact is None else self.exact


BREAK = Reading("", math.nan, after_break=True)
"""An interruption of the instrument or its link, after which only absolute readings go on."""
SEGMENT_MARK = Reading("# segment", math.nan, after_break=True)
"""The word of the source that its phase has a new origin."""


class Sample(NamedTuple):
    """One stored measurement: a value with its UTC tag, and its place on the channel's grid."""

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
