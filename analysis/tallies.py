"""The loops that keep a rolling statistic's sums by block of slots, and add up a window's.

A tally is a row of numbers for one kind of term and one whole block. It covers the terms that
end in that block. The loops know a kind of term by its `code`: an order, a lag m and a width.
"""

import math

import numpy as np

from .compiled import Array, compiled
from .kernels import SECOND, THIRD, add_running_squares, add_values, differences, sum_differences

BLOCK = 1024  # slots
COLUMNS = 4
RANGE_ORDER = 0  # in the code of a range of phase, which is no difference

_TOTAL, _TERMS = 0, 1  # the total is a sum of squares, or for ranges the widest
# For modified terms: the sum of the block's differences, and how many in a row end with it.
_SUM, _RUN = 2, 3
# For ranges: the block's highest and lowest phase, relative to its first point.
_HIGH, _LOW = 2, 3


@compiled
def update_tallies(
    phase: Array,
    residue: Array,
    reach: Array,
    codes: Array,
    changed: int,
    stop: int,
    tallies: Array,
) -> None:
    """Work out tallies[code, block] for each whole block from the one that holds `changed`."""
    for row in range(len(codes)):
        code, own = codes[row], tallies[row]
        for b in range(changed // BLOCK, stop // BLOCK):
            start, end = b * BLOCK, (b + 1) * BLOCK
            found = _scan(phase, residue, reach, code, start, end, own)
            own[b, _TOTAL], own[b, _TERMS], own[b, _SUM], own[b, _RUN] = found
            if code[0] == RANGE_ORDER:
                own[b, _HIGH], own[b, _LOW] = _extremes(phase, residue, start, start, end, own[:0])


@compiled
def add_tallies(
    phase: Array, residue: Array, reach: Array, code: Array, start: int, stop: int, tallies: Array
) -> tuple[float, float]:
    """Return the total and the count of the terms that end in [start, stop).

    The part blocks at either end are scanned afresh. Sums are only ever added, so what has left
    a window leaves no rounding error behind.
    """
    total, terms = 0.0, 0.0
    while start < stop:
        b = start // BLOCK
        end = min((b + 1) * BLOCK, stop)
        if end - start == BLOCK:
            more, more_terms = tallies[b, _TOTAL], tallies[b, _TERMS]
        else:
            more, more_terms = _scan(phase, residue, reach, code, start, end, tallies)[:2]
        total = max(total, more) if code[0] == RANGE_ORDER else total + more
        terms, start = terms + more_terms, end
    return total, terms


@compiled
def _scan(
    phase: Array, residue: Array, reach: Array, code: Array, start: int, stop: int, tallies: Array
) -> tuple[float, float, float, float]:
    """Return a tally of the terms that end in [start, stop), which lies within one block."""
    order, m, width = code[0], code[1], code[2]
    if order == RANGE_ORDER:
        total, terms = widest_range(phase, residue, reach, m, start, stop, tallies)
    elif width == 1:
        total, terms = sum_differences(phase, residue, reach, order, m, start, stop)
    else:
        return _scan_modified(phase, residue, reach, m, start, stop, tallies)
    return total, terms, 0.0, 0.0


@compiled
def _scan_modified(
    phase: Array, residue: Array, reach: Array, m: int, start: int, stop: int, tallies: Array
) -> tuple[float, float, float, float]:
    """Return the tally of terms that are each the sum of m second differences in a row.

    The first term of each run is added up afresh, and the others follow from it by third
    differences. So a huge step leaves no rounding error in a block that has no huge term.
    """
    b, unbroken = start // BLOCK, reach[:0]
    seconds, scratch = np.empty(stop - b * BLOCK), np.empty(BLOCK)
    differences(phase, residue, reach, SECOND, m, b * BLOCK, seconds)
    block_sum = add_values(seconds)
    run_start = b * BLOCK - (int(tallies[b - 1, _RUN]) if b else 0)
    squares, terms = 0.0, 0
    for run_stop in range(b * BLOCK if math.isnan(block_sum) else stop, stop + 1):
        if run_stop < stop and not math.isnan(seconds[run_stop - b * BLOCK]):
            continue
        first = max(start, run_start + m - 1)
        if first < run_stop:
            term = _first_term(phase, residue, unbroken, m, first, tallies, scratch)
            thirds = scratch[: run_stop - first - 1]
            differences(phase, residue, unbroken, THIRD, m, first + 1, thirds)
            squares += term * term + add_running_squares(term, thirds)[1]
            terms += run_stop - first
        if run_stop < stop:
            run_start = run_stop + 1
    return squares, float(terms), block_sum, float(stop - run_start)


@compiled
def _first_term(
    phase: Array, residue: Array, reach: Array, m: int, last: int, tallies: Array, scratch: Array
) -> float:
    """Return the sum of the m second differences that end with the one at `last`."""
    total, start = 0.0, last + 1 - m
    while start <= last:
        end = min((start // BLOCK + 1) * BLOCK, last + 1)
        if end - start == BLOCK and end <= last:
            total += tallies[start // BLOCK, _SUM]
        else:
            seconds = scratch[: end - start]
            differences(phase, residue, reach, SECOND, m, start, seconds)
            total += add_values(seconds)
        start = end
    return total


@compiled
def widest_range(
    phase: Array, residue: Array, reach: Array, m: int, start: int, stop: int, tallies: Array
) -> tuple[float, float]:
    """Return the widest range of the windows that end in [start, stop), and their count.

    A window is m + 1 points with no gap or break. Up to m + 1 windows in a row have some points
    in common, and each adds a few on the left and a few on the right (van Herk's method). Phase
    is taken relative to a common point, so an offset or a step elsewhere costs no digits.
    `tallies` may be empty.
    """
    start = max(start, m)
    most = max(0, min(m + 1, stop - start))
    highs, lows = np.empty(most), np.empty(most)
    widest, windows = 0.0, 0
    has_residue, has_reach = len(residue) > 0, len(reach) > 0
    for first in range(start, stop, m + 1):
        count = min(m + 1, stop - first)
        origin, origin_residue = phase[first], residue[first] if has_residue else 0.0
        high, low = -np.inf, np.inf
        if count <= m:
            high, low = _extremes(phase, residue, first, first + count - m, first + 1, tallies)
        for k in range(count):
            j, place = np.uintp(first + count - 1 - k - m), np.uintp(count - 1 - k)
            x = _sum(phase[j] - origin, residue[j] - origin_residue if has_residue else 0.0)
            high, low = max(high, x), min(low, x)
            highs[place], lows[place] = high, low
        high, low = -np.inf, np.inf
        for k in range(count):
            j = np.uintp(first + k)  # unsigned, or numba would test for a negative index
            x = _sum(phase[j] - origin, residue[j] - origin_residue if has_residue else 0.0)
            high, low = max(high, x), min(low, x)
            width = max(high, highs[k]) - min(low, lows[k])
            if width < np.inf and (not has_reach or reach[j] >= m):
                widest, windows = max(widest, width), windows + 1
    return widest, float(windows)


@compiled
def _extremes(
    phase: Array, residue: Array, origin: int, start: int, stop: int, tallies: Array
) -> tuple[float, float]:
    """Return the highest and lowest phase in [start, stop), relative to the point `origin`."""
    high, low, j = -np.inf, np.inf, start
    while j < stop:
        x = _sum(phase[j] - phase[origin], residue[j] - residue[origin] if len(residue) else 0.0)
        if j % BLOCK == 0 and j + BLOCK < stop and len(tallies):
            high = max(high, x + tallies[j // BLOCK, _HIGH])
            low = min(low, x + tallies[j // BLOCK, _LOW])
            j += BLOCK
        else:
            high, low, j = max(high, x), min(low, x), j + 1
    return high, low


@compiled
def _sum(phase: float, residue: float) -> float:
    """Return the sum, or infinity for a gap: `max` keeps an infinity, and may drop a NaN."""
    return np.inf if math.isnan(phase) else phase + residue
