"""Decimation for plots: fewer points that draw the same picture, whatever trend is removed later.

Each point that is kept is a real one. It also carries sums over those that were dropped since the
point before it, so that thinned points can be counted, fitted, and thinned again.
"""

import numpy as np

from ..model.samples import JOINED, SET_ASIDE
from .compiled import Array

USED, OUTLIER, EXCLUDED = 0, 1, 2

_OWN = [("tag_ns", "<i8"), ("slot", "<i8"), ("value", "<f8"), ("mark", "u1")]
_SUMMED = [("samples", "<i8"), ("breaks", "<i4"), ("joins", "<i4")]
_SUMMED_IF_USED = [("used", "<i8"), ("slot_sum", "<f8"), ("value_sum", "<f8")]
POINT = np.dtype(_OWN + _SUMMED + _SUMMED_IF_USED)


def points_of(samples: Array, values: Array, marks: Array, breaks: Array) -> Array:
    """Return a point for each sample. `breaks` is true where a sample begins a segment."""
    points, used = np.zeros(len(samples), POINT), marks == USED
    points["tag_ns"], points["slot"], points["value"] = samples["tag_ns"], samples["slot"], values
    points["mark"], points["samples"], points["breaks"], points["used"] = marks, 1, breaks, used
    points["slot_sum"], points["value_sum"] = samples["slot"] * used, values * used
    points["joins"] = samples["flags"] & (JOINED | SET_ASIDE) == JOINED
    return points


def thin(points: Array, width: int) -> Array:
    """Return the extremes in each column of `width` slots, and both sides of a gap or a break."""
    if len(points) == 0:
        return points
    keep = np.zeros(len(points), bool)
    for mark in (USED, OUTLIER, EXCLUDED):  # apart, so that an outlier displaces no used sample
        if len(among := np.flatnonzero(points["mark"] == mark)):
            keep[among[extremes(points["slot"][among], points["value"][among], width)]] = True
    starts, missing = _column_starts(points["slot"], width), missing_before(points)
    broken, order = points["breaks"] > 0, np.arange(len(points))
    # In each column: the widest gap, the first and last break, and the first joined break.
    for score in (missing, broken, broken * order, points["joins"] > 0):
        found = _highest(score, starts)
        after = found[score[found] > 0]
        keep[after] = keep[np.maximum(after - 1, 0)] = True
    return select(points, keep)


def select(points: Array, keep: Array) -> Array:
    """Return the points to `keep`, each with the sums of those that were dropped before it."""
    if not len(kept := np.flatnonzero(keep)):
        return points[:0]
    chosen, firsts = points[kept], np.r_[0, kept[:-1] + 1]
    for name, _ in _SUMMED + _SUMMED_IF_USED:
        chosen[name] = np.add.reduceat(points[name][: kept[-1] + 1], firsts)
    for name, _ in _SUMMED_IF_USED:  # a mean across a break would be of no segment
        chosen[name][chosen["breaks"] > points["breaks"][firsts]] = 0
    return chosen


def missing_before(points: Array) -> Array:
    """Return the number of empty slots between each point and the one before."""
    return np.r_[0, np.diff(points["slot"]) - points["samples"][1:]][: len(points)]


def extremes(slots: Array, values: Array, width: int) -> Array:
    """Return the indices of each column's first, last, highest and lowest points.

    The highest and lowest about the column's chord are among them, or a frequency offset would hide
    a spike in the phase.
    """
    starts = _column_starts(slots, width)
    ends = np.r_[starts[1:], len(slots)] - 1
    slopes = (values[ends] - values[starts]) / np.maximum(slots[ends] - slots[starts], 1)
    column = np.repeat(np.arange(len(starts)), ends + 1 - starts)
    level = values - slopes[column] * (slots - slots[starts][column])
    peaks = [_highest(score, starts) for score in (values, -values, level, -level)]
    return np.concatenate([starts, ends, *peaks])


def _column_starts(slots: Array, width: int) -> Array:
    return np.r_[0, np.flatnonzero(np.diff(slots // width)) + 1]


def _highest(score: Array, starts: Array) -> Array:
    """Return the index of the first highest score in each column."""
    tops = np.repeat(np.maximum.reduceat(score, starts), np.diff(starts, append=len(score)))
    found = np.flatnonzero(~(score < tops))
    return found[np.searchsorted(found, starts)]
