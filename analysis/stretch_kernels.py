"""The loops of the statistics that need unbroken stretches of phase.

Most return a sum of squares and a number of terms. The costliest does one `part` of `parts`.
"""

import numpy as np

from .compiled import Array, compiled, summing


@compiled
def level(phase: Array, residue: Array, stretches: Array, first: int, flat: Array) -> None:
    """Write the phase over the zeros in `flat`, each stretch from zero and less its slope."""
    for start, stop in stretches:
        slope = (phase[stop - 1] - phase[start]) / (stop - 1 - start)
        for j in range(start + 1, stop):
            step = (phase[j] - phase[j - 1]) - slope
            if len(residue):
                step += residue[j] - residue[j - 1]
            flat[j - first] = flat[j - 1 - first] + step


@compiled
def sum_total(x: Array, stretches: Array, m: int) -> tuple[float, float]:
    """Sum TOTVAR's terms: second differences about each inner point, with the ends extended.

    The extension is by odd reflection.
    """
    squares, terms = 0.0, 0.0
    for start, stop in stretches:
        if stop - start <= 2 * m:
            continue
        s, last = x[start:stop], stop - start - 1
        for i in range(1, last):
            before = s[i - m] if i >= m else 2 * s[0] - s[m - i]
            after = s[i + m] if i + m <= last else 2 * s[last] - s[2 * last - i - m]
            squares += ((after - s[i]) - (s[i] - before)) ** 2
        terms += last - 1
    return squares, terms


@summing
def _add_third_differences(running: Array, m: int, count: int) -> float:
    b, c, d = running[m:], running[2 * m :], running[3 * m :]
    squares = 0.0
    for j in range(count):
        squares += (d[j] - running[j] + 3 * (b[j] - c[j])) ** 2
    return squares


@compiled
def sum_reflected(
    x: Array, stretches: Array, m: int, of_steps: bool, part: int, parts: int
) -> tuple[float, float]:
    """Sum MTOTVAR's terms, or with `of_steps` HTOTVAR's.

    Each 3m values lose their slope, are extended by even reflection, and give the mean of 6m
    squared second differences of sums of m. That is a third difference of their running sum.
    """
    size, half = 3 * m, 3 * m // 2
    running = np.zeros(3 * size + 1)
    left, middle, right = (
        running[:size][::-1],
        running[size : 2 * size + 1],
        running[2 * size + 1 :],
    )
    squares, terms = 0.0, 0.0
    for start, stop in stretches:
        if stop - start < size + of_steps:
            continue
        values = x[start + 1 : stop] - x[start : stop - 1] if of_steps else x[start:stop]
        for i in range(part, len(values) - size + 1, parts):
            window, total = values[i : i + size], 0.0
            for k in range(size):
                total += window[k] - window[0]
                middle[k + 1] = total
            slope = (total - middle[size - half] - middle[half]) / (half * (size - half))
            for k in range(size + 1):
                middle[k] -= slope * (0.5 * k * (k - 1))
            for k in range(size):
                left[k] = -middle[k + 1]
                right[k] = 2 * middle[size] - middle[size - 1 - k]
            squares += _add_third_differences(running, m, 2 * size) / (2 * size)
            terms += 1
    return squares, terms


@summing
def _add_theo_terms(s: Array, m: int, k: int) -> float:
    b, c, d = s[k:], s[m - k :], s[m:]
    squares = 0.0
    for i in range(len(d)):
        squares += ((s[i] - b[i]) + (d[i] - c[i])) ** 2
    return squares


@compiled
def sum_theo(x: Array, stretches: Array, m: int) -> float:
    """Return the sum of Theo1's squared terms, each weighted by 1/k, one term at a time."""
    squares = 0.0
    for start, stop in stretches:
        if stop - start > m:
            for k in range(1, m // 2 + 1):
                squares += _add_theo_terms(x[start:stop], m, k) / k
    return squares


@summing
def add_edge_products(rows: Array, m: int, first: int, stop: int) -> float:
    """Return the sum of x[j] x[j + m - 2k] / k, for first <= j < k < stop and each row x."""
    total = 0.0
    for row in range(len(rows)):
        for k in range(first + 1, stop):
            a, b, products = rows[row, first:k], rows[row, first + m - 2 * k :], 0.0
            for j in range(len(a)):
                products += a[j] * b[j]
            total += products / k
    return total


@compiled
def sum_parabolic(x: Array, stretches: Array, m: int) -> tuple[float, float]:
    """Sum PVAR's terms: differences of the least-squares slopes of two sets of m points."""
    centre = (m - 1) / 2
    squares, terms = 0.0, 0.0
    for start, stop in stretches:
        for first in range(start, stop - 2 * m, m):  # afresh each m, so that no error builds up
            plain, weighted = 0.0, 0.0
            for k in range(m):
                change = x[first + k] - x[first + k + m]
                plain, weighted = plain + change, weighted + (centre - k) * change
            for i in range(first, min(first + m, stop - 2 * m)):
                squares, terms = squares + weighted * weighted, terms + 1
                leaving, entering = x[i] - x[i + m], x[i + m] - x[i + 2 * m]
                weighted += plain - (centre + 1) * leaving - centre * entering
                plain += entering - leaving
    return squares, terms
