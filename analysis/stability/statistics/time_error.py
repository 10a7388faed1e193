"""The statistics of the time interval error (TIE), which telecom masks limit."""

from ...span import Range, Span, Sums
from .base import Statistic


class TieRms(Statistic):
    order = 1
    has_intervals = False  # a frequency offset is part of it, and that is no noise


class Mtie(Statistic):
    """The maximum TIE: the widest range of phase in any m + 1 slots of one segment.

    It takes the samples that are present, so a step inside a gap counts.
    """

    order = 1
    is_range = True
    has_intervals = False
    factors_for_a_thread = 64  # each thread copies the phase twice, and works up from m = 1

    def rolling_term(self, m: int) -> Range:
        return Range(m)

    def sums(self, span: Span, m: int, part: int, parts: int) -> Sums:
        return _as_squares(*span.sums(Range(m)))

    def shares_passes(self, span: Span) -> bool:
        return span.is_batch and not span.integrated

    def sums_together(self, span: Span, factors: list[int]) -> list[Sums]:
        return [_as_squares(*found) for found in span.sums_together(list(map(Range, factors)))]


def _as_squares(widest: float, windows: float) -> Sums:
    """Return the sums whose root mean square is the widest range."""
    return widest**2 * windows, windows
