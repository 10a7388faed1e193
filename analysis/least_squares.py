"""Least-squares lines and parabolas through values with gaps, in bounded memory."""

import math
from typing import NamedTuple

import numpy as np

from .compiled import Array, compiled, summing
from .span import Span

_UNBROKEN = np.zeros(0, np.int32)


def fit_parabola(values: Array, degree: int, reach: Array = _UNBROKEN) -> tuple[float, float]:
    """Return the least-squares factors of t and t², with t in slots from the middle.

    Each segment has its own constant term. A factor above `degree` is 0.
    """
    tt, tq, qq, ty, qy = _moments(values, reach)
    if degree < 2:
        return (ty / tt if tt else math.nan) if degree else 0.0, 0.0
    determinant = tt * qq - tq**2
    if not determinant > 1e-12 * tt * qq:
        return math.nan, math.nan
    return (ty * qq - qy * tq) / determinant, (qy * tt - ty * tq) / determinant


@compiled
def _moments(values: Array, reach: Array) -> tuple[float, float, float, float, float]:
    """Return the sums of the products of t, q = t² and the values, about each segment's means."""
    total, centre, start = np.zeros(5), (len(values) - 1) / 2, 0
    for stop in range(1 if len(reach) else max(1, len(values)), len(values) + 1):
        if stop == len(values) or reach[stop] == 0:
            _add_segment_moments(values[start:stop], start - centre, total)
            start = stop
    return total[0], total[1], total[2], total[3], total[4]


@summing
def _add_segment_moments(values: Array, first_t: float, total: Array) -> None:
    last = len(values) - 1
    while last > 0 and math.isnan(values[last]):
        last -= 1
    count = sum_t = sum_q = 0.0
    for k in range(len(values)):
        weight, t = 0.0 if math.isnan(values[k]) else 1.0, first_t + k
        count, sum_t, sum_q = count + weight, sum_t + weight * t, sum_q + weight * t * t
    mean_t, mean_q, origin = sum_t / count, sum_q / count, values[last]
    tt = tq = qq = ty = qy = 0.0
    for k in range(len(values)):
        t, q, y = _about(first_t + k, values[k], mean_t, mean_q, origin)
        tt, tq, qq, ty, qy = tt + t * t, tq + t * q, qq + q * q, ty + t * y, qy + q * y
    for k, moment in enumerate((tt, tq, qq, ty, qy)):
        total[k] += moment


@compiled
def _about(t: float, y: float, mean_t: float, mean_q: float, origin: float) -> tuple[float, ...]:
    """Return t, t² and y about their origins, or zeros for a gap. These may not be reordered."""
    return (0.0, 0.0, 0.0) if math.isnan(y) else (t - mean_t, t * t - mean_q, y - origin)


class FrequencyLine(NamedTuple):
    """The least-squares line through a span's frequencies. With none, its numbers are NaN."""

    present: int = 0
    middle: float = math.nan  # their mean slot, from the middle of the span
    mean: float = math.nan
    slope: float = math.nan  # per slot

    def centred(self, drift: float) -> tuple[float, float]:
        """Return the offset that leaves them no mean once `drift` is removed, and `drift`."""
        return self.mean - drift * self.middle, drift


def frequency_line(span: Span) -> FrequencyLine:
    """Return the line through the span's frequencies, from the sums of each piece of them."""
    rows, centre = [], (span.points - 2) / 2
    for start, part in span.pieces(1):
        y = part.frequency()
        count, middle, mean = _count_and_means(y)
        if count:
            tt, _, _, ty, _ = _moments(y, _UNBROKEN)
            rows.append((count, start - centre + middle, mean, tt, ty))
    if not rows:
        return FrequencyLine()
    count, origin = sum(row[0] for row in rows), rows[0][2]
    middle = sum(n * t for n, t, *_ in rows) / count
    mean = origin + sum(n * (y - origin) for n, _, y, *_ in rows) / count
    squares = sum(tt + n * (t - middle) ** 2 for n, t, _, tt, _ in rows)
    products = sum(ty + n * (t - middle) * (y - mean) for n, t, y, _, ty in rows)
    return FrequencyLine(int(count), middle, mean, products / squares if squares else math.nan)


@summing
def _count_and_means(values: Array) -> tuple[float, float, float]:
    """Return how many values are present, their mean index, and their mean."""
    first = 0
    while first < len(values) - 1 and math.isnan(values[first]):
        first += 1
    count, sum_t, sum_y, origin = 0.0, 0.0, 0.0, values[first]
    for k in range(len(values)):
        t, _, y = _about(float(k), values[k], 0.0, 0.0, origin)
        count, sum_t, sum_y = count + (values[k] == values[k]), sum_t + t, sum_y + y
    return count, sum_t / count, origin + sum_y / count


def group_means(span: Span, line: FrequencyLine, edges: Array) -> tuple[Array, Array]:
    """Return the mean slot, and the mean less that of all, of groups of the span's frequencies.

    A group has those from one of `edges` up to the next, where only those present are counted.
    """
    sums, seen = np.zeros((2, len(edges) - 1)), 0
    for start, part in span.pieces(1):
        y = part.frequency()
        slots = np.flatnonzero(~np.isnan(y))
        groups = edges.searchsorted(seen + np.arange(len(slots)), "right") - 1
        for row, values in zip(sums, (start + slots, y[slots] - line.mean), strict=True):
            row += np.bincount(groups, values, len(row))
        seen += len(slots)
    return sums[0] / np.diff(edges), sums[1] / np.diff(edges)
