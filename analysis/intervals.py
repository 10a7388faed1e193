"""Chi-squared intervals, on Greenhall and Riley's equivalent degrees of freedom."""

from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from ..model.measurement import ALPHA
from .deadtime import t2_log_t
from .kernels import Array


def bounds(deviation: Array, edf: Array, confidence: float) -> tuple[Array, Array]:
    tail = (1 - confidence) / 2
    lo, hi = (deviation * np.sqrt(edf / chdtri(edf, above)) for above in (tail, 1 - tail))
    return lo, hi


def degrees_of_freedom(alpha: int | None, m: int, width: int, terms: int) -> float:
    """Of a mean of `terms` squared terms; for an unknown noise, the fewest that any gives.

    The terms are taken as consecutive. Gaps spread them out, so there this errs on the wide side.
    """
    if alpha is None:
        return min(degrees_of_freedom(known, m, width, terms) for known in ALPHA.values())
    lags, weighted = _squared_correlation(alpha, m, width)
    return terms / float(weighted @ np.maximum(1 - lags / terms, 0))


@lru_cache(maxsize=2**12)
def _squared_correlation(alpha: int, m: int, width: int) -> tuple[Array, Array]:
    """Between terms, at chosen lags, each weighted by the number of lags that it stands for."""
    # The correlation is smooth except at multiples of m, so the lags crowd around those.
    offsets = np.round(np.geomspace(1, m, 60))
    lags = np.add.outer(m * np.arange(4), np.r_[-offsets, 0, offsets])
    lags = np.unique(lags.clip(0, 3 * m))
    covariance = sum(
        weight * _phase_covariance(alpha, lags / m + shift, m // width)
        for shift, weight in zip(range(-2, 3), np.array([1, -4, 6, -4, 1]), strict=True)
    )
    both_signs = np.diff(lags, prepend=0) + np.diff(lags, append=3 * m)
    return lags, both_signs * (covariance / np.take(covariance, 0)) ** 2


def _phase_covariance(alpha: int, t: Array, averages_per_tau: int) -> Array:
    """Of phase averaged over a fraction of tau, up to a factor. `t` is in taus."""
    if alpha <= 0 and averages_per_tau > 33:
        return _power_law(alpha + 2, t)
    step = 1 / averages_per_tau
    return 2 * _power_law(alpha, t) - _power_law(alpha, t - step) - _power_law(alpha, t + step)


def _power_law(alpha: int, t: Array) -> Array:
    return t ** (1 - alpha) * t2_log_t(t) if alpha % 2 else np.abs(t) ** (3 - alpha)
