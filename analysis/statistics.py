"""Each statistic: its terms, its scale, its bias and its degrees of freedom.

The definitions are the ones that Stable32 and AllanTools use. For the FM noises, the tests check
the tables of bias and the empirical degrees of freedom against simulation.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from math import comb

import numpy as np

from ..model.errors import TauwatchError
from ..model.measurement import Measurement, Taus
from . import intervals, powerlaw, stretch_kernels
from .compiled import Array
from .span import Filter, Parabola, Range, Span, Sums


@dataclass(frozen=True)
class Statistic:
    """The Allan family: a mean square of differences of phase. The others build on it."""

    order: int = 2
    modified: bool = False
    overlapping: bool = True
    of_time: bool = False

    has_intervals = True
    needs_noise = False  # for its bias
    points_for_noise = 0  # if its bias is too sensitive to take the noise type from fewer
    bridges_gaps = True  # or else it is taken over the unbroken stretches
    tau_per_m = 1.0

    def factors(self, measurement: Measurement, taus: Taus, points: int) -> list[int]:
        return [m for m in measurement.factors(taus, points) if self.points(m) <= points]

    def filter(self, m: int) -> Filter:
        """The one whose mean square it estimates."""
        return Filter(self.order, m, m if self.modified else 1)

    def rolling_term(self, m: int) -> Filter | Range | None:
        """Return the term whose sums are kept up to date as samples arrive, if there is one."""
        return self.filter(m) if self.bridges_gaps else None

    def response(self, m: int) -> Filter | Parabola:
        """What dead time acts through."""
        return self.filter(m)

    def points(self, m: int) -> int:
        """The fewest that give a term."""
        return self.filter(m).points

    def key(self, m: int) -> Hashable:
        """Statistics with the same key have the same sums."""
        return self.order, m, self.modified and m > 1, self.overlapping or m == 1

    def cost(self, span: Span, m: int) -> int:
        """In steps of about a nanosecond."""
        return span.points // (1 if self.overlapping else m)

    def parts(self, span: Span, m: int) -> int:
        return 1

    def sums(self, span: Span, m: int, part: int, parts: int) -> Sums:
        return span.sums(self.filter(m), self.overlapping or m == 1)

    def divisor(self, m: int) -> float:
        """Of the mean square, to give (tau x deviation)², or the square of a time."""
        taps = comb(2 * self.order - 2, self.order - 1)
        return taps * self.filter(m).width ** 2 * (3 if self.of_time and self.modified else 1)

    def bias(self, alpha: int, m: int, span: Span) -> float:
        return 1.0

    def edf(self, alpha: int, m: int, terms: int, span: Span) -> float:
        if self.overlapping or m == 1:
            return intervals.overlapping_edf(alpha, self.filter(m), terms, span)
        return intervals.adjacent_edf(alpha, self.filter(m), terms)


class TieRms(Statistic):
    has_intervals = False  # a frequency offset is part of it, and that is no noise


class _InStretches(Statistic):
    bridges_gaps = False

    def key(self, m: int) -> Hashable:
        return type(self), m

    def stretches(self, span: Span, m: int) -> tuple[Array, Array]:
        """The lengths of those that give terms, and how many there are of each."""
        lengths, counts = span.stretch_lengths
        return lengths[lengths >= self.points(m)], counts[lengths >= self.points(m)]

    def plain_edf(self, alpha: int, m: int, span: Span) -> float:
        """That of the plain statistic, on the same stretches."""
        return intervals.stretch_edf(alpha, self.filter(m), span)


class _Quadratic(_InStretches):
    """Each term takes time in proportion to m."""

    def cost(self, span: Span, m: int) -> int:
        return (span.points - self.points(m) + 1) * self.points(m)

    def parts(self, span: Span, m: int) -> int:
        return min(1 + self.cost(span, m) // 10**8, m // 2 + 1)


class Mtie(_InStretches):
    has_intervals = False

    def rolling_term(self, m: int) -> Range:
        return Range(m)

    def sums(self, span: Span, m: int, part: int, parts: int) -> Sums:
        widest, windows = span.sums(Range(m))
        return widest**2 * windows, windows


class Parabolic(_InStretches):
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


_SHORTEST_TOTAL_M = 16  # below this, the fitted formulas for the degrees of freedom are too high


class Total(_InStretches):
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


class ModifiedTotal(_Quadratic):
    needs_noise = True

    def sums(self, span: Span, m: int, part: int, parts: int) -> Sums:
        return stretch_kernels.sum_reflected(*span.level, m, False, part, parts)

    def bias(self, alpha: int, m: int, span: Span) -> float:
        return {2: 0.94, 1: 0.83, 0: 0.73, -1: 0.70, -2: 0.69}[alpha]

    def edf(self, alpha: int, m: int, terms: int, span: Span) -> float:
        return self.plain_edf(alpha, m, span)


class HadamardTotal(_Quadratic):
    """At m = 1 it is the Hadamard variance itself."""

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


class Theo1(_Quadratic):
    needs_noise = True
    points_for_noise = 100
    tau_per_m = 0.75

    def factors(self, measurement: Measurement, taus: Taus, points: int) -> list[int]:
        """Even ones: in a series from 10, and otherwise the nearest to each tau."""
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

    def key(self, m: int) -> Hashable:
        return Theo1, m

    def sums(self, span: Span, m: int, part: int, parts: int) -> Sums:
        return stretch_kernels.sum_theo(*span.level, m, part, parts)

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
    """Its bias is measured, against the Allan variance at the taus that both have."""

    needs_noise = False

    def edf(self, alpha: int, m: int, terms: int, span: Span) -> float:
        """The measured bias scatters too. These factors are from simulation."""
        return max(1, 1 / (2 / super().edf(alpha, m, terms, span) + 1 / 300))


STATISTICS: dict[str, Statistic] = {
    "adev": Statistic(overlapping=False),
    "oadev": Statistic(),
    "mdev": Statistic(modified=True),
    "tdev": Statistic(modified=True, of_time=True),
    "hdev": Statistic(order=3, overlapping=False),
    "ohdev": Statistic(order=3),
    "totdev": Total(),
    "mtotdev": ModifiedTotal(modified=True),
    "ttotdev": ModifiedTotal(modified=True, of_time=True),
    "htotdev": HadamardTotal(order=3),
    "theo1": Theo1(),
    "theobr": TheoBr(),
    "pdev": Parabolic(),
    "mtie": Mtie(order=1, of_time=True),
    "tierms": TieRms(order=1, of_time=True),
}


def statistic_named(name: str) -> Statistic:
    if name not in STATISTICS:
        raise TauwatchError(f"unknown statistic {name!r}; choose from {', '.join(STATISTICS)}")
    return STATISTICS[name]
