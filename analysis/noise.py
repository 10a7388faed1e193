"""The noise type at an averaging factor, from the lag-1 autocorrelation (Riley and Greenhall)."""

import numpy as np

from .kernels import Array
from .record import Span

_FEWEST_POINTS = 30
_MOST_POINTS = 2**14  # enough for an autocorrelation within 0.01, and it bounds the cost


def identify_alpha(span: Span, m: int) -> int | None:
    """None where too few points remain, or where they hold no noise."""
    record = span.record
    first = max(span.first_point, record.stop - m * _MOST_POINTS)
    picked = slice(first, record.stop, m)
    series, reach = record.phase[picked], record.reach[picked]
    if len(series) < _FEWEST_POINTS:
        return None
    for order in range(3):
        if order > 0:
            series = np.diff(series)
            series[reach[order:] < order * m] = np.nan
        elif record.integrated or reach[-1] < m * (len(series) - 1):
            continue  # without one unbroken phase, only its differences mean anything
        r1 = _lag1_autocorrelation(series, trend_degree=2 - order)
        if r1 is None:
            return None
        delta = r1 / (1 + r1)
        if delta < 0.25 or order == 2:
            return max(-2, min(2, 2 - 2 * order - round(2 * delta)))
    return None


def _lag1_autocorrelation(series: Array, trend_degree: int) -> float | None:
    positions = np.flatnonzero(~np.isnan(series))
    adjacent = np.diff(positions) == 1
    pairs = np.count_nonzero(adjacent)
    if pairs < _FEWEST_POINTS - 3:
        return None
    values = series[positions] - series[positions[0]]
    trend = np.polynomial.legendre.legvander(positions * (2 / len(series)) - 1, trend_degree)
    values -= trend @ np.linalg.solve(trend.T @ trend, trend.T @ values)
    if (squares := values @ values) == 0:
        return None
    products = (values[1:] * adjacent) @ values[:-1] * (len(values) - 1) / pairs
    return max(float(products / squares), -0.9)
