"""The compiled loops that find the widest range of phase in a sliding window, for MTIE."""

import math
from functools import partial

import numpy as np

from .compiled import Array, compiled, summing
from .kernels import BLOCK, last_segment

# The columns of a tally that hold its block's highest and lowest phase, as `extremes` gives them
# from its first point. Modified terms use the same two as `SUM` and `COUNT`.
HIGH, LOW = 2, 3


@compiled
def widest_at_lags(
    phase: Array, reach: Array, lags: Array, first: int, stop: int, room: Array
) -> Array:
    """Return `widest_range` at each lag, as rows, for plain phase from `first` up to `stop`.

    The extremes of a window are those of two shorter windows that cover it. So each lag takes one
    pass, if the lags rise and none is much more than twice the one before. `room` has two rows,
    each as long as the points.
    """
    found = np.zeros((len(lags), 2))
    while stop > first:  # a segment at a time, from the last
        segment_start, earlier_stop = last_segment(reach, stop)
        x = phase[max(segment_start, first) : stop]
        highs, lows = room[0][: len(x)], room[1][: len(x)]
        m, widest = len(x), 0.0  # `highs` and `lows` are those of the windows of m + 1 slots
        for row, lag in enumerate(lags):
            if lag >= len(x):
                continue
            if lag < m:
                m = 0
                for k in range(len(x)):
                    highs[k], lows[k] = _widened(-np.inf, np.inf, x[k], x[k])
            while m < lag:
                more = min(lag - m, m + 1)
                widest = _lengthen_windows(highs[: len(x) - m], lows[: len(x) - m], more)
                m += more
            found[row, 0] = max(found[row, 0], widest)
            found[row, 1] += _count_present_pairs(x[lag:], x)
        stop = earlier_stop
    return found


@partial(compiled, fastmath={"nnan", "nsz"})  # a missing point is an infinity here, never NaN
def _lengthen_windows(highs: Array, lows: Array, more: int) -> float:
    """Join each window's extremes with those of one `more` slots on. Return the widest range."""
    widest, later_highs, later_lows = 0.0, highs[more:], lows[more:]
    for k in range(len(later_highs)):
        high = later_highs[k] if later_highs[k] > highs[k] else highs[k]
        low = later_lows[k] if later_lows[k] < lows[k] else lows[k]
        highs[k], lows[k] = high, low
        widest = high - low if high - low > widest else widest
    return widest


@compiled
def widest_range(
    phase: Array, residue: Array, reach: Array, m: int, start: int, stop: int, tallies: Array
) -> tuple[float, float]:
    """Return the widest range of the windows that end in [start, stop), and a count of them.

    A window is m + 1 slots with no break, and its range is that of the points that are present.
    Only a window that has both of its end points is counted, since no other shows a whole tau.
    `tallies` may be empty.
    """
    widest, windows = 0.0, 0.0
    most = max(0, min(m + 1, stop - start))
    highs, lows = np.empty(most), np.empty(most)
    while stop > start:  # a segment at a time, from the last
        segment_start, earlier_stop = last_segment(reach, stop)
        first = max(start, segment_start + m)
        if first < stop:
            found = _widest_unbroken(phase, residue, m, first, stop, tallies, highs, lows)
            widest = max(widest, found)
            windows += _count_present_pairs(phase[first:stop], phase[first - m :])
        stop = earlier_stop
    return widest, windows


@summing
def _count_present_pairs(a: Array, b: Array) -> float:
    count = 0.0
    for k in range(len(a)):
        count += 0.0 if math.isnan(a[k]) | math.isnan(b[k]) else 1.0
    return count


@compiled
def _widest_unbroken(
    phase: Array,
    residue: Array,
    m: int,
    start: int,
    stop: int,
    tallies: Array,
    highs: Array,
    lows: Array,
) -> float:
    """Return the widest range of the windows that end in [start, stop). None may span a break.

    Up to m + 1 windows in a row have some slots in common, and each adds a few on the left and a
    few on the right (van Herk's method). `highs` and `lows` are room for the extremes on the left.
    Summed frequency is taken relative to a common point, so an offset or a step elsewhere costs no
    digits. Plain phase loses none as it is.
    """
    widest, has_residue = 0.0, len(residue) > 0
    for first in range(start, stop, m + 1):
        count = min(m + 1, stop - first)
        origin, origin_residue = (phase[first], residue[first]) if has_residue else (0.0, 0.0)
        high, low = -np.inf, np.inf
        if count <= m:
            high, low = extremes(phase, residue, first, first + count - m, first + 1, tallies)
        for k in range(count):
            # Unsigned, or numba would test for a negative index.
            j, place = np.uintp(first + count - 1 - k - m), np.uintp(count - 1 - k)
            x = (phase[j] - origin) + (residue[j] - origin_residue) if has_residue else phase[j]
            high, low = _widened(high, low, x, x)
            highs[place], lows[place] = high, low
        high, low = -np.inf, np.inf
        for k in range(count):
            j = np.uintp(first + k)
            x = (phase[j] - origin) + (residue[j] - origin_residue) if has_residue else phase[j]
            high, low = _widened(high, low, x, x)
            top, bottom = _widened(high, low, highs[k], lows[k])
            widest = top - bottom if top - bottom > widest else widest
    return widest


@compiled
def extremes(
    phase: Array, residue: Array, common: int, start: int, stop: int, tallies: Array
) -> tuple[float, float]:
    """Return the highest and lowest phase that is present in [start, stop).

    Summed frequency is taken relative to the point `common`, and plain phase as it is.
    """
    high, low, j, has_residue = -np.inf, np.inf, start, len(residue) > 0
    origin, origin_residue = (phase[common], residue[common]) if has_residue else (0.0, 0.0)
    while j < stop:
        x = (phase[j] - origin) + (residue[j] - origin_residue if has_residue else 0.0)
        if j % BLOCK == 0 and j + BLOCK < stop and len(tallies):
            block, block_origin = j // BLOCK, x if has_residue else 0.0
            top, bottom = block_origin + tallies[block, HIGH], block_origin + tallies[block, LOW]
            high, low = _widened(high, low, top, bottom)
            j += BLOCK
        else:
            high, low = _widened(high, low, x, x)
            j += 1
    return high, low


@compiled
def _widened(high: float, low: float, top: float, bottom: float) -> tuple[float, float]:
    """Return the range from `low` to `high`, widened to `top` and `bottom` unless they are NaN."""
    return top if top > high else high, bottom if bottom < low else low
