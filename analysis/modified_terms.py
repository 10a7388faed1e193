"""The compiled loops that sum the terms of MDEV and TDEV, also through missing samples.

A term lies within one segment, and has m second differences in a row. It is kept if at least
`fewest` of them exist, and is then m times their mean. With none missing, that is their sum.
"""

import math
from functools import partial

import numpy as np

from .compiled import Array, compiled
from .kernels import BLOCK, SECOND, THIRD, add_present, differences, second_difference

# The columns of a tally that hold the sum and the count of its block's second differences.
SUM, COUNT = 2, 3

# A running sum is added up afresh once its earlier squares exceed its own by this factor. Its
# rounding error then stays near 1e-12 of its value.
_STALE_SQUARES = 1e8


@compiled
def sum_in_stretches(
    phase: Array, residue: Array, stretches: Array, m: int, no_tallies: Array
) -> tuple[float, float]:
    """Return the sum of squares and the count of the terms that lie within these stretches."""
    squares, terms, scratch = 0.0, 0.0, np.empty(BLOCK)
    for start, stop in stretches:
        first = start + 3 * m - 1
        if first < stop:
            more, more_terms = _sum_unbroken(phase, residue, m, m, first, stop, no_tallies, scratch)
            squares, terms = squares + more, terms + more_terms
    return squares, terms


@compiled
def sum_in_segments(
    phase: Array,
    residue: Array,
    reach: Array,
    m: int,
    fewest: int,
    start: int,
    stop: int,
    tallies: Array,
) -> tuple[float, float]:
    """Return the sum of squares and the count of the kept terms that end in [start, stop).

    `tallies` may be empty.
    """
    squares, terms, scratch = 0.0, 0.0, np.empty(BLOCK)
    while stop > start:  # a segment at a time, from the last
        last = stop - 1
        back = min(reach[last], last) if len(reach) else last
        first = max(start, last - back + 3 * m - 1)
        if first < stop:
            more, more_terms = _sum_unbroken(
                phase, residue, m, fewest, first, stop, tallies, scratch
            )
            squares, terms = squares + more, terms + more_terms
        stop -= max(back, 1)  # segments of frequency readings share the point between them
    return squares, terms


@compiled
def add_differences(
    phase: Array, residue: Array, m: int, start: int, stop: int, tallies: Array, scratch: Array
) -> tuple[float, float]:
    """Return the sum and the count of the second differences that end in [start, stop).

    Breaks are ignored. Whole blocks before the last are taken from `tallies`, if there are any.
    """
    total, count, unbroken = 0.0, 0.0, _no_reach(scratch)
    while start < stop:
        block = start // BLOCK
        end = min((block + 1) * BLOCK, stop)
        if end - start == BLOCK and end < stop and len(tallies):
            more, more_count = tallies[block, SUM], tallies[block, COUNT]
        else:
            seconds = scratch[: end - start]
            differences(phase, residue, unbroken, SECOND, m, start, seconds)
            more, more_count = add_present(seconds)
        total, count, start = total + more, count + more_count, end
    return total, count


@compiled
def _sum_unbroken(
    phase: Array,
    residue: Array,
    m: int,
    fewest: int,
    start: int,
    stop: int,
    tallies: Array,
    scratch: Array,
) -> tuple[float, float]:
    """Return the sum of squares and the count of the kept terms that end in [start, stop).

    None of them may span a break. From one term to the next, one difference enters the running
    sum and one leaves it. A run of terms with the same count is scaled once.
    """
    total, count = add_differences(phase, residue, m, start + 1 - m, start + 1, tallies, scratch)
    if count + (stop - start - 1) < fewest:
        return 0.0, 0.0
    squares, terms, dropped_squares = 0.0, 0.0, 0.0
    run_start, run_squares = start, total * total
    for first in range(start + 1, stop, BLOCK):
        steps = scratch[: min(BLOCK, stop - first)]
        _fill_steps(phase, residue, m, first, steps)
        k = np.int64(0)  # for a plain 0, numba would compile the callee once more
        while k < len(steps):
            if not math.isnan(steps[np.uintp(k)]):
                total, more, k = _add_running_squares(total, steps, k)
                run_squares += more
                continue
            j, k = first + k, k + 1
            if count >= fewest:
                squares += run_squares * (m / count) ** 2
                terms += j - run_start
            else:
                dropped_squares += run_squares
            entering = _second_difference_at(phase, m, j)
            if math.isnan(entering):
                total, count = total - _second_difference_at(phase, m, j - m), count - 1
            else:
                total, count = total + entering, count + 1
            # A huge difference that was only in dropped terms must leave no rounding error.
            if count >= fewest and dropped_squares > _STALE_SQUARES * total * total:
                spare = np.empty(BLOCK)
                total, count = add_differences(phase, residue, m, j + 1 - m, j + 1, tallies, spare)
                dropped_squares = 0.0
            run_start, run_squares = j, total * total
    if count >= fewest:
        squares += run_squares * (m / count) ** 2
        terms += stop - run_start
    return squares, terms


@compiled
def _fill_steps(phase: Array, residue: Array, m: int, start: int, out: Array) -> None:
    """Fill `out` with the change of the running sum at `start` and after.

    It is NaN where only one of the entering and the leaving difference exists.
    """
    if len(residue):  # summed frequency has breaks, but no missing points
        differences(phase, residue, _no_reach(out), THIRD, m, start, out)
        return
    a, b, c, d = phase[start:], phase[start - m :], phase[start - 2 * m :], phase[start - 3 * m :]
    for k in range(len(out)):
        entering, leaving = second_difference(a[k], b[k], c[k]), second_difference(b[k], c[k], d[k])
        out[k] = 0.0 if math.isnan(entering) & math.isnan(leaving) else entering - leaving


@compiled
def _no_reach(array: Array) -> Array:
    """Return an empty `reach`. It is a view of `array`, which is quicker than a new array."""
    return array[:0].view(np.int32)


@partial(compiled, inline="always")
def _second_difference_at(phase: Array, m: int, j: int) -> float:
    # Unsigned, or numba would test for a negative index.
    return second_difference(phase[np.uintp(j)], phase[np.uintp(j - m)], phase[np.uintp(j - 2 * m)])


@partial(compiled, fastmath={"contract"})  # a square may be added in the same instruction
def _add_running_squares(total: float, steps: Array, k: int) -> tuple[float, float, int]:
    """Add the steps from index k to the total, up to the first NaN or the end.

    Return the total, the sum of its squares after each step, and the index where it stopped.
    Steps are taken four at a time, so that few additions have to wait for the one before.
    """
    first_squares = second_squares = third_squares = squares = 0.0
    for _ in range((len(steps) - k) // 4):
        one = steps[np.uintp(k)]
        two = one + steps[np.uintp(k + 1)]
        three = two + steps[np.uintp(k + 2)]
        four = three + steps[np.uintp(k + 3)]
        if math.isnan(four):
            break
        first_squares += (total + one) * (total + one)
        second_squares += (total + two) * (total + two)
        third_squares += (total + three) * (total + three)
        total += four
        squares += total * total
        k += 4
    squares += first_squares + second_squares + third_squares
    while k < len(steps):
        step = steps[np.uintp(k)]
        if math.isnan(step):
            break
        total += step
        squares += total**2
        k += 1
    return total, squares, k
