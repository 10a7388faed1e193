"""Theo1 and TheoBR, which estimate the Allan variance out to three quarters of a record."""

import numpy as np

from ....model.errors import TauwatchError
from ....model.measurement import Measurement, Taus
from ...span import Filter, Span, Sums
from ...theo_sums import theo_cost, theo_sums
from .. import powerlaw
from .base import StretchStatistic, Variances

_BIAS_BUDGET = 4 * 10**9  # terms of Theo1, in all the taus at which TheoBR measures its bias


class Theo1(StretchStatistic):
    needs_noise = True
    points_for_noise = 100
    tau_per_m = 0.75

    def factors(self, measurement: Measurement, taus: Taus, points: int) -> list[int]:
        """Return even factors: those of a series from 10, or else the nearest to each tau."""
        if isinstance(taus, str):
            return [m for m in measurement.factors(taus, points - 1) if m >= 10 and m % 2 == 0]
        halves = np.array(list(taus), float) / (1.5 * measurement.tau_unit_s)
        if not np.all((halves > 0) & np.isfinite(halves)):
            raise TauwatchError("each tau must be a positive number of seconds")
        return sorted({m for half in halves.tolist() if (m := 2 * max(1, round(half))) < points})

    def filter(self, m: int) -> Filter:
        return Filter(2, max(1, round(0.75 * m)))

    def points(self, m: int) -> int:
        return m + 1

    def cost(self, span: Span, m: int) -> int:
        return theo_cost(span.points, m)

    def sums(self, span: Span, m: int, part: int, parts: int) -> Sums:
        return theo_sums(*span.level, m)

    def divisor(self, m: int) -> float:
        return 1.5 / m

    def bias(self, alpha: int, m: int, span: Span) -> float:
        return powerlaw.theo1_bias(alpha, m)

    def edf(self, alpha: int, m: int, terms: int, span: Span) -> float:
        lengths, counts = self.stretches(span, m)
        n, r = lengths.astype(float), 0.75 * m
        if alpha == 2:
            edf = 0.86 * (n + 1) * (n - m) / (n - r) * r / (r + 1.14)
        elif alpha == 1:
            edf = (4.798 * n**2 - 6.374 * n * r + 12.387 * r) / ((r + 36.6) ** 0.5 * (n - r))
            edf *= r / (r + 0.3)
        elif alpha == 0:
            edf = ((4.1 * n + 0.8) / r - (3.1 * n + 6.5) / n) * r**1.5 / (r**1.5 + 5.2)
        elif alpha == -1:
            edf = (2 * n**2 - 1.3 * n * r - 3.5 * r) / (n * r) * r**3 / (r**3 + 2.3)
        else:
            z = 4.4 * n - 1
            edf = (z - 1) / (2.9 * r) * (z**2 - 8.6 * r * z + 11.4 * r**2) / (z - 2) ** 2
        return float(counts @ np.maximum(edf, 1))


class TheoBr(Theo1):
    """Theo1, with its bias measured against the Allan variance at the taus that both have."""

    needs_noise = False
    measured_bias_needs = "90 points in a row, with some noise in them"

    def bias(self, alpha: int, m: int, span: Span) -> float:
        return 1.0

    def measured_bias(self, span: Span, variances: Variances) -> float | None:
        """Return 1 over the mean of AVAR/Theo1, at taus up to a tenth of the record (Howe)."""
        lengths, _ = span.stretch_lengths
        if (count := int(lengths[-1]) // 30 - 2 if len(lengths) else 0) < 1:
            return None
        # A long record takes an even sample of the taus, since neighbours differ very little.
        affordable = max(16, _BIAS_BUDGET // (span.points * 2 * count))
        steps = np.unique(np.linspace(3, count + 2, min(count, affordable)).round()).astype(int)
        allan = variances("oadev", (3 * steps).tolist())
        theo = variances("theobr", (4 * steps).tolist())
        return 1 / float(np.mean(allan / theo)) if theo.all() and allan.any() else None

    def edf(self, alpha: int, m: int, terms: int, span: Span) -> float:
        """Return fewer than Theo1, since the bias scatters too. The factors are from simulation."""
        return max(1, 1 / (2 / super().edf(alpha, m, terms, span) + 1 / 300))
