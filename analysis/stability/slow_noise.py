"""The levels of the noises over the whole length of a span, where its offset and drift feel them.

A mix is fitted to variances whose longest taus have few terms. Chance there can give it a slow
noise that the clock lacks, and a daily cycle fits no power law at all. So the levels are fitted
again here, together with the frequencies of the span's quarters, which no linear drift affects.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import Array
from .covariances import DRIFT, FLICKER_FM, RANDOM_WALK_FM, WHITE_FM
from .level_fit import fit_variances
from .mix import NoiseMix, Variances
from .trend_weights import Weights

_NOISE_COST = 4.5  # the deviance that each slower noise must explain, to be as likely as not
_DEVIANCE_SCALE = 3.0  # 2 if the variances were independent; they share their data
_MOST_CHI_SQUARED = 2.5  # for each contrast; more than that is taken to be wander
_LEAST_CHI_SQUARED, _ENOUGH_CONTRASTS = 0.25, 4
_NEWTON_STEPS = 12


class _Contrasts(NamedTuple):
    """Nearly independent combinations of frequencies, in which an offset and a drift cancel."""

    squares: Array
    shapes: Array  # the expected squares for each noise, which are 1 for random-walk FM


def levels_per_slot(mix: NoiseMix) -> Array:
    """Return the levels of the mix's five noises, in the units of `Weights`."""
    return mix.levels[:DRIFT] * _to_slots(mix)


def slow_levels(mix: NoiseMix, quarters: Weights, frequencies: Array) -> Array:
    """Return the same levels, made to agree with these frequencies of the span's quarters."""
    levels, contrasts = levels_per_slot(mix), _contrasts(quarters, frequencies)
    if mix.fitted_to is not None:
        levels = _averaged_fits(mix, mix.fitted_to, contrasts)
    if mix.fits_badly and len(contrasts.squares) >= _ENOUGH_CONTRASTS:
        # A cycle that is short against the span is taken for slow noise, but it averages out.
        chi_squared = np.mean(contrasts.squares / (levels @ contrasts.shapes))
        levels[FLICKER_FM:] *= min(chi_squared / _LEAST_CHI_SQUARED, 1)
    levels[RANDOM_WALK_FM] += _unexplained_wander(contrasts, levels)
    return levels


def _to_slots(mix: NoiseMix) -> Array:
    # With dead time a slot lasts longer than a gate, which only random-walk FM feels.
    factors = np.ones(DRIFT)
    factors[RANDOM_WALK_FM] = mix.measurement.dead_time_ratio
    return factors / mix.measurement.tau_unit_s**2


def _contrasts(weights: Weights, frequencies: Array) -> _Contrasts:
    is_known = np.isfinite(frequencies)
    if is_known.sum() < 3:
        return _Contrasts(np.zeros(0), np.zeros((DRIFT, 0)))
    covariances = weights.covariances[:, is_known][:, :, is_known]
    epochs, frequencies = weights.epochs[is_known], frequencies[is_known]
    rows = np.linalg.svd(np.vander(epochs - epochs.mean(), 2))[0][:, 2:].T
    # Gaps can give two quarters the same samples, and then there is a contrast fewer.
    sizes, axes = np.linalg.eigh(rows @ covariances[RANDOM_WALK_FM] @ rows.T)
    is_real = sizes > 1e-6 * covariances[RANDOM_WALK_FM].max()
    rows = (axes[:, is_real] / np.sqrt(sizes[is_real])).T @ rows
    rows = np.linalg.eigh(rows @ covariances[WHITE_FM] @ rows.T)[1].T @ rows
    squares = (rows @ (frequencies - frequencies.mean())) ** 2
    shapes = np.maximum((rows @ covariances * rows).sum(axis=2), 0)
    return _Contrasts(squares[squares > 0], shapes[:, squares > 0])


def _averaged_fits(mix: NoiseMix, variances: Variances, contrasts: _Contrasts) -> Array:
    """Return the mean of the fits that go up to each noise in turn, weighted by their evidence.

    To pick the best one would drop a noise that only just shows, and understate the uncertainty.
    """
    to_slots, count = _to_slots(mix), len(contrasts.squares)
    more_shapes = np.vstack([contrasts.shapes * to_slots[:, None], np.zeros(count)])
    shapes = np.hstack([variances.shapes, more_shapes])
    mean_squares = np.append(variances.mean_squares, contrasts.squares)
    edf = np.append(variances.edf, np.ones(count))
    first = WHITE_FM if mix.measurement.has_dead_time else 0  # which then stands for PM too
    shapes[:first] = 0
    if not mix.levels[DRIFT]:
        shapes[DRIFT] = 0
    fits, costs = [], []
    for slowest in reversed(range(first, DRIFT)):
        levels, deviance = fit_variances(shapes, mean_squares, edf)
        fits.append(levels[:DRIFT])
        costs.append(deviance + _NOISE_COST * slowest)
        shapes[slowest] = 0
    evidence = np.exp((min(costs) - np.array(costs)) / _DEVIANCE_SCALE)
    return evidence @ np.array(fits) / evidence.sum() * to_slots


def _unexplained_wander(contrasts: _Contrasts, levels: Array) -> float:
    """Return the level of random-walk FM that must be added to explain the contrasts.

    This is the method of Paule and Mandel. It takes Newton's steps on the reciprocal of
    chi-squared, which is nearly a straight line.
    """
    squares, added = contrasts.squares, 0.0
    if len(squares) == 0:
        return added
    explained = np.maximum(levels @ contrasts.shapes, 1e-12 * squares.max())
    for _ in range(_NEWTON_STEPS):
        shares = squares / (explained + added)
        excess = shares.mean() / _MOST_CHI_SQUARED - 1
        if excess <= 0:
            break
        added += excess * shares.sum() / (shares / (explained + added)).sum()
    return added
