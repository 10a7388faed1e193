"""The total variances, which extend a record by reflection for more confidence at long taus."""

import numpy as np

from ... import stretch_kernels
from ...span import Span, Sums
from .base import QuadraticTimeStatistic, StretchStatistic

_SHORTEST_TOTAL_M = 16  # below this, the fitted formulas for the degrees of freedom are too high


class Total(StretchStatistic):
    needs_noise = True
    points_for_noise = 30

    def sums(self, span: Span, m: int, part: int, parts: int) -> Sums:
        return stretch_kernels.sum_total(*span.level, m)

    def bias(self, alpha: int, m: int, span: Span) -> float:
        lengths, counts = self.stretches(span, m)
        slope = {-1: 1 / (3 * np.log(2)), -2: 0.75}.get(alpha, 0)
        return float(np.average(1 - slope * m / (lengths - 1), weights=counts * (lengths - 2)))

    def edf(self, alpha: int, m: int, terms: int, span: Span) -> float:
        lengths, counts = self.stretches(span, m)
        if alpha > 0:  # the reflections repeat each end point in m terms
            noisy_ends = 2 * counts.sum() * (0.4 * m / terms) ** 2
            return 1 / (1 / self.plain_edf(alpha, m, span) + noisy_ends)
        if m < _SHORTEST_TOTAL_M:
            return self.plain_edf(alpha, m, span)
        b, c = {0: (1.5, 0), -1: (1.17, 0.22), -2: (0.93, 0.36)}[alpha]
        return float(counts @ (b * (lengths - 1) / m - c))


class ModifiedTotal(QuadraticTimeStatistic):
    modified = True
    needs_noise = True

    def sums(self, span: Span, m: int, part: int, parts: int) -> Sums:
        return stretch_kernels.sum_reflected(*span.level, m, False, part, parts)

    def bias(self, alpha: int, m: int, span: Span) -> float:
        return {2: 0.94, 1: 0.83, 0: 0.73, -1: 0.70, -2: 0.69}[alpha]

    def edf(self, alpha: int, m: int, terms: int, span: Span) -> float:
        return self.plain_edf(alpha, m, span)


class HadamardTotal(QuadraticTimeStatistic):
    """The Hadamard total variance. At m = 1 it is the Hadamard variance itself."""

    order = 3
    needs_noise = True

    def sums(self, span: Span, m: int, part: int, parts: int) -> Sums:
        if m == 1:
            return span.sums(self.filter(m))
        return stretch_kernels.sum_reflected(*span.level, m, True, part, parts)

    def bias(self, alpha: int, m: int, span: Span) -> float:
        return {0: 0.995, -1: 0.851, -2: 0.771}.get(alpha, 1.0) if m > 1 else 1.0

    def edf(self, alpha: int, m: int, terms: int, span: Span) -> float:
        if alpha > 0 or m < _SHORTEST_TOTAL_M:
            return self.plain_edf(alpha, m, span)
        lengths, counts = self.stretches(span, m)
        b0, b1 = {0: (0.559, 1.004), -1: (0.868, 1.140), -2: (0.938, 1.696)}[alpha]
        taus = (lengths - 1) / m
        return float(counts @ (taus / (b0 + b1 / taus)))
