"""A window with its trend removed, and how much of the noise the removal takes with it."""

import math
from collections.abc import Iterator

import numpy as np

from ..model.measurement import TrendMethod
from . import trend
from .compiled import Array
from .phase_buffer import PhaseBuffer, Window
from .span import Filter, Range, Span, Sums

# A fit takes up to this many times tau / T of a variance, in a record of length T. These are
# for random-walk FM and MDEV, from which it takes the most.
_TAKEN_BY_LINE, _TAKEN_BY_AGEING = 2.2, 4.5
_TAKEN_BY_OFFSET = 1.5  # of a statistic of time error; the others do not see an offset

FEWEST_KEPT = 0.25
"""The share of a variance that a fit must leave, if the rest is to say how good the clock is."""


class Detrended(Window):
    """A copy of a window, with the trend that `method` finds in it removed.

    If the window is too short or broken for the method, the copy has no values.
    """

    def __init__(self, window: Window, method: TrendMethod) -> None:
        found = trend.fit(window, method)
        values = _values_without(found, window)
        buffer = PhaseBuffer.of(window.measurement, window.first_slot, values, window.marks)
        super().__init__(buffer, 1, window.gaps)
        self.removed, self._source = method, window
        self.has_trend = not math.isnan(found.offset + found.drift)
        self._known_sums: dict[tuple[Filter | Range, bool], Sums] = {}

    @property
    def as_measured(self) -> Window:
        return self._source

    def sums(self, key: Filter | Range, overlapping: bool = True) -> Sums:
        """Return the sums as any span does. They are kept, since the copy never changes."""
        if (key, overlapping) not in self._known_sums:
            self._known_sums[key, overlapping] = super().sums(key, overlapping)
        return self._known_sums[key, overlapping]


def _values_without(found: trend.Trend, window: Window) -> Iterator[Array]:
    """Yield the window's values with this trend removed, a piece at a time."""
    measurement = window.measurement
    for start, part in window.pieces(window.integrated):
        values = part.frequency() if window.integrated else part.picked(0, 1)
        slots = start + np.arange(len(values))
        yield found.removed_from(values, slots, measurement.tau0_s, measurement.clock_kind)


def detrended(window: Window, method: TrendMethod | None) -> Window:
    """Return the window with its trend removed, or the window itself if there is no method."""
    return Detrended(window, method) if method else window


def removal_note(method: TrendMethod) -> str:
    """Return the sentence with which a result says what was removed."""
    return f"the trend that the method {method} finds has been removed"


def removal_warnings(methods: set[TrendMethod | None]) -> Iterator[str]:
    """Yield what a reader of a hat should know of the trends that its channels have removed."""
    if len(methods) > 1:
        yield (
            "its channels differ in the key remove, so one clock's drift can show as "
            "another's noise: give them all the same"
        )
    elif removed := next(iter(methods)):
        yield removal_note(removed)


def share_kept(method: TrendMethod | None, of_time_error: bool, m: int, samples: int) -> float:
    """Return the share of a variance at m that is left, at the least, once a trend is removed.

    A fit to so many samples cannot tell slow noise from the trend, and takes some of it out.
    `of_time_error` is true for MTIE and TIE rms.
    """
    if method is None:
        return 1.0
    taken = _TAKEN_BY_OFFSET if of_time_error else 0.0
    if method in trend.AGEING_METHODS:
        taken += _TAKEN_BY_AGEING
    elif method not in trend.OFFSET_METHODS:
        taken += _TAKEN_BY_LINE
    # The first few samples only fix the trend, and show nothing of the noise.
    return max(0.0, 1 - taken * m / max(samples - 4, 1))


def share_kept_in(span: Span, of_time_error: bool, m: int) -> float:
    """Return `share_kept` for the samples that this span uses."""
    if not isinstance(span, Detrended):
        return 1.0
    return share_kept(span.removed, of_time_error, m, span.used)
