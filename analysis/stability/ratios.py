"""Comparing the stability of two records: the taus that they share, and a test of their ratio."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate

from scipy.special import chdtri, fdtri

from ...model.errors import TauwatchError
from ...model.measurement import Measurement, Taus
from ...model.stability import Point, Stability
from .statistics import Statistic, statistic_named

SIGNIFICANCE = 0.05
"""The most that the chance may be of any false difference between two curves, over all taus."""

_FEWEST_AVERAGED = 16  # samples, from which MDEV of white FM is within 0.2 % of its limit
_LONGEST_TAU_S = 1e10


@dataclass(frozen=True)
class Ratio:
    """One curve's value over the reference's, at one tau.

    The difference is significant if the interval from `lo` to `hi` does not hold 1. The last three
    are None if there was no test, as for a statistic that has no degrees of freedom.
    """

    tau: float
    value: float
    lo: float | None = None
    hi: float | None = None
    significant: bool | None = None


def shared_taus(units_s: Sequence[float], statistic: Statistic, taus: Taus) -> list[Taus]:
    """Return the taus of each record, so that the records have as many in common as they can.

    `units_s` has the tau of one sample of each. A series such as "octave" starts again at each
    common multiple: for 1 s and 10 s, it is 1, 2, 4, 8, and then 10, 20, 40 for both.
    """
    if len(set(units_s)) < 2:
        return [taus] * len(units_s)
    if taus == "all":
        raise TauwatchError("taus: 'all' needs records of one spacing; 'many' suits any")
    units = [Fraction(f"{unit_s:.12g}") for unit_s in units_s]
    if not isinstance(taus, str):
        return [[tau for tau in taus if Fraction(f"{tau:.12g}") % unit == 0] for unit in units]
    distinct = sorted(set(units))
    multiples = list(accumulate(distinct, _least_common_multiple))

    def taus_of(unit: Fraction) -> tuple[float, ...]:
        found: list[float] = []
        for step in reversed([unit, *multiples[distinct.index(unit) :]]):
            series = _series(float(step), statistic, taus)
            found = [tau for tau in series if not found or tau < found[0]] + found
        return tuple(found)

    return [taus_of(unit) for unit in units]


def ratios_between(result: Stability, reference: Stability, statistic: str) -> list[Ratio]:
    """Return the ratios of two records' curves.

    One is left untested where the ways in which they were measured could make it differ.
    """
    points, others = result.statistics[statistic], reference.statistics[statistic]
    unlike: list[Point] = []
    if result.tau0 != reference.tau0 and averages_phase(statistic):
        unlike += [p for p in points + others if p.m < _FEWEST_AVERAGED or (p.alpha or 0) > 0]
    if not same_dead_time(result, reference):
        gated = [one.statistics[statistic] for one in (result, reference) if one.has_dead_time]
        unlike += [p for some in gated for p in some if p.alpha_is_guess]
    untested_s = {point.tau for point in unlike}
    if result.has_dead_time and same_dead_time(result, reference):
        ratios = _ratios_with_one_dead_time(points, others, result.confidence)
    else:
        ratios = ratios_of(points, others, result.confidence)
    return [Ratio(one.tau, one.value) if one.tau in untested_s else one for one in ratios]


def averages_phase(statistic: str) -> bool:
    """Return whether the statistic averages the phase, and so depends on the spacing."""
    return statistic_named(statistic).modified or statistic == "pdev"


def same_dead_time(a: Stability, b: Stability) -> bool:
    """Return whether two records have no dead time, or the same gate and spacing."""
    return not (a.has_dead_time or b.has_dead_time) or (a.gate, a.tau0) == (b.gate, b.tau0)


def ratios_of(points: list[Point], reference: list[Point], confidence: float) -> list[Ratio]:
    """Return the ratio of two independent curves at each tau that they share.

    The ratio of the variances has the F distribution. Each tau is tested at its share of
    `SIGNIFICANCE` (Bonferroni), or one of a dozen taus would often differ by chance.
    `confidence` is that of the points' own intervals.
    """
    by_tau = {point.tau: point for point in reference if point.value > 0}
    pairs = [(point, by_tau[point.tau]) for point in points if point.tau in by_tau]
    tail = SIGNIFICANCE / 2 / max(len(pairs), 1)
    return [_ratio(point, other, confidence, tail) for point, other in pairs]


def _ratios_with_one_dead_time(
    points: list[Point], reference: list[Point], confidence: float
) -> list[Ratio]:
    """Return `ratios_of` two records that have the same dead time.

    One clock would need the same correction in both, so the doubt in it does not count. Instead, a
    ratio's interval also holds that of the raw values.
    """

    def ratios_by(value: Callable[[Point], float]) -> list[Ratio]:
        ours, theirs = (
            [replace(point, value=value(point), lo=None, hi=None) for point in some]
            for some in (points, reference)
        )
        return ratios_of(ours, theirs, confidence)

    ratios = []
    for ratio, raw in zip(ratios_by(lambda p: p.value), ratios_by(lambda p: p.raw), strict=True):
        ends = [end for end in (ratio.lo, ratio.hi, raw.lo, raw.hi) if end is not None]
        ratios.append(_tested(ratio.tau, ratio.value, min(ends), max(ends)) if ends else ratio)
    return ratios


def _tested(tau_s: float, value: float, lo: float, hi: float) -> Ratio:
    return Ratio(tau_s, value, lo, hi, not lo <= 1 <= hi)


def _ratio(point: Point, reference: Point, confidence: float, tail: float) -> Ratio:
    value = point.value / reference.value
    if not (point.value and point.edf and reference.edf):
        return Ratio(point.tau, value)
    (down, up), (base_down, base_up) = (_widening(one, confidence) for one in (point, reference))
    lo = value * math.sqrt(fdtri(reference.edf, point.edf, tail)) * down / base_up
    hi = value / math.sqrt(fdtri(point.edf, reference.edf, tail)) * up / base_down
    return _tested(point.tau, value, lo, hi)


def _widening(point: Point, confidence: float) -> tuple[float, float]:
    """Return the factors by which a point's interval reaches beyond that of its `edf` alone.

    They are the doubt in a correction, as for dead time.
    """
    if not (point.edf and point.lo and point.hi):
        return 1.0, 1.0
    tail = (1 - confidence) / 2
    lo, hi = (point.value * math.sqrt(point.edf / chdtri(point.edf, p)) for p in (tail, 1 - tail))
    return min(point.lo / lo, 1.0), max(point.hi / hi, 1.0)


def _series(step_s: float, statistic: Statistic, taus: Taus) -> list[float]:
    """Return the taus that a very long record would have at this spacing."""
    if step_s > _LONGEST_TAU_S:
        return []
    measurement = Measurement("phase", step_s)
    factors = statistic.factors(measurement, taus, round(_LONGEST_TAU_S / step_s))
    return [measurement.tau_s(m * statistic.tau_per_m) for m in factors]


def _least_common_multiple(a: Fraction, b: Fraction) -> Fraction:
    return Fraction(math.lcm(a.numerator, b.numerator), math.gcd(a.denominator, b.denominator))
