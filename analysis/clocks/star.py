"""The cornered hat for a star: each clock's own variance, from its differences to one reference.

A clock's variance is the covariance of its differences to two other clocks. That is averaged over
all pairs of the others, with more weight on the quiet ones. For three clocks it is the usual
three-cornered hat. The sums over the pairs factor, so the cost goes with the number of clocks.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..compiled import Array, compiled
from ..kernels import add_squares
from ..stability.intervals import bounds
from .clock_network import SIGMAS_OF_MISMATCH, BoundedVariance, errors_of_estimates

FEWEST_CLOCKS = 3

_EPOCHS_AT_ONCE = 512  # which stay in the processor's cache
_LARGEST_WEIGHT = 1e3  # over the third largest. With more, the sums would lose their digits.
_COMPARABLE = 10  # the ratio of variances within which three clocks need no help from the reference
# Two channels that are read a time d apart share 1 - 1.5 d / tau of their reference's white FM.
_UNSHARED_PER_TAU = 1.5
_WANTED_UNSHARED = 0.03
_MOST_DOUBT = 0.2  # of a variance, beyond which only its bounds are given
_FEWEST_NEIGHBOURS = 5


class Terms(NamedTuple):
    """What the channels of a star give at one tau. Each array has a row for each channel."""

    values: Array  # of its clock less the reference, by epoch, with NaN where there is none
    edf_per_term: Array
    expected: Array  # its variance, roughly. It must not follow the luck of these very terms.
    lacking: Array | float = 0.0  # the share of their differences that its terms of MDEV lack


class StarVariances(NamedTuple):
    """Each clock's own variance at one tau, with the reference's last."""

    own: BoundedVariance
    terms: Array
    unshared: float  # the share of the reference's noise that the moments of reading hide
    is_impossible: bool  # a variance is so far below zero that the clocks cannot be independent


def star_variances(
    terms: Terms, apart_s: Array, shared_over_s: float, confidence: float
) -> StarVariances:
    """Return the own variances of a star's clocks, and of its reference.

    `apart_s` has the time between the readings of each two channels, which are in the order of
    their reading. They share the reference's noise if that is well under `shared_over_s`.
    """
    count = len(terms.values)
    weights = terms.expected.min() / terms.expected
    products, totals, counts, unshared = np.zeros((4, count + 1))
    groups = [(some, _corner_weights(weights[some])) for some in _groups(apart_s, shared_over_s)]
    for some, corners in groups:
        rows = np.r_[some, count]
        found = _add_products(terms.values[some[0] : some[-1] + 1], corners)
        products[rows] += found[0]
        totals[rows] += found[1]
        counts[rows] = np.maximum(counts[rows], found[2])
        mean_apart_s = apart_s[np.ix_(some, some)].sum() / (len(some) * (len(some) - 1))
        unshared[some] = min(_UNSHARED_PER_TAU * mean_apart_s / shared_over_s, 1)
    unshared[count] = unshared[:count].mean()
    own = products / np.where(counts > 0, totals, np.nan)
    edf = np.maximum(counts * np.r_[terms.edf_per_term, np.median(terms.edf_per_term)], 1)
    scatters = np.nan_to_num(own).clip(0) / np.sqrt(edf)
    squared = _squared_scatters(groups, scatters, counts / max(counts.max(), 1))
    below, above = errors_of_estimates(squared, scatters, edf, confidence)
    is_impossible = own < -SIGMAS_OF_MISMATCH * np.sqrt(2 * squared)
    mismatch = ndtri((1 + confidence) / 2) * np.max(-own[is_impossible], initial=0)
    # A negative estimate is bad luck, and no evidence that the clock is better still.
    found = BoundedVariance(own, own - below - mismatch, own.clip(0) + above + mismatch)
    # Where a term lacks differences, that part of the reference's noise does not cancel either.
    unshared[:count] += terms.lacking
    if unshared.any():
        found = _allow_for_unshared(found, unshared, _least_variance(terms, confidence))
    return StarVariances(found, counts, unshared[count], bool(is_impossible.any()))


def _groups(apart_s: Array, shared_over_s: float) -> list[Array]:
    """Return the indices of the channels that are compared with each other.

    These are all of them, or the neighbours in a round that is long against tau.
    """
    spread = _UNSHARED_PER_TAU * apart_s.mean() / shared_over_s
    count = min(math.ceil(spread / _WANTED_UNSHARED), len(apart_s) // _FEWEST_NEIGHBOURS)
    return np.array_split(np.arange(len(apart_s)), max(count, 1))


def _corner_weights(weights: Array) -> Array:
    """Return the weights of a group's clocks as corners of the hat, and then of the reference.

    The reference is at least as quiet as the best channel. But its noise is in every channel, so
    it serves as a corner only where there are no three clocks of about that quality.
    """
    third, _, first = np.sort(weights)[-FEWEST_CLOCKS:]
    return np.minimum(np.r_[weights, max(0, first - _COMPARABLE * third)], _LARGEST_WEIGHT * third)


@compiled
def _add_products(values: Array, weights: Array) -> Array:
    """Return three rows, with a column for each clock i and a last one for the reference.

    They are the sum of w[j] w[k] (x[i] - x[j]) (x[i] - x[k]) over the epochs and over all other
    clocks j and k that differ, the sum of those weights, and the number of epochs with a pair.
    """
    clocks, epochs = values.shape
    found = np.zeros((3, clocks + 1))
    zeros = np.zeros(_EPOCHS_AT_ONCE)  # the reference less itself
    for start in range(0, epochs, _EPOCHS_AT_ONCE):
        size = min(_EPOCHS_AT_ONCE, epochs - start)
        present, sum_w, mean = np.zeros(size), np.zeros(size), np.zeros(size)
        sum_ww, sum_wwx, sum_wwxx = np.zeros(size), np.zeros(size), np.zeros(size)
        for i in range(clocks + 1):
            row = values[i, start : start + size] if i < clocks else zeros[:size]
            for t in range(size):
                w = 0.0 if np.isnan(row[t]) else weights[i]
                present[t] += w > 0
                sum_w[t] += w
                mean[t] += w * row[t] if w > 0 else 0.0
        mean /= sum_w  # which is taken out, so that a noisy reference costs no digits
        for i in range(clocks + 1):
            row = values[i, start : start + size] if i < clocks else zeros[:size]
            for t in range(size):
                ww, x = (0.0, 0.0) if np.isnan(row[t]) else (weights[i] ** 2, row[t] - mean[t])
                sum_ww[t] += ww
                sum_wwx[t] += ww * x
                sum_wwxx[t] += ww * x * x
        for i in range(clocks + 1):
            row = values[i, start : start + size] if i < clocks else zeros[:size]
            w, products, total, count = weights[i], 0.0, 0.0, 0.0
            for t in range(size):
                x = row[t] - mean[t]
                if not np.isnan(x) and present[t] - (w > 0) >= 2:
                    same_clock = sum_ww[t] * x * x - 2 * x * sum_wwx[t] + sum_wwxx[t]
                    products += (sum_w[t] * x) ** 2 - same_clock
                    total += (sum_w[t] - w) ** 2 - (sum_ww[t] - w * w)
                    count += 1
            found[0, i] += products
            found[1, i] += total
            found[2, i] += count
    return found


def _squared_scatters(groups: list[tuple[Array, Array]], scatters: Array, shares: Array) -> Array:
    """Return half the variance of each estimate, as `clock_network` does for a loop.

    An estimate is the clock's own mean square, plus its products with the others' noises, plus
    those of the others with each other. `shares` says for how much of the time each is present.
    """
    with_own, among_others, totals = np.zeros((3, len(scatters)))
    for some, corners in groups:
        rows = np.r_[some, len(scatters) - 1]
        others = corners * shares[rows] * (1 - np.eye(len(rows)))  # a row for each estimate
        in_pairs = others * (others.sum(axis=1, keepdims=True) - others)
        alone = others**2 * scatters[rows]
        with_own[rows] += in_pairs**2 @ scatters[rows]
        among_others[rows] += (alone * (alone.sum(axis=1, keepdims=True) - alone)).sum(axis=1)
        totals[rows] += in_pairs.sum(axis=1)
    totals = np.where(totals > 0, totals, np.nan)
    return scatters**2 + (2 * scatters * with_own + among_others) / totals**2


def mean_squares(values: Array) -> tuple[Array, Array]:
    """Return the mean square of each row's numbers, or NaN if it has none, and their count."""
    squares, counts = np.array([add_squares(row) for row in values]).T
    return squares / np.where(counts > 0, counts, np.nan), counts


def _least_variance(terms: Terms, confidence: float) -> float:
    """Return the upper bound of the quietest channel's variance, which holds the reference's."""
    variances, counts = mean_squares(terms.values)
    if not counts.any():
        return math.nan
    best = int(np.nanargmin(variances))
    edf = np.maximum(counts * terms.edf_per_term, 1)[[best]]
    return float(variances[best] * bounds(np.ones(1), edf, confidence)[1][0] ** 2)


def _allow_for_unshared(found: BoundedVariance, unshared: Array, most: float) -> BoundedVariance:
    """Widen the bounds by the part of the reference's noise that counts as the clocks' own.

    `most` bounds the reference's variance, whatever the channels share of it.
    """
    variance, lo, hi = (array.copy() for array in found)
    hi[-1] = hi[-1] / (1 - unshared[-1]) if unshared[-1] < 1 else math.inf
    if unshared[-1] > _MOST_DOUBT:
        hi[-1], variance[-1] = min(hi[-1], most), np.nan
    doubts = unshared[:-1] * hi[-1]
    lo[:-1] -= 2 * doubts  # since it is compared with two others
    hi[:-1] += doubts
    variance[:-1][doubts > _MOST_DOUBT * variance[:-1]] = np.nan
    return BoundedVariance(variance, lo, hi)
