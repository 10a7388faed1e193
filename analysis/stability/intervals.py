"""Chi-squared intervals, on Greenhall and Riley's equivalent degrees of freedom.

For Gaussian noise, a mean of n squared terms has n² over the sum of the squared correlations of
all pairs of terms. Gaps change how many pairs there are at each lag.
"""

import math
from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from ...model.errors import TauwatchError
from ..compiled import Array
from ..span import Filter, Parabola, Span
from .powerlaw import t2_log_t, variogram

_K_ALPHA = {2: 0.99, 1: 0.99, 0: 0.87, -1: 0.77, -2: 0.75}  # Lesage and Audoin
_MOST_EDF = 1e12  # for a drift with no noise on it
_LARGEST_PARABOLA = 64  # beyond this m, its shape no longer changes
_FM_SHARE_OF_BIAS = 0.25  # of white PM's, from missing differences: neighbours are more alike


def bounds(deviation: Array, edf: Array, confidence: float) -> tuple[Array, Array]:
    """Return the lower and upper ends of a two-sided chi-squared interval."""
    tail = (1 - confidence) / 2
    lo, hi = (deviation * np.sqrt(edf / chdtri(edf, above)) for above in (tail, 1 - tail))
    return lo, hi


def bounds_with_drift(edf: Array, drift_share: Array, confidence: float) -> tuple[Array, Array]:
    """Return the bounds, as multiples of the value, where drift has this share of the variance.

    Noise adds to a drift and does not scale it. So the lower bound moves towards that of a normal
    distribution, which is further down.
    """
    lo, hi = bounds(np.ones(len(edf)), edf, confidence)
    normal = np.clip(1 - ndtri((1 + confidence) / 2) / np.sqrt(2 * edf), lo / 2, lo)
    return lo + drift_share * (normal - lo), hi


def simple_bounds(
    name: str, m: Array, n: Array, alpha: Array, confidence: float
) -> tuple[Array, Array]:
    """Return Lesage's bounds as multiples of the value, from the terms that do not overlap.

    An `alpha` of NaN gets the widest.
    """
    if name in ("mdev", "tdev"):  # Lesage and Ayi: the variance of M cycles scatters by sqrt(2/M)
        spread = np.sqrt(0.5 / np.ceil(n / (3 * m)))
    elif name in ("adev", "oadev"):
        k = [_K_ALPHA.get(each, max(_K_ALPHA.values())) for each in alpha.tolist()]
        spread = np.array(k) / np.sqrt(np.ceil(n / m if name == "oadev" else n) + 1)
    else:
        raise TauwatchError(f"simple intervals are for adev, oadev, mdev and tdev, not {name}")
    spread = spread * ndtri((1 + confidence) / 2)
    return np.maximum(1 - spread, 0), 1 + spread


def mixed_edf(shares: Array, edfs: Array) -> Array:
    """Return the degrees of freedom of a sum of noises, from the share and the edf of each.

    The noises are along the first axis. The scatter has a part for each pair of noises, which
    depends on how far their spectra overlap. It is close to the inverse of their mean edf.
    """
    pairs = shares[:, None] * shares * 2 / (edfs[:, None] + edfs)
    return 1 / np.maximum(pairs.sum(axis=(0, 1)), 1 / _MOST_EDF)


def overlapping_edf(alpha: int, key: Filter, terms: int, span: Span) -> float:
    """Return the degrees of freedom of terms that begin at every point, allowing for gaps."""
    correlation = _squared_correlation(alpha, key)
    possible = span.points - key.points + 1
    if span.most_missing(key) and not span.is_whole:
        return _partial_edf(alpha, key, terms, span)
    if terms == possible:
        return terms**2 / correlation.over_pairs(terms)
    if key.width > 1 or span.integrated:
        return stretch_edf(alpha, key, span)
    # A term needs only its own few points, so terms are scattered among the gaps.
    density = max(span.joined ** (key.order + 1), terms / possible)
    total = density * correlation.over_pairs(terms, density)
    # Terms that share points survive together, wherever in the record they are.
    for taus, weight in enumerate(correlation.at_whole_taus):
        sharing = density ** (taus / (key.order + 1)) * terms * max(1 - taus * key.m / possible, 0)
        total += weight * (sharing - density * max(terms - density * taus * key.m, 0))
    return terms**2 / total


def _partial_edf(alpha: int, key: Filter, terms: int, span: Span) -> float:
    """Return the degrees of freedom of modified terms that may lack some of their differences.

    The kept terms are taken to be all in a row, where they are the most alike. They have no
    fewer degrees of freedom than the complete ones among them. The mean of fewer differences
    also scatters more, which biases the variance upwards. That bias is counted as one more
    error, so that the interval of a long record does not shrink to less than it.
    """
    lengths, counts = span.stretch_lengths
    complete_terms = counts @ np.maximum(lengths - key.points + 1, 0)
    if terms == complete_terms:
        return stretch_edf(alpha, key, span)
    edf = terms**2 / _squared_correlation(alpha, key).over_pairs(terms)
    if complete_terms > terms / 2:  # or else they seldom have more, and are slow to go through
        edf = max(edf, stretch_edf(alpha, key, span))
    bias = _white_pm_bias(key, terms, span) * (1 if alpha > 0 else _FM_SHARE_OF_BIAS)
    return 1 / (1 / edf + bias**2 / 2)  # a variance's own relative variance is 2 / edf


def _white_pm_bias(key: Filter, terms: int, span: Span) -> float:
    """Return about how far the missing differences raise the variance of white PM, as a fraction.

    A term with k of its m differences has m/k times the variance of a complete one.
    """
    most, lengths = span.most_missing(key), span.gap_lengths
    is_short = lengths <= most
    # A missing sample takes three differences, each from m terms.
    missing = 3 * key.width * int(lengths @ is_short)
    # At each side of a longer gap, the last terms to be kept lack 1, 2, ... `most` differences.
    missing += most * (most + 1) * int(np.count_nonzero(~is_short))
    per_term = min(missing / terms, most)
    return per_term / (key.width - per_term)


def stretch_edf(alpha: int, key: Filter, span: Span) -> float:
    """Return the degrees of freedom of terms that lie within unbroken stretches."""
    correlation, (lengths, counts) = _squared_correlation(alpha, key), span.stretch_lengths
    terms = total = 0.0
    for length, count in zip(lengths.tolist(), counts.tolist(), strict=True):
        if (own := length - key.points + 1) > 0:
            terms, total = terms + count * own, total + count * correlation.over_pairs(own)
    return terms**2 / total if total else math.nan


def adjacent_edf(alpha: int, key: Filter, terms: int) -> float:
    """Return the degrees of freedom of terms that are a whole tau apart.

    Gaps spread such terms out, so with gaps the interval errs on the wide side.
    """
    taus = np.arange(key.order + 2)
    correlation = _correlation(alpha, key, taus * key.m)
    return terms**2 / float(2 * correlation**2 @ np.maximum(terms - taus, 0) - terms)


def parabolic_edf(alpha: int, m: int, terms: int, span: Span) -> float:
    """Return the degrees of freedom of the parabolic variance."""
    model_m = min(m, _LARGEST_PARABOLA)
    weights = Parabola(model_m).weights()
    products = np.correlate(weights, weights, "full")
    lags = np.arange(3 * model_m)
    offsets = np.arange(len(products)) - len(weights) + 1
    covariance = variogram(alpha, np.add.outer(lags, offsets)) @ products
    scale = m / model_m
    weighted = np.where(lags, 2 * scale, 1) * (covariance / covariance[0]) ** 2
    weighted[0] += (scale - 1) * min(1, terms / scale)
    return max(1, terms**2 / float(weighted @ _pairs_in_stretches(span, 2 * m + 1, lags * scale)))


def _pairs_in_stretches(span: Span, points: int, lags: Array) -> Array:
    lengths, counts = span.stretch_lengths
    return counts @ np.maximum(np.subtract.outer(lengths - points + 1, lags), 0)


class _SquaredCorrelation(NamedTuple):
    """The squared correlation between terms at some lags, weighted by the lags each stands for."""

    lags: Array
    weights_below: Array  # the sum of the weights before each lag, and then of all
    moments_below: Array  # the same for weight times lag
    at_whole_taus: list[float]  # the weights at the lags 0, m, 2m and so on

    def over_pairs(self, terms: int, density: float = 1.0) -> float:
        """Return the sum of each weight times its pairs, which are `terms - density * lag`."""
        count = self.lags.searchsorted(terms / density)
        return terms * self.weights_below.item(count) - density * self.moments_below.item(count)


@lru_cache(maxsize=2**12)
def _squared_correlation(alpha: int, key: Filter) -> _SquaredCorrelation:
    lags = _lags(key)
    both_signs = np.diff(lags, prepend=0) + np.diff(lags, append=lags[-1])
    weights = both_signs * _correlation(alpha, key, lags) ** 2
    sums, moments = np.r_[0, weights.cumsum()], np.r_[0, (weights * lags).cumsum()]
    return _SquaredCorrelation(lags, sums, moments, weights[lags % key.m == 0].tolist())


@lru_cache(maxsize=2**10)
def _lags(key: Filter) -> Array:
    """Return lags that are densest near multiples of m, where the correlation is not smooth."""
    offsets = np.round(np.geomspace(1, key.m, 60))
    lags = np.add.outer(key.m * np.arange(key.order + 2), np.r_[-offsets, 0, offsets])
    return np.unique(lags.clip(0, (key.order + 1) * key.m))


def _correlation(alpha: int, key: Filter, lags: Array) -> Array:
    shifts = np.arange(-key.order, key.order + 1)
    weights = np.array([(-1) ** k * comb(2 * key.order, k) for k in range(len(shifts))])
    t = np.add.outer(lags / key.m, shifts)
    covariance = _phase_covariance(alpha, t, key.m // key.width) @ weights
    return covariance / covariance[0]


def _phase_covariance(alpha: int, t: Array, averages_per_tau: int) -> Array:
    """Return the covariance of phase averaged over a fraction of tau, up to a factor.

    `t` is in taus.
    """
    if alpha <= 0 and averages_per_tau > 33:
        return _power_law(alpha + 2, t)
    step = 1 / averages_per_tau
    return 2 * _power_law(alpha, t) - _power_law(alpha, t - step) - _power_law(alpha, t + step)


def _power_law(alpha: int, t: Array) -> Array:
    return t ** (1 - alpha) * t2_log_t(t) if alpha % 2 else np.abs(t) ** (3 - alpha)
