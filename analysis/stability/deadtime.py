"""The bias of variances from frequency readings with dead time between them.

Each estimator is a linear filter w on the readings, so its expected value is the sum of
w[j] w[k] C(j - k), where C is the readings' generalised covariance. The bias is that sum over
its value without dead time. For the Allan variance it equals B2 x B3 (Barnes and Allan, NIST
Technical Note 1318). Noise is named by mu, the exponent of tau in the Allan variance.
"""

from functools import lru_cache
from itertools import combinations

import numpy as np

from ...model.errors import TauwatchError
from ..compiled import Array
from ..span import Filter, Parabola, whole_number
from .powerlaw import fit_variances, t2_log_t

Mix = dict[int, float]
"""The level of each mu."""

WHITE_PM, WHITE_FM, FLICKER_FM, RANDOM_WALK_FM, DRIFT = range(-2, 3)
# White PM is left out: with dead time, nothing in the readings tells it from white FM.
# Each term has its cost, in deviance. A level cannot be negative, so one that is admitted freely
# fits chance, and takes from the others.
_COSTS = {WHITE_FM: 3.0, FLICKER_FM: 2.0, RANDOM_WALK_FM: 3.0, DRIFT: 3.0}
_MODELS = [model for count in range(1, 5) for model in combinations(_COSTS, count)]
FEWEST_OCTAVES = 4


def b1(n: int, r: float, mu: int) -> float:
    """Return B1, the variance of `n` readings over that of two, with the same dead time.

    `r` and `mu` are as for `b2`.
    """
    _checked_bias(1, r, mu)
    whole_number("n", n, least=2)
    lags = np.arange(n, dtype=float)
    covariance = _covariance(mu, r * lags)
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
    if mu not in range(WHITE_PM, DRIFT + 1):
        raise TauwatchError(f"mu must be -2, -1, 0, 1 or 2, not {mu}")
    return bias({mu: 1.0}, Filter(2, whole_number("m", m)), r)


def mu_of(alpha: int) -> int:
    """Return the exponent of tau in the Allan variance, for noise whose Sy(f) goes as f**alpha."""
    return max(-alpha - 1, WHITE_PM)


def bias(mix: Mix, key: Filter | Parabola, r: float) -> float:
    """Return this filter's expected mean square with dead time, over that without.

    `r` is the spacing of the readings over their gate time.
    """
    with_dead_time, without = (
        sum(level * _expected(mu, key, ratio) for mu, level in mix.items()) for ratio in (r, 1.0)
    )
    return with_dead_time / without


def dominant_alpha(mix: Mix, key: Filter | Parabola) -> int | None:
    """Return the noise type that gives most of this filter's output, or None if drift does."""
    mu = max(mix, key=lambda mu: mix[mu] * _expected(mu, key, 1.0))
    return None if mu == DRIFT else -mu - 1


def fit_mix(order: int, factors: Array, mean_squares: Array, terms: Array, r: float) -> Mix:
    """Return the non-negative levels that best explain the raw Allan or Hadamard terms."""
    factors, mean_squares, terms = (a[mean_squares > 0] for a in (factors, mean_squares, terms))
    if len(factors) < FEWEST_OCTAVES:
        return {WHITE_FM: 1.0}
    edf = np.maximum(terms / factors, 1)

    def fit(model: tuple[int, ...]) -> tuple[float, Mix]:
        shapes = np.array(
            [[_expected(mu, Filter(order, int(m)), r) for mu in model] for m in factors]
        )
        levels = fit_variances(shapes, mean_squares, edf)
        ratio = mean_squares / (shapes @ levels)
        deviance = float(edf @ (ratio - 1 - np.log(ratio)))
        mix = dict(zip(model, levels.tolist(), strict=True))
        return deviance + sum(_COSTS[mu] for mu in model), mix

    models = [model for model in _MODELS if order == 2 or DRIFT not in model]
    return min(map(fit, models), key=lambda scored: scored[0])[1]


@lru_cache(maxsize=2**14)
def _expected(mu: int, key: Filter | Parabola, r: float) -> float:
    """Return the expected squared term, for noise of unit level."""
    products = _weight_products(key)
    covariance = _covariance(mu, r * np.arange(len(products), dtype=float))
    return float(2 * products @ covariance - products[0] * covariance[0])


@lru_cache(maxsize=2)
def _weight_products(key: Filter | Parabola) -> Array:
    """Return the sum of w[j] w[j + n], for each n from 0."""
    weights = np.cumsum(key.weights())[:-1]  # on the readings
    size = 2 ** (2 * len(weights) - 1).bit_length()
    return np.fft.irfft(np.abs(np.fft.rfft(weights, size)) ** 2)[: len(weights)]


def _covariance(mu: int, t: Array) -> Array:
    """Return 2 s(t) - s(t + 1) - s(t - 1) at t = 0 and t >= 1, in a form where nothing cancels."""
    if mu == WHITE_PM:
        return 2.0 * (t == 0) - (t == 1)
    if mu == WHITE_FM:
        return 2.0 * (t == 0)
    if mu == RANDOM_WALK_FM:
        return -6 * t - 2.0 * (t == 0)
    if mu == DRIFT:
        return -12 * t**2
    near, far = t[t < 100], t[t >= 100]
    exact = 2 * t2_log_t(near) - t2_log_t(near + 1) - t2_log_t(near - 1)
    series = -2 * np.log(far) - 3 + 1 / (6 * far**2) + 1 / (30 * far**4)
    return np.concatenate([exact, series])
