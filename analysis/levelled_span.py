"""A span of frequency readings in half the memory, for the statistics that ignore an offset."""

import math
import threading
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..model.measurement import Gaps, Measurement
from . import kernels
from .span import Filter, Range, Span, Sums, checked_values

_ROUNDING = 2.0**-53  # the most that a float is off by, as a fraction of it
_TOLERANCE = 1e-11  # about the standard error that rounding may give a deviation, as a fraction
_TOLERANCE_OF_A_TERM = 1e-6  # for the noise type and the fits, which read the phase unchecked
_POINTS_FOR_NOISE = 2**14


def levelled_span(values: ArrayLike, measurement: Measurement, gaps: Gaps = "strict") -> Span:
    """Return the span of these frequency readings less their mean.

    Only differences of order 2 and 3 mean here what they do in `Span.of`.
    """
    span = _LevelledSpan(values, measurement, gaps)
    return span if span.has_precise_terms() else span.with_residue()


class _LevelledSpan(Span):
    """Frequency readings less their mean, summed into phase with no residue.

    Without the offset the phase stays small, so one float usually holds it well enough. Each sum
    is checked for that. If drift or wander has made the phase too large, the residue is added and
    the sum is made again.
    """

    def __init__(self, values: ArrayLike, measurement: Measurement, gaps: Gaps) -> None:
        self._values, missing, squares = checked_values(values)
        total, count = kernels.add_present(self._values)
        self._offset, self._bound = total / max(count, 1), math.sqrt(count) * math.sqrt(squares)
        size = len(self._values) + 1
        arrays = np.empty(size), np.zeros(0), np.zeros(size if missing else 0, np.int32)
        super().__init__(measurement, arrays, 0, size, gaps)
        self.is_known_whole = not missing
        self._rounding = _ROUNDING * kernels.integrate(
            self._values, self._offset, self._bound, *arrays
        )
        self._exact: Span | None = None
        self._lock = threading.Lock()  # sums are made in threads

    def has_precise_terms(self) -> bool:
        """Return whether rounding is lost in the noise of the last readings, less their drift."""
        tail = self.part(max(0, self.points - _POINTS_FOR_NOISE), self.points)
        squares, terms = tail.sums(Filter(3, 1))
        return terms > 0 and self._rounding <= _TOLERANCE_OF_A_TERM * math.sqrt(squares / terms)

    def sums(self, key: Filter | Range, overlapping: bool = True) -> Sums:
        found = super().sums(key, overlapping)
        return self.with_residue().sums(key, overlapping) if self._is_coarse(key, found) else found

    def sums_together(self, keys: Sequence[Filter | Range]) -> list[Sums]:
        found = dict(zip(keys, super().sums_together(keys), strict=True))
        if again := [key for key in keys if self._is_coarse(key, found[key])]:
            found.update(zip(again, self.with_residue().sums_together(again), strict=True))
        return [found[key] for key in keys]

    def _is_coarse(self, key: Filter | Range, sums: Sums) -> bool:
        """Return whether the rounding of the phase could show in a sum of squared terms.

        Rounding adds noise of √width roundings to a term. That averages down as the root of the
        number of independent terms, of which there is one for each `width`.
        """
        if isinstance(key, Range) or key.order < 2:
            raise NotImplementedError("a levelled span has lost its frequency offset")
        squares, terms = sums
        return terms > 0 and self._rounding * key.width > _TOLERANCE * math.sqrt(squares)

    def with_residue(self) -> Span:
        """Return the same points as a span that has its residue."""
        with self._lock:
            if self._exact is None:
                arrays = self.phase, np.zeros(self.points), self.reach
                # This writes the same phase and reach again, so other threads may go on reading.
                kernels.integrate(self._values, self._offset, self._bound, *arrays)
                self._exact = Span(self.measurement, arrays, self.first, self.stop, self.gaps)
                self._exact.is_known_whole = self.is_known_whole
            return self._exact
