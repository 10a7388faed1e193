"""The noise type at each tau of a statistic, and how far it can be relied on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..compiled import Array
from ..span import Parabola
from . import covariances
from .covariances import ALPHAS, DRIFT
from .noise import FEWEST_POINTS
from .statistics import Statistic


class NoiseTypes(NamedTuple):
    """The noise type at each of some factors m."""

    alpha: Array  # the exponent of f in Sy(f); NaN where the span has no noise
    is_measured: Array  # on enough points at this tau, so it is at most one type off
    is_guess: Array  # it is not measured, or the fitted mix contradicts it

    @classmethod
    def given(cls, alpha: float, count: int) -> "NoiseTypes":
        """Return one type for so many factors. NaN stands for one that was not asked for."""
        return cls(np.full(count, alpha), np.ones(count, bool), np.zeros(count, bool))


def identified(
    m: Array, levels: Array, points: int, identify: Callable[[int], int | None]
) -> NoiseTypes:
    """Return the types that `identify` finds in so many points, or else those of the fitted mix."""
    fitted = dominant_alpha(levels[:, None] * covariances.mean_squares(2, m, 1))
    measured = np.full(len(m), np.nan)
    has_points = (points - 1) // m + 1 >= FEWEST_POINTS
    measured[has_points] = np.array([identify(each) for each in m[has_points].tolist()], float)
    is_measured = ~np.isnan(measured)
    alpha = np.where(is_measured, measured, fitted)
    return NoiseTypes(alpha, is_measured, measured != fitted)


def dominant_alpha(parts: Array) -> Array:
    """Return the alpha of the largest noise in each column of a mix's parts, or NaN with none."""
    noises = parts[:DRIFT]
    return np.where(noises.any(axis=0), np.take(ALPHAS, noises.argmax(axis=0)), np.nan)


def allan_factors(statistic: Statistic, m: Array) -> Array:
    """Return the factors at which the Allan variance has the taus that a statistic has at m."""
    return np.maximum(np.round(m * statistic.tau_per_m), 1).astype(int)


def parts_of(statistic: Statistic, m: Array, levels: Array) -> Array:
    """Return what each part of a mix adds to a statistic's mean square, at each m.

    PDEV is given the parts of MDEV, which weighs the noises much as it does.
    """
    lags = allan_factors(statistic, m)
    is_averaged = statistic.modified or isinstance(statistic.response(2), Parabola)
    shapes = covariances.mean_squares(statistic.order, lags, lags if is_averaged else 1)
    return levels[:, None] * shapes
