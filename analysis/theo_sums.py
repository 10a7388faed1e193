"""Theo1's sum of squares, which for long taus is worked out from correlations.

The sum is that of (x[i] - x[i+k] - x[i+m-k] + x[i+m])² / k, over all i and k from 1 to m/2. Written
out, it is made of products of phase at fixed lags, and Fourier transforms give all those at once.

The products can be far larger than their sum, which would cost digits. So a stretch is cut into
pieces a few taus long, and each loses its straight line, which no term sees. What is left is of
the size of the terms, for every power-law noise and for drift.
"""

from typing import TypeVar

import numpy as np
import scipy  # which loads a part only when it is used
from numpy.lib.stride_tricks import sliding_window_view

from .compiled import Array
from .span import Sums
from .stretch_kernels import add_edge_products, sum_theo

Counts = TypeVar("Counts", int, Array)

_TAUS_IN_A_PIECE = 8  # with drift, the products outgrow their sum as the fourth power of this
_MOST_CANCELLATION = 1e5  # the products over their sum; beyond it, the terms are added one by one
_POINTS_AT_ONCE = 2**16  # of the pieces that are transformed together
_SMALL_TRIANGLE = 1024  # up to this side, its products are quicker to add one by one
# The time that correlations take, in that of one term: to start, for each point, and for each m.
_STEPS_TO_START, _STEPS_A_POINT, _STEPS_A_FACTOR = 10**6, 170, 1500


def theo_cost(points: int, m: int) -> int:
    """Return the time that the sum takes for a stretch, in steps of one term."""
    return min(_cost_by_terms(points, m), _cost_by_correlations(points, m))


def theo_sums(x: Array, stretches: Array, m: int) -> Sums:
    """Return the weighted sum of Theo1's squared terms in these stretches of x, and their count."""
    lengths = stretches[:, 1] - stretches[:, 0]
    is_long = _cost_by_terms(lengths, m) > _cost_by_correlations(lengths, m)
    squares = sum_theo(x, stretches[~is_long], m)
    for start, stop in stretches[is_long]:
        squares += _sum_in_pieces(x[start:stop], m)
    return squares, float(np.maximum(lengths - m, 0).sum() * (m // 2))


def _cost_by_terms(points: Counts, m: int) -> Counts:
    return (points - m) * (m // 2)


def _cost_by_correlations(points: Counts, m: int) -> Counts:
    return _STEPS_TO_START + _STEPS_A_POINT * points + _STEPS_A_FACTOR * m


def _sum_in_pieces(x: Array, m: int) -> float:
    """Return the sum for one stretch. Its pieces overlap by m points, so each i is in just one."""
    count = -(-(len(x) - m) // (_TAUS_IN_A_PIECE * m))
    step = (len(x) - m) // count
    pieces = sliding_window_view(x, step + m)[: count * step : step]
    squares = sum_theo(x, np.array([[count * step, len(x)]]), m)  # the few that are left over
    at_once = max(1, _POINTS_AT_ONCE // (step + m))
    for first in range(0, count, at_once):
        some = pieces[first : first + at_once]
        more, size = _sum_by_correlations(_without_lines(some), m)
        if size > _MOST_CANCELLATION * more:  # rare: the terms are few, and x is odd about them
            more = sum_theo(x, np.array([[first * step, (first + len(some)) * step + m]]), m)
        squares += more
    return squares


def _without_lines(pieces: Array) -> Array:
    """Return each row less the slope between its ends, and less its mean."""
    rows = pieces - pieces[:, :1]
    rows -= rows[:, -1:] * np.linspace(0, 1, rows.shape[1])
    rows -= rows.mean(axis=1, keepdims=True)
    return rows


def _sum_by_correlations(rows: Array, m: int) -> tuple[float, float]:
    """Return the sum for all rows, and the size of the products that it is the difference of.

    With outer = x[i] + x[i+m], a term is outer - x[i+k] - x[i+m-k].
    """
    count, k = rows.shape[1] - m, np.arange(1, m // 2 + 1)
    outer = rows[:, :count] + rows[:, m:]
    length = scipy.fft.next_fast_len(rows.shape[1] + m, real=True)
    spectra = scipy.fft.rfft(rows, length)
    outer_by_inner = _correlation(scipy.fft.rfft(outer, length), spectra, length)
    inner_by_inner = _correlation(spectra, spectra, length)
    squares = np.square(rows).sum(axis=0)
    changes = np.cumsum(squares[count:] - squares[:m])
    inner_squares = 2 * squares[:count].sum() + changes[k - 1] + changes[m - k - 1]
    products = inner_by_inner[m - 2 * k] - outer_by_inner[k] - outer_by_inner[m - k]
    total = np.sum((np.square(outer).sum() + inner_squares + 2 * products) / k)
    # At each end, a row's own correlation has k products that belong to no term.
    ends = np.concatenate([rows[:, :m], rows[:, : -m - 1 : -1]])
    total -= 2 * _edge_products(ends, m, 0, m // 2 + 1)
    return float(total), float(4 * squares.sum() * np.sum(1 / k))


def _edge_products(rows: Array, m: int, first: int, stop: int) -> float:
    """Return the sum of x[j] x[j + m - 2k] / k, for first <= j < k < stop and each row x.

    That triangle of j and k is two of half the size, and a square that is one correlation.
    """
    if stop - first <= _SMALL_TRIANGLE:
        return add_edge_products(rows, m, first, stop)
    middle = (first + stop) // 2
    early, late = rows[:, first:middle], rows[:, first + m - 2 * (stop - 1) : m - middle]
    length = scipy.fft.next_fast_len(late.shape[1], real=True)
    products = _correlation(scipy.fft.rfft(early, length), scipy.fft.rfft(late, length), length)
    k = np.arange(middle, stop)
    square = float(np.sum(products[2 * (stop - 1 - k)] / k))
    return _edge_products(rows, m, first, middle) + square + _edge_products(rows, m, middle, stop)


def _correlation(a_spectra: Array, b_spectra: Array, length: int) -> Array:
    """Return the sum of a[j] b[j + lag] over j and the rows, for each lag, from their spectra."""
    return scipy.fft.irfft((a_spectra.conj() * b_spectra).sum(axis=0), length)
