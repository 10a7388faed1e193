"""The compiled loops. They check no bounds: `Record` and its readers keep indices valid."""

import math
from collections.abc import Callable
from typing import Any

import numba
from numpy.typing import NDArray

Array = NDArray[Any]

_LONGEST_REACH = 2**31 - 2

# Columns of a tally: a block's results, and the state of the moving sum where the block begins.
SQUARES, TERMS, _MOVING, _MOVING_ERROR, _RUN = range(5)
TALLY_COLUMNS = 5


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:  # no writable folder for the cache
        return numba.njit(nogil=True)(function)


@_compiled
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """a + b, and exactly what rounding took from it."""
    total = a + b
    b_rounded = total - a
    return total, (a - (total - b_rounded)) + (b - b_rounded)


@_compiled
def lay_out(
    values: Array, breaks: Array, start: int, phase: Array, residue: Array, reach: Array
) -> None:
    """Write consecutive slots from `start`. With a `residue`, the values are integrated."""
    for k in range(len(values)):
        j = start + k
        reach[j] = 0 if breaks[k] else min(reach[j - 1] + 1, _LONGEST_REACH)
        if len(residue) == 0:
            phase[j] = values[k]
        elif math.isnan(values[k]):
            phase[j], residue[j], reach[j] = phase[j - 1], residue[j - 1], 0
        else:
            total, error = _two_sum(phase[j - 1], values[k])
            phase[j], residue[j] = _two_sum(total, residue[j - 1] + error)
            reach[j] = max(reach[j], 1)


@_compiled
def _second_difference(phase: Array, residue: Array, j: int, m: int) -> float:
    later, later_error = _two_sum(phase[j], -phase[j - m])
    earlier, earlier_error = _two_sum(phase[j - m], -phase[j - 2 * m])
    if len(residue) == 0:
        return later - earlier
    rest = (residue[j] - residue[j - m]) - (residue[j - m] - residue[j - 2 * m])
    return (later - earlier) + ((later_error - earlier_error) + rest)


@_compiled
def _scan(
    phase: Array,
    residue: Array,
    reach: Array,
    m: int,
    width: int,
    start: int,
    first_counted: int,
    stop: int,
    tally: Array,
) -> tuple[float, float, float, float, float]:
    """Sum the squared terms that end in [first_counted, stop), going on from `start`.

    A term is `width` consecutive second differences at lag m, added up: one for the Allan
    variance, m for the modified one. The moving sum is compensated, so that a huge step
    leaves nothing behind in it.
    """
    squares, terms = 0.0, 0.0
    moving, moving_error, run = tally[_MOVING], tally[_MOVING_ERROR], tally[_RUN]
    for j in range(start, stop):
        term = math.nan
        if j >= 2 * m and reach[j] >= 2 * m:
            term = _second_difference(phase, residue, j, m)
        if math.isnan(term):
            moving, moving_error, run = 0.0, 0.0, 0.0
            continue
        if width > 1:
            moving, error = _two_sum(moving, term)
            moving_error += error
            run += 1
            if run > width:
                leaving = _second_difference(phase, residue, j - width, m)
                moving, error = _two_sum(moving, -leaving)
                moving_error += error
            elif run < width:
                continue
            term = moving + moving_error
        if j >= first_counted:
            squares += term * term
            terms += 1
    return squares, terms, moving, moving_error, run


@_compiled
def tally_blocks(
    phase: Array,
    residue: Array,
    reach: Array,
    filters: Array,
    block: int,
    changed: int,
    stop: int,
    tallies: Array,
) -> None:
    """Bring tallies[filter, block] up to date, from the block that holds index `changed`."""
    for f in range(len(filters)):
        for b in range(changed // block, (stop - 1) // block + 1):
            here, following = tallies[f, b], tallies[f, b + 1]
            start, end = b * block, min((b + 1) * block, stop)
            sums = _scan(
                phase, residue, reach, filters[f, 0], filters[f, 1], start, start, end, here
            )
            here[SQUARES], here[TERMS] = sums[:2]
            following[_MOVING], following[_MOVING_ERROR], following[_RUN] = sums[2:]


@_compiled
def sum_from(
    phase: Array,
    residue: Array,
    reach: Array,
    m: int,
    width: int,
    block: int,
    first_end: int,
    stop: int,
    tallies: Array,
) -> tuple[float, float]:
    """The squares and the count of the terms that end in [first_end, stop).

    Sums are only ever added, so what has left a window leaves no rounding error behind.
    """
    b = first_end // block
    end = min((b + 1) * block, stop)
    cut = _scan(phase, residue, reach, m, width, b * block, first_end, end, tallies[b])
    squares, terms = cut[:2]
    for later in range(b + 1, (stop - 1) // block + 1):
        squares += tallies[later, SQUARES]
        terms += tallies[later, TERMS]
    return squares, terms
