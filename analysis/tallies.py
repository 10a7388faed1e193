"""The loops that keep a rolling statistic's sums by block of slots, and add up a window's.

A tally is a row of numbers for one kind of term and one whole block. It covers the terms that
end in that block. The loops know a kind of term by its `code`: an order, a lag m, a width, and
the fewest differences that it must have.
"""

import math

import numpy as np

from .compiled import Array, compiled
from .kernels import BLOCK, sum_differences
from .modified_terms import COUNT, SUM, add_differences, sum_in_segments

COLUMNS = 4
RANGE_ORDER = 0  # in the code of a range of phase, which is no difference

_TOTAL, _TERMS = 0, 1  # the total is a sum of squares, or for ranges the widest
# For ranges: the block's highest and lowest phase, as `_extremes` gives them from its first point.
# Modified terms use the same two columns as `SUM` and `COUNT`.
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
    scratch = np.empty(BLOCK)
    for row in range(len(codes)):
        code, own = codes[row], tallies[row]
        order, m, width = code[0], code[1], code[2]
        for b in range(changed // BLOCK, stop // BLOCK):
            start, end = b * BLOCK, (b + 1) * BLOCK
            own[b, _TOTAL], own[b, _TERMS] = _scan(phase, residue, reach, code, start, end, own)
            if order == RANGE_ORDER:
                own[b, _HIGH], own[b, _LOW] = _extremes(phase, residue, start, start, end, own[:0])
            elif width > BLOCK:  # no narrower term takes a whole block from its tally
                found = add_differences(phase, residue, m, start, end, own, scratch)
                own[b, SUM], own[b, COUNT] = found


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
            more, more_terms = _scan(phase, residue, reach, code, start, end, tallies)
        total = max(total, more) if code[0] == RANGE_ORDER else total + more
        terms, start = terms + more_terms, end
    return total, terms


@compiled
def _scan(
    phase: Array, residue: Array, reach: Array, code: Array, start: int, stop: int, tallies: Array
) -> tuple[float, float]:
    """Return the total and the count of the terms that end in [start, stop), within one block.

    Each scan starts afresh. So a huge step leaves no rounding error in a block with no huge term.
    """
    order, m, width, fewest = code[0], code[1], code[2], code[3]
    if order == RANGE_ORDER:
        return widest_range(phase, residue, reach, m, start, stop, tallies)
    if width == 1:
        return sum_differences(phase, residue, reach, order, m, start, stop)
    return sum_in_segments(phase, residue, reach, m, fewest, start, stop, tallies)


@compiled
def widest_range(
    phase: Array, residue: Array, reach: Array, m: int, start: int, stop: int, tallies: Array
) -> tuple[float, float]:
    """Return the widest range of the windows that end in [start, stop), and a count of them.

    A window is m + 1 slots with no break, and its range is that of the points that are present.
    Only a window that has both of its end points is counted, since no other shows a whole tau.

    Up to m + 1 windows in a row have some slots in common, and each adds a few on the left and a
    few on the right (van Herk's method). Summed frequency is taken relative to a common point, so
    an offset or a step elsewhere costs no digits. Plain phase loses none as it is. `tallies` may
    be empty.
    """
    start = max(start, m)
    most = max(0, min(m + 1, stop - start))
    highs, lows = np.empty(most), np.empty(most)
    widest, windows = 0.0, 0
    has_residue, has_reach = len(residue) > 0, len(reach) > 0
    for first in range(start, stop, m + 1):
        count = min(m + 1, stop - first)
        origin, origin_residue = (phase[first], residue[first]) if has_residue else (0.0, 0.0)
        high, low = -np.inf, np.inf
        if count <= m:
            high, low = _extremes(phase, residue, first, first + count - m, first + 1, tallies)
        for k in range(count):
            j, place = np.uintp(first + count - 1 - k - m), np.uintp(count - 1 - k)
            x = (phase[j] - origin) + (residue[j] - origin_residue if has_residue else 0.0)
            high, low = _widened(high, low, x, x)
            highs[place], lows[place] = high, low
        high, low = -np.inf, np.inf
        for k in range(count):
            j = np.uintp(first + k)  # unsigned, or numba would test for a negative index
            x = (phase[j] - origin) + (residue[j] - origin_residue if has_residue else 0.0)
            high, low = _widened(high, low, x, x)
            if not has_reach or reach[j] >= m:
                top, bottom = _widened(high, low, highs[k], lows[k])
                widest = max(widest, top - bottom)
                windows += not math.isnan(x + phase[np.uintp(first + k - m)])
    return widest, float(windows)


@compiled
def _extremes(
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
            top, bottom = block_origin + tallies[block, _HIGH], block_origin + tallies[block, _LOW]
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
