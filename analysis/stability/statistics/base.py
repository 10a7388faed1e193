"""The protocol of a statistic: its terms, its scale, its bias and its degrees of freedom."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from math import comb

from ....model.measurement import Measurement, Taus
from ....model.stability import StatisticEntry
from ...compiled import Array
from ...span import Filter, Parabola, Range, Span, Sums
from .. import intervals

Variances = Callable[[str, list[int]], Array]
"""Returns a span's uncorrected variances, given a statistic's name and the factors m."""


class Statistic:
    """The base class of the statistics. By itself, it is the overlapping Allan variance.

    A subclass changes the attributes and methods in which it differs.
    """

    order = 2  # of the differences: 1, 2 or 3
    modified = False  # a term is the sum of m differences in a row; for order 2 only
    overlapping = True  # a term begins at every point, and not at every mth
    tau_per_m = 1.0  # in units of tau0
    bridges_gaps = True  # or else it is taken over the unbroken stretches
    is_range = False  # it is the widest of some ranges, and not the root of a variance
    has_intervals = True  # not for order 1, where `edf` does not hold for the steeper noises
    needs_noise = False  # its bias depends on the noise type
    points_for_noise = 0  # the fewest to identify the noise from, where the bias is sensitive to it
    factors_for_a_thread = 1  # the fewest that are worth a call of `sums_together`
    measured_bias_needs = ""  # what a span must have, if the bias is measured on it

    def __init__(self, entry: StatisticEntry) -> None:
        if self.modified and self.order != 2:
            raise NotImplementedError(f"{entry.label}: modified terms must be of order 2")
        if self.has_intervals and self.order < 2:
            raise NotImplementedError(f"{entry.label}: intervals need terms of order 2 or 3")
        self.entry = entry
        # A rolling channel asks for the same few, thousands of times a minute.
        self.filter, self.key = lru_cache(256)(self.filter), lru_cache(256)(self.key)

    @property
    def has_partial_form(self) -> bool:
        """Whether its terms may lack some of their differences, with gaps = "partial"."""
        return self.modified and self.bridges_gaps

    def factors(self, measurement: Measurement, taus: Taus, points: int) -> list[int]:
        """Return the averaging factors m for those `taus` that fit in so many points."""
        return [m for m in measurement.factors(taus, points) if self.points(m) <= points]

    def filter(self, m: int) -> Filter:
        """Return the filter whose mean square this statistic estimates."""
        return Filter(self.order, m, m if self.modified else 1)

    def rolling_term(self, m: int) -> Filter | Range | None:
        """Return the term whose sums can be kept up to date as samples arrive, if there is one."""
        return self.filter(m) if self.bridges_gaps else None

    def response(self, m: int) -> Filter | Parabola:
        """Return the filter from which the dead-time bias is worked out."""
        return self.filter(m)

    def points(self, m: int) -> int:
        """Return the fewest phase points that give a term."""
        return self.filter(m).points

    def key(self, m: int) -> Hashable:
        """Return a key that is equal for statistics with equal sums, such as MDEV and TDEV."""
        return type(self).sums, m, self.filter(m), self.overlapping or m == 1

    def cost(self, span: Span, m: int) -> int:
        """Return the time that `sums` takes, in steps of about a nanosecond."""
        return span.points // (1 if self.overlapping else m)

    def parts(self, span: Span, m: int) -> int:
        """Return how many parts to split `sums` into, for threads and for showing progress."""
        return 1

    def sums(self, span: Span, m: int, part: int, parts: int) -> Sums:
        """Return the sum of the squared terms and their count, for one `part` of `parts`."""
        return span.sums(self.filter(m), self.overlapping or m == 1)

    def shares_passes(self, span: Span) -> bool:
        """Return whether `sums_together` can take the place of `sums` for this span."""
        return span.is_batch and self.overlapping and type(self).sums is Statistic.sums

    def sums_together(self, span: Span, factors: list[int]) -> list[Sums]:
        """Return the sums at several factors, which is quicker than one factor at a time."""
        return span.sums_together([self.filter(m) for m in factors])

    def divisor(self, m: int) -> float:
        """Return what to divide the mean square by, to give (tau x deviation)² or a time²."""
        taps = comb(2 * self.order - 2, self.order - 1)
        is_time_deviation = self.entry.in_seconds and self.modified
        return taps * self.filter(m).width ** 2 * (3 if is_time_deviation else 1)

    def bias(self, alpha: int, m: int, span: Span) -> float:
        """Return the expected variance over the true one, for this noise type."""
        return 1.0

    def measured_bias(self, span: Span, variances: Variances) -> float | None:
        """Return a bias that is measured on the span itself, or None if it cannot be."""
        return 1.0

    def edf(self, alpha: int, m: int, terms: int, span: Span) -> float:
        """Return the equivalent degrees of freedom, for this noise type."""
        if self.overlapping or m == 1:
            return intervals.overlapping_edf(alpha, self.filter(m), terms, span)
        return intervals.adjacent_edf(alpha, self.filter(m), terms)


class StretchStatistic(Statistic):
    """A statistic that has no form across a gap, and so is taken over the unbroken stretches."""

    bridges_gaps = False

    def stretches(self, span: Span, m: int) -> tuple[Array, Array]:
        """Return the lengths of the stretches that give terms, and how many there are of each."""
        lengths, counts = span.stretch_lengths
        return lengths[lengths >= self.points(m)], counts[lengths >= self.points(m)]

    def plain_edf(self, alpha: int, m: int, span: Span) -> float:
        """Return the degrees of freedom of `filter`'s mean square, on the same stretches."""
        return intervals.stretch_edf(alpha, self.filter(m), span)


class QuadraticTimeStatistic(StretchStatistic):
    """A statistic in which each term takes time in proportion to m."""

    def cost(self, span: Span, m: int) -> int:
        return (span.points - self.points(m) + 1) * self.points(m)

    def parts(self, span: Span, m: int) -> int:
        return min(1 + self.cost(span, m) // 10**8, m // 2 + 1)
