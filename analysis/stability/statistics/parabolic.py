"""The parabolic variance, which is what a linear-regression counter shows."""

from ... import stretch_kernels
from ...span import Filter, Parabola, Span, Sums
from .. import intervals
from .base import StretchStatistic


class Parabolic(StretchStatistic):
    """The parabolic variance. At m = 1 it is the Allan variance."""

    def response(self, m: int) -> Filter | Parabola:
        return Parabola(m) if m > 1 else self.filter(m)

    def sums(self, span: Span, m: int, part: int, parts: int) -> Sums:
        return stretch_kernels.sum_parabolic(*span.level, m) if m > 1 else span.sums(Filter(2, 1))

    def divisor(self, m: int) -> float:
        return m**4 / 72 if m > 1 else 2

    def edf(self, alpha: int, m: int, terms: int, span: Span) -> float:
        if m == 1:
            return self.plain_edf(alpha, m, span)
        return intervals.parabolic_edf(alpha, m, terms, span)
