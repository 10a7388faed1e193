"""Samples arranged by slot, as phase, with marks that say what is known of each slot."""

from collections.abc import Iterable
from functools import cached_property, partial

import numpy as np

from ..model.measurement import Gaps, Measurement, TrendMethod
from ..model.samples import OFF_EPOCH, SET_ASIDE, SLOT_IN_DOUBT
from . import kernels, large_arrays
from .compiled import Array, compiled
from .span import Span

PRESENT, STARTS_SEGMENT, OUTLIER, EXCLUDED, INTERPOLATED, BY_HAND = 1, 2, 4, 8, 16, 32
UNPLACED = 64  # its slot is in doubt, and no exclusion holds it
MIXED_EPOCHS = 128  # its sample has the flag OFF_EPOCH


class PhaseBuffer:
    """The growing arrays that a `Span` looks into.

    Index i holds the slot `origin + i`. Frequency is summed into phase, starting from 0.
    """

    def __init__(self, measurement: Measurement, first_slot: int, interpolate: bool) -> None:
        self.measurement = measurement
        self.integrated = measurement.kind == "frequency"
        self.origin = first_slot - 1
        self.stop = 1
        self.phase = np.full(1, 0.0 if self.integrated else np.nan)
        self.residue = np.zeros(1 if self.integrated else 0)
        self.reach = np.zeros(1, np.int32)
        self.marks = np.zeros(1, np.uint8)
        self._interpolate = interpolate
        self._segment = -1

    @classmethod
    def of(
        cls, measurement: Measurement, first_slot: int, pieces: Iterable[Array], marks: Array
    ) -> "PhaseBuffer":
        """Return a buffer with a value, from `pieces`, and marks for each slot.

        Filled gaps are filled anew.
        """
        buffer = cls(measurement, first_slot, interpolate=False)
        buffer.resize(0, len(marks) + 1)
        buffer.marks[1:], filled = marks, []
        for values in pieces:
            own = marks[buffer.stop - 1 :][: len(values)]
            kernels.lay_out(values, own & STARTS_SEGMENT, buffer.stop, *buffer.arrays)
            filled.append(buffer.stop + np.flatnonzero(own & INTERPOLATED))
            buffer.stop += len(values)
        for indices in filled:
            inner = indices[indices < len(marks)]
            buffer.phase[inner] = (buffer.phase[inner - 1] + buffer.phase[inner + 1]) / 2
        return buffer

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.phase, self.residue, self.reach

    @property
    def slot_bytes(self) -> int:
        """The memory that each slot takes, whether it has a sample or not."""
        return sum(array.itemsize for array in (*self.arrays, self.marks) if len(array))

    def resize(self, dropped: int, capacity: int) -> None:
        """Forget the oldest `dropped` slots, and make room for `capacity` in all."""

        def moved(array: Array) -> Array:
            resized = array if len(array) == capacity else large_arrays.zeros(capacity, array.dtype)
            resized[: self.stop - dropped] = array[dropped : self.stop]
            return resized

        self.phase, self.reach, self.marks = map(moved, (self.phase, self.reach, self.marks))
        if self.integrated:
            self.residue = moved(self.residue)
        self.origin += dropped
        self.stop -= dropped
        _limit_reach(self.reach[: self.stop])

    def write(self, samples: Array, outliers: Array, excluded: Array) -> int:
        """Add samples, which may begin with the newest ones again, with revised verdicts.

        Return the first index that changed.
        """
        start = min(int(samples["slot"][0]) - self.origin, self.stop)
        stop = int(samples["slot"][-1]) - self.origin + 1
        if stop > len(self.phase):
            self.resize(0, stop)
        segment = self._segment
        if start < self.stop:  # the first sample was here before, and so was its break if any
            segment = int(samples["segment"][0]) - bool(self.marks[start] & STARTS_SEGMENT)
        # The values are laid out in place, since after an outage a copy could take gigabytes.
        values, marks = self.phase[start:stop], self.marks[start:stop]
        _spread(samples, outliers, excluded, self.origin + start, segment, values, marks)
        kernels.lay_out(values, marks & STARTS_SEGMENT, start, *self.arrays)
        self.stop, self._segment = stop, int(samples["segment"][-1])
        return self._fill_isolated_gaps(max(start - 1, 1)) if self._interpolate else start

    def _fill_isolated_gaps(self, start: int) -> int:
        """Interpolate each gap of one slot from `start` on, and return `start`."""
        if self.marks[start] & INTERPOLATED:  # its right neighbour may be an outlier now
            self.marks[start] -= INTERPOLATED
            self.phase[start] = np.nan
        _fill_gaps_of_one_slot(self.phase[: self.stop], self.reach, self.marks, start)
        return start


@compiled
def _limit_reach(reach: Array) -> None:
    """Keep every term from reaching back past index 0, to slots that have been dropped."""
    for index in range(len(reach)):
        reach[index] = min(reach[index], index)


@compiled
def _fill_gaps_of_one_slot(phase: Array, reach: Array, marks: Array, start: int) -> None:
    for index in range(start, len(phase) - 1):
        midpoint = (phase[index - 1] + phase[index + 1]) / 2
        if np.isnan(phase[index]) and not np.isnan(midpoint) and reach[index + 1] >= 2:
            phase[index] = midpoint
            marks[index] |= INTERPOLATED


@partial(compiled, boundscheck=True)
def _spread(
    samples: Array,
    outliers: Array,
    excluded: Array,
    first_slot: int,
    segment: int,
    values: Array,
    marks: Array,
) -> None:
    """Fill in the `marks` of each slot from `first_slot`, and its value or NaN.

    `segment` is that of the sample before.
    """
    values[:] = np.nan
    marks[:] = 0
    for k, sample in enumerate(samples):
        index = sample["slot"] - first_slot
        marks[index] = (
            PRESENT
            + STARTS_SEGMENT * (sample["segment"] != segment)
            + OUTLIER * outliers[k]
            + EXCLUDED * excluded[k]
            + BY_HAND * (sample["flags"] & SET_ASIDE > 0)
            + UNPLACED * (sample["flags"] & (SET_ASIDE | SLOT_IN_DOUBT) == SLOT_IN_DOUBT)
            + MIXED_EPOCHS * (sample["flags"] & OFF_EPOCH > 0)
        )
        segment = sample["segment"]
        if not excluded[k]:
            values[index] = sample["value"]


class Window(Span):
    """The span from index `first` to the end of a buffer, with the marks of each slot."""

    removed: TrendMethod | None = None  # the method whose trend was taken out of its values

    def __init__(self, buffer: PhaseBuffer, first: int, gaps: Gaps = "strict") -> None:
        first_point = first - buffer.integrated
        super().__init__(buffer.measurement, buffer.arrays, first_point, buffer.stop, gaps)
        self.marks = buffer.marks[first : buffer.stop]
        self.first_slot = buffer.origin + first
        self.last_slot = buffer.origin + buffer.stop - 1

    @classmethod
    def whole(
        cls,
        samples: Array,
        measurement: Measurement,
        outliers: Array,
        excluded: Array,
        interpolate: bool = False,
        gaps: Gaps = "strict",
    ) -> "Window":
        """Return the window that holds all of these samples."""
        buffer = PhaseBuffer(measurement, int(samples["slot"][0]), interpolate)
        buffer.write(samples, outliers, excluded)
        return cls(buffer, 1, gaps)

    @property
    def as_measured(self) -> "Window":
        """The same slots before any trend was removed."""
        return self

    @cached_property
    def used(self) -> int:
        """The number of samples that are present and not left out."""
        return self.count(PRESENT) - self.count(EXCLUDED)

    def count(self, mark: int) -> int:
        """Return how many slots have any of the bits of `mark`."""
        return _count(self.marks, mark)

    @property
    def segments(self) -> int:
        return 1 + _count(self.marks[1:], STARTS_SEGMENT)


def _count(marks: Array, mark: int) -> int:
    return sum(int(np.count_nonzero(piece & mark)) for piece in large_arrays.pieces_of(marks))
