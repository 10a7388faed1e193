"""A span of phase points, which one set of results describes, and the terms formed from it."""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property, partial
from itertools import groupby
from typing import NamedTuple, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..model.errors import TauwatchError
from ..model.measurement import Gaps, Measurement
from . import kernels, large_arrays, modified_terms, ranges, stretch_kernels, tallies
from .compiled import Array

Sums = tuple[float, float]
"""The sum of the squared terms, and their count."""

_MOST_MISSING_PERCENT = 10  # of a term's differences, with gaps = "partial"
_USUAL_STRETCHES = 4096  # a span with more of them is searched twice
_NO_TALLIES = np.zeros((0, tallies.COLUMNS))


class Filter(NamedTuple):
    """A term: `width` differences of phase in a row, of this order and at lag m, added up."""

    order: int
    m: int
    width: int = 1

    @property
    def points(self) -> int:
        return self.order * self.m + self.width

    def most_missing(self, gaps: Gaps) -> int:
        """Return how many of its differences the term may lack, and still be kept."""
        return self.width * _MOST_MISSING_PERCENT // 100 if gaps == "partial" else 0

    def code(self, gaps: Gaps) -> tuple[int, int, int, int]:
        """Return the term as the compiled loops take it."""
        return self.order, self.m, self.width, self.width - self.most_missing(gaps)

    def weights(self) -> Array:
        """Return the term's weight on each of its phase points."""
        edges = np.zeros(self.points + 1)
        for k in range(self.order + 1):
            tap = (-1) ** (self.order - k) * math.comb(self.order, k)
            edges[k * self.m] += tap
            edges[k * self.m + self.width] -= tap
        return np.cumsum(edges[:-1])


class Range(NamedTuple):
    """A term: the highest phase less the lowest, of the points present in m + 1 slots."""

    m: int

    @property
    def points(self) -> int:
        return self.m + 1

    def code(self, gaps: Gaps) -> tuple[int, int, int, int]:
        """Return the term as the compiled loops take it. It is the same for either `gaps`."""
        return tallies.RANGE_ORDER, self.m, 1, 1


class Parabola(NamedTuple):
    """A term: the change between the least-squares slopes of two sets of m points."""

    m: int

    def weights(self) -> Array:
        ramp = (self.m - 1) / 2 - np.arange(self.m)
        return np.r_[ramp, -ramp]


def whole_number(name: str, number: float, least: int = 1) -> int:
    """Return `number` as an int, or raise an error unless it is whole and at least `least`."""
    if not (least <= number < 2**53 and number == int(number)):
        raise TauwatchError(f"{name} must be a whole number from {least}, not {number}")
    return int(number)


def as_values(values: ArrayLike) -> Array:
    """Return a user's values as a row of floats, copied only if need be. NaN marks a gap."""
    return checked_values(values)[0]


def checked_values(values: ArrayLike) -> tuple[Array, int, float]:
    """Return `as_values`, how many of them are missing, and the sum of their squares."""
    array = np.require(np.ma.filled(np.ma.asarray(values, float), np.nan), float, ["C", "W", "E"])
    if array.ndim != 1 or len(array) == 0:
        raise TauwatchError(f"values must be one row of numbers, not of shape {array.shape}")
    squares, present = kernels.add_squares(array)
    if np.isinf(squares):
        place = np.nanargmax(np.abs(array))
        raise TauwatchError(f"values[{place}] is infinite or too large; mark a gap with NaN")
    return array, len(array) - int(present), squares


class Span:
    """The phase points from index `first` up to `stop`.

    Missing phase is NaN. Frequency is summed into `phase + residue`, in units of the gate and
    to twice the precision of a float, so that an offset costs no digits; only a `LevelledSpan`
    does without the residue. `reach`, if not empty, is how far a term can go back from an index
    without crossing a break or a missing frequency.
    `gaps` says whether a term of MDEV or TDEV may lack some of its differences.
    """

    is_batch = True  # false for a rolling window, most of whose sums are already made
    is_known_whole = False  # true if its maker saw no gap or break, which spares it a pass

    def __init__(
        self,
        measurement: Measurement,
        arrays: tuple[Array, Array, Array],
        first: int,
        stop: int,
        gaps: Gaps = "strict",
    ) -> None:
        if gaps not in get_args(Gaps):
            raise TauwatchError(f'gaps must be "strict" or "partial", not {gaps!r}')
        self.gaps: Gaps = gaps
        self.measurement = measurement
        self.integrated = measurement.kind == "frequency"
        self.arrays = arrays
        self.phase, self.residue, self.reach = arrays
        self.first, self.stop, self.points = first, stop, stop - first

    @classmethod
    def of(
        cls,
        values: ArrayLike,
        measurement: Measurement,
        breaks: Array | None = None,
        gaps: Gaps = "strict",
    ) -> Self:
        """Return the span of all these values. `breaks` is true for each that begins a segment."""
        array, missing, _ = checked_values(values)
        count, integrated = len(array), measurement.kind == "frequency"
        if not integrated and breaks is None:
            span = cls(measurement, (array, np.zeros(0), np.zeros(0, np.int32)), 0, count, gaps)
            span.is_known_whole = not missing
            return span
        size = count + 1
        arrays = np.zeros(size), np.zeros(size * integrated), np.zeros(size, np.int32)
        marks = np.zeros(count, np.uint8) if breaks is None else breaks.astype(np.uint8)
        kernels.lay_out(array, marks, 1, *arrays)
        return cls(measurement, arrays, 1 - integrated, size, gaps)

    def part(self, start: int, points: int) -> "Span":
        """Return up to so many points as a span, from `start` points into this one."""
        first = self.first + start
        return Span(self.measurement, self.arrays, first, min(first + points, self.stop), self.gaps)

    def with_gaps(self, gaps: Gaps) -> "Span":
        """Return the same points as a span with this setting for gaps."""
        return Span(self.measurement, self.arrays, self.first, self.stop, gaps)

    def most_missing(self, key: Filter) -> int:
        """Return how many of its differences a term may lack here.

        A missing frequency is a break in the phase, so a term of frequency readings may lack none.
        """
        return 0 if self.integrated else key.most_missing(self.gaps)

    @property
    def unit_s(self) -> float:
        """The unit of its phase, in seconds."""
        return self.measurement.tau_unit_s if self.integrated else 1.0

    def differences(self, order: int, m: int) -> Array:
        """Return the differences of order 1 to 3 at lag m, each at the index of its first point.

        One that cannot be formed is NaN.
        """
        out = np.empty(max(0, self.points - order * m))
        kernels.differences(*self.arrays, order, m, self.first + order * m, out)
        return out

    def pieces(self, overlap: int = 0) -> Iterator[tuple[int, "Span"]]:
        """Yield the span in parts of a bounded size, each with the index at which it begins.

        Each goes on for `overlap` points into the next, so a term that long is in exactly one.
        """
        for start in large_arrays.piece_starts(self.points - overlap):
            yield start, self.part(start, large_arrays.PIECE + overlap)

    def picked(self, order: int, m: int) -> Array:
        """Return every mth point if `order` is 0, and otherwise their differences of that order."""
        if order == 0:
            return np.ascontiguousarray(self.phase[self.first : self.stop : m])
        out = np.empty(max(0, (self.points - 1) // m + 1 - order))
        kernels.pick_differences(*self.arrays, order, m, self.first + order * m, out)
        return out

    def frequency(self, m: int = 1) -> Array:
        """Return the mean fractional frequency over each m slots in a row."""
        return self.differences(1, m) * (self.unit_s / (m * self.measurement.tau_unit_s))

    def sums(self, key: Filter | Range, overlapping: bool = True) -> Sums:
        """Return the sum of the squared terms, or the widest of the ranges, and their count."""
        start = self.first + key.points - 1
        if isinstance(key, Range):
            return ranges.widest_range(*self.arrays, key.m, start, self.stop, _NO_TALLIES)
        if self._may_lack_differences(key):
            fewest = key.width - self.most_missing(key)
            return modified_terms.sum_in_segments(
                *self.arrays, key.m, fewest, start, self.stop, _NO_TALLIES
            )
        if key.width == 1 and not overlapping:
            return self._adjacent_sums(key)
        return self._sums_in_one_pass([key])[0]

    def sums_together(self, keys: Sequence[Filter | Range]) -> list[Sums]:
        """Return the overlapping `sums` of each key. Neighbours of one kind share their work."""
        found: list[Sums] = []
        for is_shared, group in groupby(keys, self._kind_of_pass):
            alike = list(group)
            found += self._sums_in_one_pass(alike) if is_shared else map(self.sums, alike)
        return found

    def _adjacent_sums(self, key: Filter) -> Sums:
        """Return the sums of the terms that are a whole tau apart, a piece of them at a time."""
        squares, terms, step = 0.0, 0.0, large_arrays.PIECE * key.m
        for start in range(0, self.points, step):
            part = self.part(start, step + (key.order - 1) * key.m + 1)
            more, more_terms = kernels.add_squares(part.picked(key.order, key.m))
            squares, terms = squares + more, terms + more_terms
        return squares, terms

    def _may_lack_differences(self, key: Filter) -> bool:
        return key.width > 1 and self.gaps == "partial" and not self.integrated

    def _kind_of_pass(self, key: Filter | Range) -> Hashable:
        """Return what the keys of one pass have in common, or None if this one needs its own."""
        if isinstance(key, Range):
            return None if self.integrated else Range
        return None if self._may_lack_differences(key) else (key.order, key.width > 1)

    def _sums_in_one_pass(self, keys: Sequence[Filter | Range]) -> list[Sums]:
        key, lags = keys[0], np.array([key.m for key in keys], np.int64)
        if isinstance(key, Range):
            room = large_arrays.zeros(2 * self.points).reshape(2, -1)
            rows = ranges.widest_at_lags(self.phase, self.reach, lags, self.first, self.stop, room)
        elif key.width > 1:
            rows = modified_terms.sum_in_stretches(
                self.phase, self.residue, self.stretches, lags, _NO_TALLIES
            )
        else:
            rows = kernels.sum_at_lags(*self.arrays, key.order, lags, self.first, self.stop)
        return [(total, terms) for total, terms in rows.tolist()]

    @cached_property
    def is_whole(self) -> bool:
        """Whether it has no gap and no break."""
        if self.is_batch:
            return np.array_equal(self.stretches, [[self.first, self.stop]])
        return self.sums(Filter(2, 1))[1] == self.points - 2  # its tallies spare it a pass

    @cached_property
    def stretches(self) -> Array:
        """The start and stop index of each run with no gap or break."""
        if self.is_known_whole and self.points > 1:
            return np.array([[self.first, self.stop]])
        find = partial(kernels.find_stretches, self.phase, self.reach, self.first, self.stop)
        found = np.empty((min(self.points, _USUAL_STRETCHES), 2), np.int64)
        if (count := find(found)) > len(found):
            find(found := np.empty((count, 2), np.int64))
        return found[:count].copy()

    @cached_property
    def stretch_lengths(self) -> tuple[Array, Array]:
        """The lengths that the stretches have, and how many there are of each."""
        return np.unique(np.diff(self.stretches), return_counts=True)

    @cached_property
    def gap_lengths(self) -> Array:
        """The number of slots between each stretch and the next."""
        return self.stretches[1:, 0] - self.stretches[:-1, 1]

    @cached_property
    def joined(self) -> float:
        """The fraction of the points in stretches that are followed by the next point."""
        lengths, counts = self.stretch_lengths
        return float((lengths - 1) @ counts / max(lengths @ counts, 1))

    @cached_property
    def level(self) -> tuple[Array, Array]:
        """Plain phase with each stretch's frequency offset removed, and the stretches in it."""
        x = large_arrays.zeros(self.stretches[:, 1].max(initial=self.first) - self.first)
        stretch_kernels.level(self.phase, self.residue, self.stretches, self.first, x)
        return x, self.stretches - self.first
