"""The loops that keep a rolling statistic's sums by block of slots, and add up a window's.

A tally is a row of numbers for one kind of term and one whole block. It covers the terms that
end in that block. The loops know a kind of term by its `code`: an order, a lag m, a width, and
the fewest differences that it must have.
"""

import numpy as np

from .compiled import Array, compiled
from .kernels import BLOCK, sum_differences
from .modified_terms import COUNT, SUM, add_differences, sum_in_segments
from .ranges import HIGH, LOW, extremes, widest_range

COLUMNS = 4
RANGE_ORDER = 0  # in the code of a range of phase, which is no difference

_TOTAL, _TERMS = 0, 1  # the total is a sum of squares, or for ranges the widest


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
                own[b, HIGH], own[b, LOW] = extremes(phase, residue, start, start, end, own[:0])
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
