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

    def rolling_term(self, m: int) -> Range:
        return Range(m)

    def sums(self, span: Span, m: int, part: int, parts: int) -> Sums:
        widest, windows = span.sums(Range(m))
        return widest**2 * windows, windows  # so that their root mean square is the widest
