"""Networks of clock comparisons: their loops, and each clock's own variance."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads a part only when it is used

from ..compiled import Array
from .separation import Pair

_SIGMAS_OF_MISMATCH = 4


def loops(pairs: dict[str, Pair]) -> Iterator[list[str]]:
    """Yield the names of the pairs in each connected group with a loop of three or more clocks."""
    left = dict(pairs)
    while left:
        clocks, group = set(next(iter(left.values()))), []
        while joined := [name for name, pair in left.items() if clocks & set(pair)]:
            clocks.update(clock for name in joined for clock in left.pop(name))
            group += joined
        if len({frozenset(pairs[name]) for name in group}) >= len(clocks):
            yield group


class BoundedVariance(NamedTuple):
    """A clock's variance at each tau, and its one-sigma bounds. Any of them may be negative."""

    variance: Array  # NaN where the loops only bound it, as one of an even number of clocks does
    lo: Array
    hi: Array


def own_variances(
    pairs: Sequence[Pair], variances: Array, edf: Array, unshared: float, doubts: Array
) -> dict[str, BoundedVariance]:
    """Return each clock's own variance, from arrays with a row per pair and a column per tau.

    `unshared` is the fraction of the time that not all of the pairs were measured, and
    `doubts` the relative error that each pair's variances have besides.
    """
    clocks = list(dict.fromkeys(clock for pair in pairs for clock in pair))
    design = np.array([[clock in pair for clock in clocks] for pair in pairs], float)
    solve = np.linalg.pinv(design)
    own = solve @ variances
    # Two pairs' estimates vary together by the noise of the clock that they share.
    shared = np.einsum("ic,ct,jc->ijt", design, own.clip(0), design)
    shared[np.diag_indices(len(pairs))] = variances
    covariance = 2 * shared**2 / np.sqrt(edf[:, None] * edf[None, :])
    covariance *= np.where(np.eye(len(pairs)), 1, 1 - unshared)[:, :, None]
    covariance[np.diag_indices(len(pairs))] += (doubts[:, None] * variances) ** 2
    sigma = np.sqrt(np.einsum("ci,ijt,cj->ct", solve, covariance, solve).clip(0))
    # Independent clocks over the same time cannot give a variance that is far below zero.
    mismatch = np.max(-own * (own < -_SIGMAS_OF_MISMATCH * sigma), axis=0)
    if not (free := scipy.linalg.null_space(design)).size:
        sigma += mismatch
    lo, hi = own - sigma, own + sigma
    if free.size:
        # What every second clock gains the others can lose, until one of them has none left.
        side = np.sign(free)
        shifts = np.array([np.max(-own[side[:, 0] > 0], 0), np.min(own[side[:, 0] < 0], 0)])
        ends = own + side * shifts[:, None]
        sigma = np.max(design[:, :, None] * (variances * np.sqrt(2 / edf))[:, None], 0)
        own, lo, hi = np.full_like(own, np.nan), ends.min(0) - sigma, ends.max(0) + sigma
    return {clock: BoundedVariance(own[k], lo[k], hi[k]) for k, clock in enumerate(clocks)}
