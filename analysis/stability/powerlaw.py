"""The expected output of filters on sampled phase, for each power-law noise."""

import numpy as np
from scipy.special import sici

from ...model.errors import TauwatchError
from ...model.measurement import ALPHA, Noise
from ..compiled import Array
from ..span import whole_number


def alpha_of(noise: Noise) -> int:
    """Return the exponent of f in Sy(f) for this noise, or raise an error that lists the names."""
    if noise not in ALPHA:
        raise TauwatchError(f"noise must be one of {', '.join(ALPHA)}, not {noise!r}")
    return ALPHA[noise]


def t2_log_t(t: Array) -> Array:
    """Return t² ln|t|, which is 0 at t = 0."""
    return t**2 * np.log(np.abs(t) + (t == 0))


def variogram(alpha: int, lag: Array) -> Array:
    """Return the mean squared change of phase over `lag` samples, up to a factor.

    For flicker and random-walk FM it holds only in sums where a frequency offset cancels. PM
    noise ends sharply at half the sampling rate.
    """
    lag = np.abs(np.asarray(lag, float))
    if alpha == 2:
        return 1.0 * (lag != 0)
    if alpha == 1:
        angle = np.pi * np.maximum(lag, 1e-9)
        return np.euler_gamma + np.log(angle) - sici(angle)[1]
    return lag if alpha == 0 else -t2_log_t(lag) if alpha == -1 else -(lag**3)


def second_difference_covariance(alpha: int, m: float, lag: Array) -> Array:
    """Return the covariance of second differences at lag m that are `lag` apart, up to a factor."""
    weights = zip(range(-2, 3), np.array([1, -4, 6, -4, 1]), strict=True)
    return -np.sum([w * variogram(alpha, lag + k * m) for k, w in weights], axis=0) / 2


def r_ratio(n: int, noise: Noise) -> float:
    """Return R(n), the modified Allan variance over the Allan variance, at n samples to a tau.

    Flicker PM is taken to end at half the sampling rate.
    """
    whole_number("n", n)
    lags = np.arange(n)
    covariance = second_difference_covariance(alpha_of(noise), n, lags)
    return float((2 * (n - lags) @ covariance / covariance[0] - n) / n**2)


def theo1_bias(alpha: int, m: int) -> float:
    """Return Theo1's variance over the Allan variance at tau = 0.75 m."""
    k = np.arange(1, m // 2 + 1)
    terms = 2 * variogram(alpha, k) + 2 * variogram(alpha, m - k) - variogram(alpha, m - 2 * k)
    theo = np.sum((terms - variogram(alpha, np.array(m))) / k) / (0.75 * m**2)
    allan = second_difference_covariance(alpha, 0.75 * m, np.zeros(())) / (2 * (0.75 * m) ** 2)
    return float(theo / allan)
