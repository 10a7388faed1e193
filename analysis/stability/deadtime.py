"""The bias of variances from frequency readings with dead time between them.

Each estimator is a linear filter w on the readings, so its expected value is the sum of
w[j] w[k] C(j - k), where C is the readings' generalised covariance. The bias is that sum over
its value without dead time. For the Allan variance it equals B2 x B3 (Barnes and Allan, NIST
Technical Note 1318). They name a noise by mu, the exponent of tau in the Allan variance, and give
flicker PM the factors of white PM. That is its limit at a wide bandwidth. In a mix it has the
bandwidth of one gate.
"""

from functools import lru_cache

import numpy as np

from ...model.errors import TauwatchError
from ..compiled import Array
from ..span import Filter, Parabola, whole_number
from .covariances import (
    DRIFT,
    FLICKER_FM,
    FLICKER_PM,
    RANDOM_WALK_FM,
    WHITE_FM,
    WHITE_PM,
    flicker_covariance,
)

_PART_OF_MU = {-2: WHITE_PM, -1: WHITE_FM, 0: FLICKER_FM, 1: RANDOM_WALK_FM, 2: DRIFT}


def b1(n: int, r: float, mu: int) -> float:
    """Return B1, the variance of `n` readings over that of two, with the same dead time.

    `r` and `mu` are as for `b2`.
    """
    _checked_bias(1, r, mu)
    whole_number("n", n, least=2)
    lags = np.arange(n, dtype=float)
    covariance = reading_covariance(_PART_OF_MU[mu], r * lags)
    apart = covariance[0] - covariance
    return float(np.average(apart[1:], weights=n - lags[1:]) / apart[1])


def b2(r: float, mu: int) -> float:
    """Return B2, the Allan variance of single readings with dead time, over that without.

    `r` is the spacing over the gate time. `mu` is -2 for white or flicker PM, -1 for white FM,
    0 for flicker FM, 1 for random-walk FM and 2 for linear drift.
    """
    return _checked_bias(1, r, mu)


def b3(m: int, r: float, mu: int) -> float:
    """Return the further ratio, B3(2, m, r, mu), when `m` such readings are averaged."""
    return _checked_bias(m, r, mu) / b2(r, mu)


def _checked_bias(m: int, r: float, mu: int) -> float:
    if not 1 <= r < np.inf:
        raise TauwatchError(f"r is the spacing over the gate time, so 1 or more, not {r}")
    if mu not in _PART_OF_MU:
        raise TauwatchError(f"mu must be -2, -1, 0, 1 or 2, not {mu}")
    return bias(_PART_OF_MU[mu], Filter(2, whole_number("m", m)), r)


def bias(part: int, key: Filter | Parabola, r: float) -> float:
    """Return this filter's expected mean square with dead time, over that without.

    It is for one part of a mix. `r` is the spacing of the readings over their gate time.
    """
    return float(mean_squares(key, r)[part] / mean_squares(key, 1.0)[part])


@lru_cache(maxsize=2**13)
def mean_squares(key: Filter | Parabola, r: float) -> Array:
    """Return the expected squared term, for each part of a mix at a level of 1."""
    products = _weight_products(key)
    lags = r * np.arange(len(products), dtype=float)
    covariances = (reading_covariance(part, lags) for part in range(DRIFT + 1))
    expected = np.array([2 * products @ each - products[0] * each[0] for each in covariances])
    if isinstance(key, Filter) and key.order > 2:
        expected[DRIFT] = 0.0  # and not what rounding leaves
    return expected


@lru_cache(maxsize=2)
def _weight_products(key: Filter | Parabola) -> Array:
    """Return the sum of w[j] w[j + n], for each n from 0."""
    weights = np.cumsum(key.weights())[:-1]  # on the readings
    size = 2 ** (2 * len(weights) - 1).bit_length()
    return np.fft.irfft(np.abs(np.fft.rfft(weights, size)) ** 2)[: len(weights)]


def reading_covariance(part: int, t: Array) -> Array:
    """Return the generalised covariance of the changes of phase in two gates, `t` gates apart.

    It is 2 K(t) - K(t + 1) - K(t - 1), at t = 0 and t >= 1, in a form where nothing cancels.
    """
    if part == FLICKER_PM:
        own, later, earlier = flicker_covariance(np.array([t, t + 1, np.abs(t - 1)]))
        return 2 * own - later - earlier
    if part == WHITE_FM:
        return 2.0 * (t == 0)
    if part == FLICKER_FM:
        return flicker_covariance(t)
    if part == RANDOM_WALK_FM:
        return -6 * t - 2.0 * (t == 0)
    if part == DRIFT:
        return -12 * t**2
    return 2.0 * (t == 0) - (t == 1)
