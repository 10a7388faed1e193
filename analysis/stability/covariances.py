"""The covariance of phase, and of the terms formed from it, for each power-law noise.

Each result has one entry for each of `ALPHAS` along its first axis. Lags are in samples. Phase is
sampled at points, except that flicker PM is averaged over one sample, which gives it a bandwidth.

The covariances are generalised ones. The variance of a weighted sum of phase is the sum of
w[j] w[k] K(j - k), provided that a phase offset cancels in it, and for flicker and random-walk FM
a frequency offset too.
"""

from math import comb

import numpy as np

from ..compiled import Array
from .powerlaw import t2_log_t

ALPHAS = (2, 1, 0, -1, -2)
WHITE_PM, FLICKER_PM, WHITE_FM, FLICKER_FM, RANDOM_WALK_FM, DRIFT = range(6)
"""The place of each part of a mix among its levels."""

DRIFT_SQUARE = 24  # of a second difference at m = 1, for a level of 1, as if K(t) were t⁴
_SERIES_FROM = 100  # lags, beyond which the exact form of a difference loses digits


def phase_covariance(lags: Array) -> Array:
    """Return the generalised covariance K of phase points that are `lags` apart."""
    t = np.abs(np.asarray(lags, float))
    return np.array([t == 0, flicker_covariance(t), -t, t2_log_t(t), t**3])


def flicker_covariance(t: Array) -> Array:
    """Return the generalised covariance of means of flicker noise over 1, that are `t` apart."""
    near, far = np.minimum(t, _SERIES_FROM), np.maximum(t, _SERIES_FROM)
    exact = 2 * t2_log_t(near) - t2_log_t(near + 1) - t2_log_t(near - 1)
    series = -2 * np.log(far) - 3 + 1 / (6 * far**2) + 1 / (30 * far**4)
    return np.where(t < _SERIES_FROM, exact, series)


def term_covariance(order: int, m: Array | int, width: Array | int, lags: Array | int) -> Array:
    """Return the covariance of terms that are `lags` apart.

    A term is the sum of `width` differences in a row, of this order and at lag m.
    """
    m, width, lags = (np.asarray(a, float)[..., None] for a in (m, width, lags))
    shifts = np.arange(-order, order + 1)
    taps = np.array([(-1) ** abs(k) * comb(2 * order, order + k) for k in shifts.tolist()])
    t = lags + m * shifts
    if np.all(width == 1):
        return phase_covariance(t) @ taps
    summed = _twice_summed(t + width) - 2 * _twice_summed(t) + _twice_summed(t - width)
    if np.any(width == 1):
        summed = np.where(width == 1, phase_covariance(t), summed)
    return summed @ taps


def mean_squares(order: int, m: Array | int, width: Array | int) -> Array:
    """Return the expected square of such a term for each noise, and last for linear drift."""
    drift = DRIFT_SQUARE * np.asarray(m, float) ** 4 * np.asarray(width, float) ** 2 * (order == 2)
    return np.concatenate([term_covariance(order, m, width, 0), drift[None]])


def _twice_summed(lags: Array) -> Array:
    """Return the function whose second difference is K. For flicker FM it is nearly so."""
    t = np.abs(lags)
    flicker, square = t2_log_t(t), t * t
    random_walk = t * (square * (square / 20 - 1 / 12) + 1 / 30)
    return np.array(
        [t / 2, -flicker, t * (1 - square) / 6, (square - 1) * flicker / 12, random_walk]
    )
