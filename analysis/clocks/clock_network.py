"""Networks of clock comparisons: their loops, and each clock's own variance."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads a part only when it is used
from scipy.special import ndtri

from ..compiled import Array
from ..stability.intervals import bounds

Pair = tuple[str, str]

SIGMAS_OF_MISMATCH = 4
_LEAST_SCATTER = 1e-12  # of the noisiest pair's: a pair without noise must not weigh infinitely
_LEAST_WEIGHT = 1e-9


class BoundedVariance(NamedTuple):
    """A clock's variance at each tau, and its bounds. The variance and `lo` may be negative."""

    variance: Array  # NaN where the loops only bound it, as one of an even number of clocks does
    lo: Array
    hi: Array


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


def design_of(pairs: Sequence[Pair]) -> tuple[list[str], Array]:
    """Return the clocks, and a matrix with a row for each pair, which is 1 at its two clocks."""
    clocks = list(dict.fromkeys(clock for pair in pairs for clock in pair))
    return clocks, np.array([[clock in pair for clock in clocks] for pair in pairs], float)


def pairs_needed(pairs: dict[str, Pair], wanted: Pair) -> list[str]:
    """Return the names of the pairs on which the own variances of two clocks depend."""
    clocks, design = design_of(list(pairs.values()))
    weights = np.abs(np.linalg.pinv(design)[[clocks.index(clock) for clock in wanted]]).max(axis=0)
    return [name for name, weight in zip(pairs, weights, strict=True) if weight > _LEAST_WEIGHT]


def own_variances(
    pairs: Sequence[Pair],
    variances: Array,
    edf: Array,
    confidence: float,
    unshared: Array | float = 0.0,
    doubts: Array | float = 0.0,
) -> dict[str, BoundedVariance]:
    """Return each clock's own variance, from arrays with a row per pair and a column per tau.

    `unshared` is the fraction of the time that not all of the pairs were measured, or of their
    noise that is the counters'. `doubts` is the relative error that each pair's variances have
    besides.
    """
    clocks, design = design_of(pairs)
    solve = np.linalg.pinv(design)
    own = solve @ variances
    if (free := scipy.linalg.null_space(design)).size:
        _, rise = _relative_errors(edf, confidence)
        margin = np.max(design[:, :, None] * (variances * rise)[:, None], axis=0)
        lo, hi = _range_in_even_loop(own, np.sign(free))
        own, lo, hi = np.full_like(own, np.nan), lo - margin, hi.clip(0) + margin
    else:
        scatters = variances / np.sqrt(edf)
        own_scatters = _own_scatters(design, scatters)
        squared = (1 - unshared) * _squared_scatters(design, solve, own_scatters)
        squared += unshared * (solve**2 @ scatters**2)
        own_edf = np.array([edf[is_in > 0].min(axis=0) for is_in in design.T])
        below, above = errors_of_estimates(squared, own_scatters, own_edf, confidence)
        doubt = np.sqrt(solve**2 @ (np.reshape(doubts, (-1, 1)) * variances) ** 2)
        # Independent clocks over the same time cannot give a variance that is far below zero.
        is_impossible = own < -SIGMAS_OF_MISMATCH * np.sqrt(2 * squared + doubt**2)
        mismatch = np.max(-own * is_impossible, axis=0)
        z = ndtri((1 + confidence) / 2)
        lo = own - np.hypot(below, z * doubt) - z * mismatch
        # A negative estimate is bad luck, and no evidence that the clock is better still.
        hi = own.clip(0) + np.hypot(above, z * doubt) + z * mismatch
    return {clock: BoundedVariance(own[k], lo[k], hi[k]) for k, clock in enumerate(clocks)}


def _own_scatters(design: Array, scatters: Array) -> Array:
    """Return each clock's share of its pairs' scatters, which are variances over the root of edf.

    The clocks may differ in their noise, and so in their degrees of freedom. No share is negative,
    and the fit is relative, so that a noisy clock does not hide what the quiet pairs show.
    """
    shares = np.zeros((design.shape[1], scatters.shape[1]))
    for column, of_pairs in enumerate(scatters.T):
        if not (largest := of_pairs.max()) > 0:  # it is NaN for a statistic without intervals
            shares[:, column] = largest
            continue
        sizes = np.maximum(of_pairs / largest, _LEAST_SCATTER)
        fitted, _ = scipy.optimize.nnls(design / sizes[:, None], np.ones(len(sizes)))
        shares[:, column] = fitted * largest
    return shares


def _squared_scatters(design: Array, solve: Array, own_scatters: Array) -> Array:
    """Return half the variance of each clock's estimate.

    The estimate is the clock's own mean square, plus the products of the noises of two clocks,
    which vanish only on average. For three clocks it scatters by (2 a² + ab + ac + bc) / n.
    """
    first, second = np.nonzero(design)[1].reshape(-1, 2).T
    squared = own_scatters**2
    for ends in set(zip(first.tolist(), second.tolist(), strict=True)):
        weights = solve[:, (first == ends[0]) & (second == ends[1])].sum(axis=1)
        squared += 2 * np.outer(weights**2, own_scatters[list(ends)].prod(axis=0))
    return squared


def errors_of_estimates(
    squared: Array, scatter: Array, edf: Array, confidence: float
) -> tuple[Array, Array]:
    """Return how far the truth may lie below each estimate, and how far above.

    An estimate is distributed as the difference of two chi-squared variables. The distances to
    their own bounds add in quadrature. For a clock that dominates, the second variable vanishes,
    and the interval is that of its pairs.
    """
    total = np.sqrt(np.maximum(2 * squared - scatter**2, scatter**2))
    added, taken = (np.sqrt(edf) * (total + sign * scatter) / 2 for sign in (1, -1))
    fall, rise = _relative_errors(edf, confidence)
    return np.hypot(added * fall, taken * rise), np.hypot(added * rise, taken * fall)


def _relative_errors(edf: Array, confidence: float) -> tuple[Array, Array]:
    """Return by what fraction of a measured variance the truth may be less, and may be more."""
    lo, hi = bounds(np.ones(1), edf, confidence)
    return 1 - lo**2, hi**2 - 1


def _range_in_even_loop(own: Array, side: Array) -> tuple[Array, Array]:
    """Return the least and the most that each clock can have, if `side` tells two groups apart.

    What every second clock gains the others can lose, until one of them has none left.
    """
    shifts = np.array([np.max(-own[side[:, 0] > 0], 0), np.min(own[side[:, 0] < 0], 0)])
    ends = own + side * shifts[:, None]
    return ends.min(axis=0), ends.max(axis=0)
