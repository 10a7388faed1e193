"""Identification of the noise type at an averaging factor.

It comes from the lag-1 autocorrelation (Riley and Greenhall) where 30 points remain, and
otherwise from the ratios B1 and R(n) (Howe and others).
"""

import math
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np

from ..compiled import Array, compiled
from ..kernels import add_squares
from ..least_squares import fit_parabola
from ..span import Filter, Span
from .deadtime import b1
from .powerlaw import r_ratio

FEWEST_POINTS = 30

_MOST_POINTS = 2**14  # enough for an autocorrelation within 0.01, and it bounds the cost
_FEWEST_AVERAGES = 5
_LARGEST_R_FACTOR = 1024  # flicker PM's R(n) hardly falls beyond this


def guess_from_ratios(span: Span, m: int) -> int | None:
    """Return alpha as Stable32 finds it from a few averages, or None with too few or no noise."""
    while m > 1 and (span.points - 1) // m < _FEWEST_AVERAGES:
        m //= 2  # the longest taus take the type of a shorter one
    averages, ratio = measured_b1(span, m)
    if averages < _FEWEST_AVERAGES or not ratio > 0:
        return None
    expected = _expected_b1(averages)
    if steps := sum(ratio > math.sqrt(low * high) for low, high in pairwise(expected)):
        return 1 - steps
    return 1 if _is_flicker(measured_r(span, m), m) else 2


def measured_b1(span: Span, m: int) -> tuple[int, float]:
    """Return the number of averages of m slots, and their variance over their Allan variance."""
    averages = span.picked(1, m)
    present = averages[~np.isnan(averages)]
    squares, steps = add_squares(averages[1:] - averages[:-1])
    if not squares:
        return len(present), math.nan
    present -= present[0]
    present -= present.sum() / len(present)
    return len(present), float(2 * present @ present / (len(present) - 1) / (squares / steps))


def measured_r(span: Span, m: int) -> float:
    """Return R(n), the modified Allan variance over the Allan variance, or NaN with no terms."""
    if span.points < 3 * m:
        return math.nan
    (plain, plain_terms), (modified, terms) = span.sums(Filter(2, m)), span.sums(Filter(2, m, m))
    return modified / terms / m**2 / (plain / plain_terms) if terms and plain else math.nan


def _is_flicker(r: float, m: int) -> bool:
    return m > 1 and r > math.sqrt(_flicker_r(min(m, _LARGEST_R_FACTOR)) / m)


@lru_cache(maxsize=2**8)
def _expected_b1(averages: int) -> list[float]:
    return [b1(averages, 1, mu) for mu in (-2, -1, 0, 1)]


@cache
def _flicker_r(m: int) -> float:
    return r_ratio(m, "fpm")


def identify(span: Span, m: int) -> int | None:
    """Return alpha from the lag-1 autocorrelation, or None with too few points or no noise."""
    span = span.part(max(0, span.points - m * _MOST_POINTS), span.points)
    if (steps := (span.points - 1) // m) + 1 < FEWEST_POINTS:
        return None
    # Without one unbroken phase, only its differences mean anything.
    broken = len(span.reach) > 0 and span.reach[span.first + steps * m] < steps * m
    for order in range(int(broken or span.integrated), 3):
        r1 = _lag1_autocorrelation(span.picked(order, m), 2 - order)
        if math.isnan(r1):
            return None
        delta = r1 / (1 + r1)
        if delta < 0.25 or order == 2:
            return max(-2, min(2, 2 - 2 * order - round(2 * delta)))
    return None


def _lag1_autocorrelation(series: Array, trend_degree: int) -> float:
    slope, curvature = fit_parabola(series, trend_degree)
    return _detrended_lag1(series, slope, curvature)


@compiled
def _detrended_lag1(series: Array, slope: float, curvature: float) -> float:
    """Return the lag-1 autocorrelation of the series, with this trend removed."""
    centre, origin = (len(series) - 1) / 2, np.nan
    residuals, total, count = np.empty(len(series)), 0.0, 0
    for k in range(len(series)):
        origin = series[k] if math.isnan(origin) else origin
        residuals[k] = (series[k] - origin) - (slope + curvature * (k - centre)) * (k - centre)
        if not math.isnan(residuals[k]):
            total, count = total + residuals[k], count + 1
    residuals -= total / count
    squares, products, pairs = 0.0, 0.0, 0
    for k in range(len(series)):
        if not math.isnan(residuals[k]):
            squares += residuals[k] ** 2
            if k and not math.isnan(residuals[k - 1]):
                products, pairs = products + residuals[k] * residuals[k - 1], pairs + 1
    if pairs < FEWEST_POINTS - 3 or not squares > 0:
        return np.nan
    return max(products * (count - 1) / pairs / squares, -0.9)
