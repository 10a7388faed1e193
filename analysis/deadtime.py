"""The bias of variances from frequency readings with dead time between them.

Each estimator is a linear filter w on the readings, so its expected value is the sum of
w[j] w[k] C(j - k), where C is the readings' generalised covariance. The bias is that sum over
its value without dead time. For the Allan variance it equals B2 x B3 (Barnes and Allan, NIST
Technical Note 1318). Noise is named by mu, the exponent of tau in the Allan variance.
"""

from functools import lru_cache

import numpy as np
from scipy.optimize import nnls

from ..model.errors import TauwatchError
from .kernels import Array

Mix = dict[int, float]
"""The level of each mu."""

WHITE_PM, WHITE_FM, FLICKER_FM, RANDOM_WALK_FM, DRIFT = range(-2, 3)
# White PM is left out: with dead time, nothing in the readings tells it from white FM.
_MODELS = [
    (WHITE_FM, FLICKER_FM, *steep)
    for steep in [(), (RANDOM_WALK_FM,), (DRIFT,), (RANDOM_WALK_FM, DRIFT)]
]
# The steep terms rest on the last, least certain points and have the largest bias. Admitted
# freely, they fit chance there and the correction comes out too strong.
_COST_OF_A_TERM = 4.0
FEWEST_OCTAVES = 4


def b2(r: float, mu: int) -> float:
    """The Allan variance of single readings with dead time, over that without.

    `r` is the spacing over the gate time. `mu` is -2 for white or flicker PM, -1 for white FM,
    0 for flicker FM, 1 for random-walk FM and 2 for linear drift.
    """
    return _checked_bias(1, r, mu)


def b3(m: int, r: float, mu: int) -> float:
    """The further ratio, B3(2, m, r, mu), when `m` such readings are averaged."""
    return _checked_bias(m, r, mu) / b2(r, mu)


def _checked_bias(m: int, r: float, mu: int) -> float:
    if not 1 <= r < np.inf:
        raise TauwatchError(f"r is the spacing over the gate time, so 1 or more, not {r}")
    if mu not in range(WHITE_PM, DRIFT + 1):
        raise TauwatchError(f"mu must be -2, -1, 0, 1 or 2, not {mu}")
    if m < 1 or m != int(m):
        raise TauwatchError(f"m must be a whole number from 1, not {m}")
    return bias({mu: 1.0}, int(m), 1, r)


def mu_of(alpha: int) -> int:
    return max(-alpha - 1, WHITE_PM)


def bias(mix: Mix, m: int, width: int, r: float) -> float:
    with_dead_time, without = (
        sum(level * _expected(mu, m, width, ratio) for mu, level in mix.items())
        for ratio in (r, 1.0)
    )
    return with_dead_time / without


def dominant_alpha(mix: Mix, m: int, width: int) -> int | None:
    """None where drift outweighs every noise."""
    mu = max(mix, key=lambda mu: mix[mu] * _expected(mu, m, width, 1.0))
    return None if mu == DRIFT else -mu - 1


def fit_mix(factors: Array, mean_squares: Array, terms: Array, r: float) -> Mix:
    """The non-negative levels that best explain the raw Allan terms."""
    factors, mean_squares, terms = (a[mean_squares > 0] for a in (factors, mean_squares, terms))
    if len(factors) < FEWEST_OCTAVES:
        return {WHITE_FM: 1.0}
    edf = np.maximum(terms / factors, 1)

    def fit(model: tuple[int, ...]) -> tuple[float, Mix]:
        shapes = np.array([[_expected(mu, int(m), 1, r) for mu in model] for m in factors])
        fitted, levels = mean_squares, np.zeros(len(model))
        for _ in range(5):  # a variance scatters in proportion to its true value: follow the fit
            weights = np.sqrt(edf) / fitted
            design = shapes * weights[:, None]
            norms = np.linalg.norm(design, axis=0)
            levels = nnls(design / norms, mean_squares * weights)[0] / norms
            fitted = shapes @ levels
        ratio = mean_squares / fitted
        deviance = float(edf @ (ratio - 1 - np.log(ratio)))
        mix = dict(zip(model, levels.tolist(), strict=True))
        return deviance + _COST_OF_A_TERM * len(model), mix

    return min(map(fit, _MODELS), key=lambda scored: scored[0])[1]


@lru_cache(maxsize=2**14)
def _expected(mu: int, m: int, width: int, r: float) -> float:
    """The expected squared term, at unit level."""
    products = _weight_products(m, width)
    covariance = _covariance(mu, r * np.arange(len(products), dtype=float))
    return float(2 * products @ covariance - products[0] * covariance[0])


@lru_cache(maxsize=2)
def _weight_products(m: int, width: int) -> Array:
    """The sum of w[j] w[j + n], for each n from 0."""
    allan = np.repeat([-1.0, 1.0], m)
    running = np.cumsum(np.pad(allan, width))
    weights = running[width:-1] - running[: -width - 1]
    size = 2 ** (2 * len(weights)).bit_length()
    return np.fft.irfft(np.abs(np.fft.rfft(weights, size)) ** 2)[: len(weights)]


def _covariance(mu: int, t: Array) -> Array:
    """2 s(t) - s(t + 1) - s(t - 1) at t = 0 and t >= 1, worked out so that nothing cancels."""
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


def t2_log_t(t: Array) -> Array:
    return t**2 * np.log(np.abs(t) + (t == 0))
