"""The compiled loops that sum the terms of MDEV and TDEV, also through missing samples.

A term lies within one segment, and has m second differences in a row. It is kept if at least
`fewest` of them exist, and is then m times their mean. With none missing, that is their sum.
"""

import math
from functools import partial

import numpy as np

from .compiled import Array, compiled
from .kernels import BLOCK, SECOND, THIRD, add_present, differences, last_segment, second_difference

# The columns of a tally that hold the sum and the count of its block's second differences.
SUM, COUNT = 2, 3

# A running sum is added up afresh once its earlier squares exceed its own by this factor. Its
# rounding error then stays near 1e-12 of its value.
_STALE_SQUARES = 1e8
_STEPS = 256  # at a time: so few that the next come from memory while these are added up


@compiled
def sum_in_stretches(
    phase: Array, residue: Array, stretches: Array, lags: Array, no_tallies: Array
) -> Array:
    """Return the sum of squares and the count of the terms within these stretches, for each lag.

    The lags take turns on each block of slots, which so comes from memory only once.
    """
    sums, totals, scratch = np.zeros((len(lags), 2)), np.empty(len(lags)), np.empty(BLOCK)
    for start, stop in stretches:
        for block in range(start, stop, BLOCK):
            end = min(block + BLOCK, stop)
            for row, m in enumerate(lags):
                first = start + 3 * m - 1  # where the first term ends
                if first >= end:
                    continue
                if first >= block:
                    totals[row], _ = add_differences(
                        phase, residue, m, first + 1 - m, first + 1, no_tallies, scratch
                    )
                    sums[row, 0] += totals[row] ** 2
                    sums[row, 1] += stop - first
                steps = scratch[: end - max(block, first + 1)]
                _fill_steps(phase, residue, m, end - len(steps), steps)
                totals[row], squares, _ = _add_running_squares(totals[row], steps, np.int64(0))
                sums[row, 0] += squares
    return sums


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
        segment_start, earlier_stop = last_segment(reach, stop)
        first = max(start, segment_start + 3 * m - 1)
        if first < stop:
            more, more_terms = _sum_unbroken(
                phase, residue, m, fewest, first, stop, tallies, scratch
            )
            squares, terms = squares + more, terms + more_terms
        stop = earlier_stop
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
    for first in range(start + 1, stop, _STEPS):
        steps = scratch[: min(_STEPS, stop - first)]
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
            leaving = _second_difference_at(phase, m, j - m)
            if not math.isnan(entering):
                total, count = total + entering, count + 1
            elif not math.isnan(leaving):
                total, count = total - leaving, count - 1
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


@partial(compiled, fastmath={"contract"})  # doubling is exact, so this changes no result
def _fill_steps(phase: Array, residue: Array, m: int, start: int, out: Array) -> None:
    """Fill `out` with the change of the running sum at `start` and after.

    It is 0 where a point is missing that the entering and the leaving difference share, and NaN
    where another one is.
    """
    if len(residue):  # summed frequency has breaks, but no missing points
        differences(phase, residue, _no_reach(out), THIRD, m, start, out)
        return
    a, b, c, d = phase[start:], phase[start - m :], phase[start - 2 * m :], phase[start - 3 * m :]
    for k in range(len(out)):
        shared = b[k] - c[k]
        step = ((a[k] - b[k]) - 2 * shared) + (c[k] - d[k])
        out[k] = 0.0 if math.isnan(shared) else step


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
