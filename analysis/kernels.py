"""The compiled loops that store a record as phase, and sum its squared differences.

`Span` describes the arrays `phase`, `residue` and `reach`.
"""

import math

import numpy as np

from .compiled import Array, compiled, summing

_LONGEST_REACH = 2**31 - 2
BLOCK = 1024  # slots at a time, whose differences stay in the fastest cache
_CACHED_SLOTS = 2 * BLOCK  # these stay in the cache while each lag takes its turn
# Orders of differences. For each plain int, numba would compile the callee once more.
SECOND, THIRD = np.int64(2), np.int64(3)


@compiled
def two_sum(a: float, b: float) -> tuple[float, float]:
    """Return a + b, and exactly what rounding took from it."""
    total = a + b
    b_rounded = total - a
    return total, (a - (total - b_rounded)) + (b - b_rounded)


@compiled
def lay_out(
    values: Array, breaks: Array, start: int, phase: Array, residue: Array, reach: Array
) -> None:
    """Write the values of consecutive slots from `start`. With a `residue`, integrate them."""
    for k in range(len(values)):
        j = start + k
        reach[j] = 0 if breaks[k] else min(reach[j - 1] + 1, _LONGEST_REACH)
        if len(residue) == 0:
            phase[j] = values[k]
        elif math.isnan(values[k]):
            phase[j], residue[j], reach[j] = phase[j - 1], residue[j - 1], 0
        else:
            total, error = two_sum(phase[j - 1], values[k])
            phase[j], residue[j] = two_sum(total, residue[j - 1] + error)
            reach[j] = max(reach[j], 1)


@compiled
def integrate(
    values: Array, offset: float, bound: float, phase: Array, residue: Array, reach: Array
) -> float:
    """Fill `phase` with the running sum of the values less `offset`, and return its largest size.

    `bound` is no less than the sum of the values' sizes. Each value is split into a coarse part,
    with so few digits that their sums are exact, and a tiny rest. So each point is rounded only
    once. `residue` and `reach` are filled too, unless they are empty. This is quicker than
    `lay_out`, but it cannot go on from an earlier call.
    """
    huge = 1.5 * 2.0 ** math.frexp(4 * bound)[1]  # adding it rounds a number to the coarse grid
    coarse_offset = (offset + huge) - huge
    fine_offset = offset - coarse_offset
    coarse_total, fine_total, largest, back = 0.0, 0.0, 0.0, 0
    phase[0] = 0.0
    for k in range(len(values)):
        is_missing = math.isnan(values[k])
        if not is_missing:
            coarse = (values[k] + huge) - huge
            coarse_total += coarse - coarse_offset
            fine_total += (values[k] - coarse) - fine_offset
        j = np.uintp(k + 1)  # unsigned, or numba would test for a negative index
        phase[j] = rounded = coarse_total + fine_total
        if abs(rounded) > largest:
            largest = abs(rounded)
        if len(residue):
            residue[j] = (coarse_total - rounded) + fine_total
        if len(reach):
            back = 0 if is_missing else min(back + 1, _LONGEST_REACH)
            reach[j] = back
    return largest


@compiled
def _higher_difference(order: int, last: float, middle: float, first: float) -> float:
    """Return the difference of this order that ends with the last of three first differences."""
    second = last - middle
    return last if order == 1 else second if order == 2 else second - (middle - first)


@compiled
def _two_part_difference(order: int, highs: tuple[float, ...], lows: tuple[float, ...]) -> float:
    """Return a difference of four points, the last first, each given as a high and a low part."""
    last, last_error = two_sum(highs[0], -highs[1])
    middle, middle_error = two_sum(highs[1], -highs[2])
    first, first_error = two_sum(highs[2], -highs[3])
    rest = _higher_difference(order, last_error, middle_error, first_error)
    rest += _higher_difference(order, lows[0] - lows[1], lows[1] - lows[2], lows[2] - lows[3])
    return _higher_difference(order, last, middle, first) + rest


@compiled
def _is_unbroken(reach: Array, first: int, stop: int) -> bool:
    """Return whether the points in [first, stop) have no break between them."""
    return len(reach) == 0 or reach[stop - 1] >= stop - 1 - first


@compiled
def last_segment(reach: Array, stop: int) -> tuple[int, int]:
    """Return where the last segment before `stop` begins, and a `stop` for the one before it."""
    last = stop - 1
    back = min(reach[last], last) if len(reach) else last
    # Segments of frequency readings share the point between them.
    return last - back, stop - max(back, 1)


@compiled
def differences(
    phase: Array, residue: Array, reach: Array, order: int, m: int, start: int, out: Array
) -> None:
    """Fill `out` with the differences of order 1 to 3 at lag m that end at `start` and after.

    One that cannot be formed is NaN.

    Neighbours are subtracted first, so an offset costs no digits.
    """
    early = min(max(order * m - start, 0), len(out))
    out[:early] = np.nan
    if early == len(out):
        return
    out, start = out[early:], start + early
    lag2, lag3 = min(order, 2) * m, order * m
    a, b, c, d = phase[start:], phase[start - m :], phase[start - lag2 :], phase[start - lag3 :]
    if len(residue) == 0:
        for k in range(len(out)):
            out[k] = _higher_difference(order, a[k] - b[k], b[k] - c[k], c[k] - d[k])
    else:
        p, q = residue[start:], residue[start - m :]
        r, s = residue[start - lag2 :], residue[start - lag3 :]
        for k in range(len(out)):
            out[k] = _two_part_difference(order, (a[k], b[k], c[k], d[k]), (p[k], q[k], r[k], s[k]))
    if not _is_unbroken(reach, start - lag3, start + len(out)):
        back = reach[start:]
        for k in range(len(out)):
            out[k] = out[k] if back[k] >= lag3 else np.nan


@compiled
def pick_differences(
    phase: Array, residue: Array, reach: Array, order: int, m: int, start: int, out: Array
) -> None:
    """Fill `out` as `differences` does, but with every mth difference."""
    for k in range(len(out)):
        j = start + k * m
        a, b, c, d = j, j - m, j - min(order, 2) * m, j - order * m
        if len(reach) and reach[j] < order * m:
            out[k] = np.nan
        elif len(residue) == 0:
            out[k] = _higher_difference(
                order, phase[a] - phase[b], phase[b] - phase[c], phase[c] - phase[d]
            )
        else:
            highs = phase[a], phase[b], phase[c], phase[d]
            out[k] = _two_part_difference(
                order, highs, (residue[a], residue[b], residue[c], residue[d])
            )


@summing
def add_present(values: Array) -> tuple[float, float]:
    """Return the sum of the values that are not NaN, and their count."""
    total, count = 0.0, 0.0
    for k in range(len(values)):
        present = values[k] == values[k]
        total += values[k] if present else 0.0
        count += 1.0 if present else 0.0
    return total, count


@summing
def add_squares(terms: Array) -> tuple[float, float]:
    """Return the sum of the squares of the terms that are not NaN, and their count."""
    squares, count = 0.0, 0.0
    for k in range(len(terms)):
        present = terms[k] == terms[k]
        squares += terms[k] * terms[k] if present else 0.0
        count += 1.0 if present else 0.0
    return squares, count


@compiled
def second_difference(a: float, b: float, c: float) -> float:
    """Return a - 2b + c. Neighbours are subtracted first, so an offset costs no digits."""
    return (a - b) - (b - c)


@summing
def _add_second_differences(phase: Array, residue: Array, m: int, start: int, stop: int) -> float:
    """Return the sum of squares of those that end in [start, stop), or NaN if one is missing."""
    squares, a, b, c = 0.0, phase[start:stop], phase[start - m :], phase[start - 2 * m :]
    if len(residue) == 0:
        for k in range(len(a)):
            term = second_difference(a[k], b[k], c[k])
            squares += term * term
    else:
        p, q, r = residue[start:], residue[start - m :], residue[start - 2 * m :]
        for k in range(len(a)):
            term = _two_part_difference(SECOND, (a[k], b[k], c[k], 0.0), (p[k], q[k], r[k], 0.0))
            squares += term * term
    return squares


@compiled
def sum_differences(
    phase: Array, residue: Array, reach: Array, order: int, m: int, start: int, stop: int
) -> tuple[float, float]:
    """Return the sum of squares and the count of the differences that end in [start, stop)."""
    squares, terms = 0.0, 0.0
    is_second = order == 2 and 2 * m <= start < stop
    if is_second and _is_unbroken(reach, start - 2 * m, stop):  # the usual case, in one pass
        whole = _add_second_differences(phase, residue, m, start, stop)
        if not math.isnan(whole):
            return whole, float(stop - start)
    chunk = np.empty(BLOCK)
    for first in range(start, stop, BLOCK):
        out = chunk[: min(BLOCK, stop - first)]
        differences(phase, residue, reach, order, m, first, out)
        more_squares, more_terms = add_squares(out)
        squares, terms = squares + more_squares, terms + more_terms
    return squares, terms


@compiled
def sum_at_lags(
    phase: Array, residue: Array, reach: Array, order: int, lags: Array, first: int, stop: int
) -> Array:
    """Return `sum_differences` at each lag, as rows, for the points from `first` up to `stop`.

    All lags take their turn on a few thousand slots, which so come from memory only once.
    """
    sums = np.zeros((len(lags), 2))
    for piece in range(first, stop, _CACHED_SLOTS):
        end = min(piece + _CACHED_SLOTS, stop)
        for row, m in enumerate(lags):
            begin = max(piece, first + order * m)
            if begin < end:
                squares, terms = sum_differences(phase, residue, reach, order, m, begin, end)
                sums[row, 0] += squares
                sums[row, 1] += terms
    return sums


@compiled
def find_stretches(phase: Array, reach: Array, first: int, stop: int, found: Array) -> int:
    """Return the number of runs of two or more points with no gap or break.

    The start and stop of each go into a row of `found`, as far as it has room.
    """
    count, start = 0, first
    for j in range(first, stop + 1):
        missing = j == stop or math.isnan(phase[j])
        # Segments of frequency readings share the point between them.
        if missing or (len(reach) and reach[j] < j - start):
            if j - start > 1:
                if count < len(found):
                    found[count, 0], found[count, 1] = start, j
                count += 1
            start = j + 1 if missing else j - reach[j]
    return count
