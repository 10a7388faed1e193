"""The noises that a span may have over its whole length, where its offset and drift feel them.

The slowest noise decides their uncertainty, and a span holds only a few independent numbers that
show it. No single fit is then to be trusted: a random walk that triples the error of the drift is
often missed. So many fits are kept, each with its probability.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array
from .covariances import DRIFT, FLICKER_FM, FLICKER_PM, RANDOM_WALK_FM, WHITE_FM, WHITE_PM
from .level_fit import fit_variances, fits_along
from .mix import NoiseMix, Variances
from .trend_weights import Weights


class _Prior(NamedTuple):
    """The odds of a mix before the data are seen, for each factor of e in its slowest level.

    Higher odds overstate the uncertainty of a clock that lacks that noise. Lower ones understate
    it for a clock in which the noise only just shows.
    """

    noises: list[int]
    odds: float
    odds_with_drift: float  # a clock that ages usually wanders too
    cautious_odds: float  # for intervals under a drift, where flicker may be the start of a walk


_FAST = [WHITE_PM, FLICKER_PM, WHITE_FM]
_PRIORS = [
    _Prior([WHITE_PM], 250, 250, 250),
    _Prior([WHITE_PM, FLICKER_PM], 25, 25, 25),
    _Prior(_FAST, 1, 1, 1),
    _Prior([*_FAST, FLICKER_FM], 0.06, 0.06, 0),
    _Prior([*_FAST, RANDOM_WALK_FM], 0.014, 0.045, 0.015),
    _Prior([*_FAST, FLICKER_FM, RANDOM_WALK_FM], 0.001, 0.003, 0.03),
]
_DRIFT_ODDS = 0.02  # against none, for each sign and each factor of e in its size
_TAUS_IN_SPAN = 24  # at least; the contrasts take over from the variances at longer taus
_OVERLAP = 1.5  # by which the variances' degrees of freedom overstate them, since they share data
_SLOWEST_CONTRASTS = 5  # these decide what is wander, where the power laws do not fit
_MOST_CHI_SQUARED = 2.5  # for each of them; more than that is taken to be wander
_LEAST_CHI_SQUARED, _ENOUGH_CONTRASTS = 1 / 3, 4
_NEWTON_STEPS = 12


class PossibleNoises(NamedTuple):
    """Mixes that a span may have. Each is a row of five levels, in the units of `Weights`."""

    levels: Array
    probabilities: Array
    cautious_probabilities: Array

    @property
    def mean(self) -> Array:
        """The mean level of each noise."""
        return self.probabilities @ self.levels

    @property
    def cautious(self) -> Array:
        """The level of each noise, if any slow one is taken to end in a random walk."""
        return (self.cautious_probabilities @ np.sqrt(self.levels)) ** 2

    def typical(self, shapes: Array) -> Array:
        """Return the square of the mean deviation, for each column of variances at a level of 1.

        A noise that is merely possible adds far less to this than to the mean variance.
        """
        return (self.probabilities @ np.sqrt(self.levels @ shapes)) ** 2

    def given_drift(self, drift: float, shapes: Array) -> "PossibleNoises":
        """Return the mixes, once an estimator with these variances has found this drift.

        A drift of a few standard deviations is as likely to be wander, and speaks for the mixes
        that have some. A far larger one says nothing about them.
        """
        variances = self.levels @ shapes
        if not (variances.all() and math.isfinite(drift)):
            return self
        as_noise = np.exp(-(drift**2) / variances / 2) / np.sqrt(2 * np.pi * variances)
        weights = self.probabilities * (as_noise + _DRIFT_ODDS / np.sqrt(drift**2 + variances))
        return self._replace(probabilities=weights / weights.sum())


class _Contrasts(NamedTuple):
    """Nearly independent sums of phase in which an offset and a drift cancel, the slowest first."""

    squares: Array
    shapes: Array  # the expected squares for each noise, which are 1 for random-walk FM


def to_slots(mix: NoiseMix) -> Array:
    """Return the factors that turn the levels of the mix's noises into the units of `Weights`."""
    # With dead time a slot lasts longer than a gate, which only random-walk FM feels.
    factors = np.ones(DRIFT)
    factors[RANDOM_WALK_FM] = mix.measurement.dead_time_ratio
    return factors / mix.measurement.tau_unit_s**2


def possible_noises(mix: NoiseMix, slots: int, weights: Weights, sums: Array) -> PossibleNoises:
    """Return the mixes that agree with the variances of a span, and with these slow sums of it."""
    contrasts = _contrasts(weights, sums)
    noises = PossibleNoises(mix.levels[None, :DRIFT] * to_slots(mix), np.ones(1), np.ones(1))
    if mix.fitted_to is not None:
        noises = _fitted(mix, _joined(mix, mix.fitted_to, slots, contrasts))
    slowest = _Contrasts(*(each[..., :_SLOWEST_CONTRASTS] for each in contrasts))
    if mix.fits_badly and len(slowest.squares) >= _ENOUGH_CONTRASTS:
        # A cycle that is short against the span is taken for slow noise, but it averages out.
        chi_squared = np.mean(slowest.squares / (noises.mean @ slowest.shapes))
        noises.levels[:, FLICKER_FM:] *= min(chi_squared / _LEAST_CHI_SQUARED, 1)
    noises.levels[:, RANDOM_WALK_FM] += _unexplained_wander(slowest, noises.mean)
    return noises


def _contrasts(weights: Weights, sums: Array) -> _Contrasts:
    covariances = weights.covariances
    rows = np.linalg.svd(weights.responses)[0][:, 2:].T
    # Gaps can leave a sum with no samples of its own, and then there is a contrast fewer.
    sizes, axes = np.linalg.eigh(rows @ covariances[WHITE_FM] @ rows.T)
    is_real = sizes > 1e-6 * covariances[WHITE_FM].max()
    rows = (axes[:, is_real] / np.sqrt(sizes[is_real])).T @ rows
    sizes, axes = np.linalg.eigh(rows @ covariances[RANDOM_WALK_FM] @ rows.T)
    is_real = sizes > 1e-6 * sizes.max(initial=0)
    rows = (axes[:, is_real] / np.sqrt(sizes[is_real])).T[::-1] @ rows
    squares = (rows @ sums) ** 2
    shapes = np.maximum((rows @ covariances * rows).sum(axis=2), 0)
    return _Contrasts(squares[squares > 0], shapes[:, squares > 0])


def _joined(mix: NoiseMix, variances: Variances, slots: int, contrasts: _Contrasts) -> Variances:
    """Return the variances at short taus, and then the contrasts as variances of one term."""
    count = len(contrasts.squares)
    is_kept = variances.m <= max(slots / _TAUS_IN_SPAN, variances.m[0])
    more_shapes = np.vstack([contrasts.shapes * to_slots(mix)[:, None], np.zeros(count)])
    shapes = np.hstack([variances.shapes[:, is_kept], more_shapes])
    if not mix.levels[DRIFT]:
        shapes[DRIFT] = 0
    return Variances(
        shapes,
        np.append(variances.mean_squares[is_kept], contrasts.squares),
        np.append(variances.edf[is_kept] / _OVERLAP, np.ones(count)),
        np.append(variances.m[is_kept], np.full(count, slots)),
    )


def _fitted(mix: NoiseMix, variances: Variances) -> PossibleNoises:
    """Return the fits of each mix in `_PRIORS`, at a range of levels of its slowest noise."""
    # With dead time, white FM stands for the PM noises too.
    first = WHITE_FM if mix.measurement.has_dead_time else WHITE_PM
    shapes, mean_squares, edf, _ = variances
    levels, deviance = fit_variances(_only([first], shapes), mean_squares, edf)
    fits = [(levels[None], np.array([-deviance / 2]))] + [
        fits_along(noises[-1], _only(noises[first:], shapes), mean_squares, edf)
        for noises, *_ in _PRIORS[first + 1 :]
    ]
    levels, log_likelihoods = (np.concatenate(each) for each in zip(*fits, strict=True))
    priors = [
        (prior.odds_with_drift if mix.levels[DRIFT] else prior.odds, prior.cautious_odds)
        for prior in _PRIORS[first:]
    ]
    priors = np.repeat(priors, [len(rows) for rows, _ in fits], axis=0).T
    log_likelihoods = np.where(priors > 0, log_likelihoods, -np.inf)
    odds = priors * np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
    usual, cautious = odds / odds.sum(axis=1, keepdims=True)
    return PossibleNoises(levels[:, :DRIFT] * to_slots(mix), usual, cautious)


def _only(noises: list[int], shapes: Array) -> Array:
    """Return the shapes of these noises and of drift, with zeros for the others."""
    kept = np.zeros(shapes.shape)
    kept[[*noises, DRIFT]] = shapes[[*noises, DRIFT]]
    return kept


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
