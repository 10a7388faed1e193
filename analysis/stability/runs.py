"""The runs of a span's points that have no gap, down to single points."""

import math

import numpy as np

from ..compiled import Array, compiled
from ..span import Span


def runs_of(span: Span) -> tuple[Array, Array]:
    """Return the start and the stop of each run, counted from the span's first point."""
    if span.is_whole:
        return np.array([0]), np.array([span.points])
    own = slice(span.first, span.stop)
    # Summed frequency is only held through missing readings, so a single point of it is no run.
    arguments = span.phase[own], span.reach[own], 1 + span.integrated
    found = np.empty((2, _find_runs(*arguments, np.empty((2, 0), np.int64))), np.int64)
    _find_runs(*arguments, found)
    return found[0], found[1]


@compiled
def _find_runs(phase: Array, reach: Array, fewest: int, found: Array) -> int:
    """Return the number of runs of `fewest` points or more. Fill `found` with their ends."""
    count, start = 0, 0
    for j in range(len(phase) + 1):
        is_missing = j == len(phase) or math.isnan(phase[j])
        if is_missing or (len(reach) and reach[j] == 0):
            if j - start >= fewest:
                if count < found.shape[1]:
                    found[0, count], found[1, count] = start, j
                count += 1
            start = j + is_missing
    return count
