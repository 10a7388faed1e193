"""The mix of power-law noises and linear drift that is fitted, once, to a span.

The fit rests on the Allan variance at every octave, and on the modified Allan variance at a few,
which tells the two PM noises apart. Where drift might matter, Hadamard variances join them, since
they show the noise that is under it. What a caller asks of the span changes none of this.
"""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...model.measurement import Measurement, Noise
from ..compiled import Array
from ..span import Filter, Span
from . import covariances, deadtime
from .covariances import DRIFT, FLICKER_FM, FLICKER_PM, RANDOM_WALK_FM, WHITE_FM, WHITE_PM
from .intervals import mixed_edf
from .level_fit import fit_variances
from .span_sums import SpanSums

FEWEST_OCTAVES = 4

_MOST_EDF = 400  # no clock follows the power laws to better than a few per cent
_MOST_EXTRA_TAUS = 5  # of MDEV, and of OHDEV: each can cost a pass over the span
_TAUS_TO_SEE_DRIFT = 6  # in the span; at a longer tau, any slow wander looks like drift
_SHARE_TO_TEST_DRIFT = 0.2
_OCTAVES_FOR_DRIFT = 12  # the longest; few clocks show a drift at shorter taus
_DRIFT_COST = 4.0  # the deviance that drift must explain, to be part of the mix
_NOISE_COST = 3.0  # the same for a noise, with dead time
_CHANCE_DEVIANCE = 25  # the most that chance adds to one for each variance
_PARTS = frozenset(range(DRIFT + 1))


class Variances(NamedTuple):
    """What a mix was fitted to, as `fit_variances` takes it, and the factor m of each variance."""

    shapes: Array
    mean_squares: Array
    edf: Array
    m: Array


@dataclass(frozen=True, eq=False)
class NoiseMix:
    """The levels of the five power-law noises and of linear drift, as they are without dead time.

    `levels` multiply the shapes in `covariances`, in its order, to give phase in s². With dead
    time, white PM and white FM give the same readings, and the white part is held as white FM
    unless the noise is given as PM.
    """

    measurement: Measurement
    levels: Array
    fitted_to: Variances | None = field(default=None, kw_only=True)
    octaves: int  # of the Allan variance, that had terms and some noise
    misfit: float = 0.0  # the deviance, in units of the most that chance gives a right model
    highest_white_level: float = 0.0  # of white FM whose ADEV at one gate is the largest measured

    @property
    def is_fitted(self) -> bool:
        """Whether the span had enough octaves. If not, the mix is white noise by assumption."""
        return self.octaves >= FEWEST_OCTAVES

    @property
    def fits_badly(self) -> bool:
        """Whether the span holds something that is no power law, such as a daily cycle."""
        return self.misfit > 1

    @property
    def drift_per_s(self) -> float:
        """The size of the drift, without its sign. It is 0 unless the variances need one."""
        step_s = math.sqrt(covariances.DRIFT_SQUARE * self.levels[DRIFT])
        return step_s / self.measurement.tau_unit_s**2

    def phase_covariance(self, lags_s: Array) -> Array:
        """Return the noises' generalised covariance K of phase, in s², at these lags in seconds.

        The variance of a weighted sum of phase is the sum of w[j] w[k] K(t[j] - t[k]). A phase
        offset must cancel in the sum, and with flicker or random-walk FM a frequency offset too.
        """
        lags = np.asarray(lags_s) / self.measurement.tau_unit_s
        return np.tensordot(self.levels[:DRIFT], covariances.phase_covariance(lags), 1)

    def frequency_covariance(self, lags: Array) -> Array:
        """Return the same for frequency readings that are `lags` slots apart, with any dead time.

        With flicker or random-walk FM, the weights must add up to 0.
        """
        t = np.abs(lags) * float(self.measurement.dead_time_ratio)
        shapes = [deadtime.reading_covariance(part, t) for part in range(DRIFT)]
        return np.tensordot(self.levels[:DRIFT], shapes, 1) / self.measurement.tau_unit_s**2

    def allan_variances(self, tau_s: float) -> Array:
        """Return what each noise, and last the drift, adds to the Allan variance at this tau."""
        m = tau_s / self.measurement.tau_unit_s
        return self.levels * covariances.mean_squares(2, np.array(m), 1) / (2 * tau_s**2)


_FITTED: WeakKeyDictionary[Span, dict[int, NoiseMix]] = WeakKeyDictionary()


def fit_mix(span: Span, noise: Noise | None = None, sums: SpanSums | None = None) -> NoiseMix:
    """Return the span's mix of noises. It is fitted once, however often it is asked for.

    `noise` matters only with dead time, where "wpm" or "fpm" says which PM the white part is.
    `sums` are the span's, if the caller has some already.
    """
    is_pm = span.measurement.has_dead_time and noise in ("wpm", "fpm")
    fastest = FLICKER_PM if is_pm and noise == "fpm" else WHITE_FM
    if fastest not in (mixes := _FITTED.setdefault(span, {})):
        mixes[fastest] = _fitted(sums or SpanSums(span), fastest)
    mix = mixes[fastest]
    return replace(mix, levels=white_as_pm(mix.levels)) if is_pm else mix


def white_as_pm(levels: Array) -> Array:
    """Return the levels, or rows of them, with white FM replaced by white PM.

    With dead time, the two give the same readings.
    """
    swapped = levels.copy()
    swapped[..., WHITE_PM] += levels[..., WHITE_FM]
    swapped[..., WHITE_FM] = 0.0
    return swapped


def usual_factors(measurement: Measurement, octaves: list[int]) -> dict[str, list[int]]:
    """Return by statistic the octaves whose sums the fit often needs, so they are worth keeping."""
    for_drift = octaves[-_OCTAVES_FOR_DRIFT:]
    return {
        "oadev": octaves,
        "mdev": [] if measurement.has_dead_time else octaves,
        "ohdev": for_drift,
    }


class _Measured(NamedTuple):
    """The mean square of one kind of term, in s²."""

    key: Filter
    mean_square: float
    terms: float


class _Fit(NamedTuple):
    levels: Array
    deviance: float
    variances: Variances


class _Curves:
    """Measured mean squares, with what each part of a mix would add to them."""

    def __init__(self, points: list[_Measured], ratio: float) -> None:
        self.points = points
        keys, mean_squares, terms = zip(*points, strict=True)
        self.shapes = np.array([_shapes(key, ratio) for key in keys]).T.copy()
        self.mean_squares, self._terms = np.array(mean_squares), np.array(terms, float)
        self._m, self._width = np.array([(key.m, key.width) for key in keys], float).T
        self.edf = _capped(self._terms / self._m + 1)

    def fit(self, parts: frozenset[int]) -> _Fit:
        """Return the best fit that has only these parts."""
        shapes = self.shapes * _mask(parts)
        levels, deviance = fit_variances(shapes, self.mean_squares, self.edf)
        return _Fit(levels, deviance, Variances(self.shapes, self.mean_squares, self.edf, self._m))

    def shares(self, levels: Array) -> Array:
        """Return each part's share of each mean square."""
        added = self.shapes * levels[:, None]
        return added / np.maximum(added.sum(axis=0), np.finfo(float).tiny)

    def weigh_for(self, levels: Array) -> None:
        """Give more weight where PM noise dominates, since its plain terms are nearly independent.

        The degrees of freedom are rough ones, which is all that weights need.
        """
        edfs = np.tile(self._terms / self._m + 1, (DRIFT + 1, 1))
        samples_per_average = self._m / self._width
        edfs[WHITE_PM] *= np.maximum(samples_per_average / 2, 1)
        edfs[FLICKER_PM] *= 1 + np.log(samples_per_average) ** 2 / 4
        self.edf = _capped(mixed_edf(self.shares(levels), edfs))


def _fitted(sums: SpanSums, fastest: int) -> NoiseMix:
    """Return the mix. With dead time, it has no noise that is faster than `fastest`."""
    span = sums.span
    measurement, ratio = span.measurement, span.measurement.dead_time_ratio
    octaves = [1 << power for power in range((int(span.points - 1) // 2).bit_length())]
    points = _measured(sums, "oadev", octaves)
    if (count := len(points)) < FEWEST_OCTAVES:
        levels = np.zeros(DRIFT + 1)
        if points:
            levels[fastest] = points[0].mean_square / _shapes(points[0].key, ratio)[fastest]
        return NoiseMix(measurement, levels, count)
    if ratio > 1:
        parts = frozenset(range(fastest, DRIFT + 1))  # white FM stands for white PM too
        points += _measured(sums, "ohdev", _factors_for_drift(_Curves(points, ratio), parts, span))
        curves = _Curves(points, ratio)
        fit = _simplest(curves, parts, parts - {FLICKER_PM})
        fit.variances.shapes[:fastest] = 0.0
    else:
        points += _measured(sums, "mdev", _spread([m for m in octaves[1:] if 4 * m <= span.points]))
        curves = _Curves(points, ratio)
        curves.weigh_for(curves.fit(_PARTS).levels)
        fit = _with_drift_if_any(curves, sums)
    misfit = fit.deviance / (len(curves.points) + _CHANCE_DEVIANCE)
    highest = max(point.mean_square / point.key.m**2 for point in points[:count])
    highest /= _shapes(Filter(2, 1), 1.0)[WHITE_FM]
    return NoiseMix(measurement, fit.levels, count, misfit, highest, fitted_to=fit.variances)


def _factors_for_drift(curves: _Curves, parts: frozenset[int], span: Span) -> list[int]:
    return [p.key.m for p in _points_like_drift(curves, curves.fit(parts), span)]


def _points_like_drift(curves: _Curves, fit: _Fit, span: Span) -> list[_Measured]:
    """Return the points that rise with tau as drift does, or none if only the last ones do."""
    shares = curves.shares(fit.levels)[RANDOM_WALK_FM:].sum(axis=0).tolist()
    rising = [p for p, s in zip(curves.points, shares, strict=True) if s > _SHARE_TO_TEST_DRIFT]
    if any(_TAUS_TO_SEE_DRIFT * point.key.m <= span.points for point in rising):
        return [point for point in rising if 3 * point.key.m < span.points]
    return []


def _with_drift_if_any(curves: _Curves, sums: SpanSums) -> _Fit:
    """Return the fit, which has a drift only if terms that are free of drift show the need."""
    span, first = sums.span, curves.fit(_PARTS)
    if not (rising := _points_like_drift(curves, first, span)):
        return curves.fit(_PARTS - {DRIFT}) if first.levels[DRIFT] else first
    plain = [point.key.m for point in rising if point.key.width == 1]
    points = curves.points + _measured(sums, "ohdev", _spread(plain))
    # PM noise can hide from the Allan variance a drift that the modified one shows.
    for m in [p.key.m for p in rising if p.key.m not in plain][-2:]:
        points += _modified_hadamard(span, m)
    curves = _Curves(points, 1.0)
    curves.weigh_for(first.levels)
    return _simplest(curves, _PARTS, frozenset([DRIFT]))


def _simplest(curves: _Curves, parts: frozenset[int], optional: frozenset[int]) -> _Fit:
    """Return the fit without those `optional` parts that explain less than they cost.

    A level cannot be negative, so one that is admitted freely fits chance, and takes from others.
    """
    fit = curves.fit(parts)
    while len(present := {p for p in parts if fit.levels[p] or p not in optional}) > 1:
        trials = {part: curves.fit(parts - {part}) for part in sorted(present & optional)}
        gains = {part: fit.deviance + _cost(part) - t.deviance for part, t in trials.items()}
        if max(gains.values(), default=0) <= 0:
            break
        dropped = max(gains, key=gains.__getitem__)
        fit, parts = trials[dropped], parts - {dropped}
    return fit


def _cost(part: int) -> float:
    return _DRIFT_COST if part == DRIFT else _NOISE_COST - (part == FLICKER_FM)


def _measured(sums: SpanSums, name: str, factors: list[int]) -> list[_Measured]:
    """Return the mean squares of OADEV's, MDEV's or OHDEV's terms, where they are not 0."""
    order, scale = 3 if name == "ohdev" else 2, sums.span.unit_s**2
    return [
        _Measured(Filter(order, m, m if name == "mdev" else 1), squares / terms * scale, terms)
        for m, (squares, terms) in zip(factors, sums.of(name, factors), strict=True)
        if squares * scale > 0
    ]


def _modified_hadamard(span: Span, m: int) -> list[_Measured]:
    """Return the mean square of sums of m third differences, if there is one.

    A sum begins every quarter of a tau, and needs half of its differences.
    """
    step = max(m // 4, 1)
    if (blocks := (span.points - 3 * m) // step) < m // step:
        return []
    sums = np.zeros((2, blocks + 1))  # of the differences in each block, and of their number
    for start, part in span.pieces(3 * m):
        differences = part.differences(3, m)
        cuts = np.unique(np.r_[0, -start % step : len(differences) : step])
        rows = [np.nan_to_num(differences), ~np.isnan(differences)]
        sums[:, (start + cuts) // step] += np.add.reduceat(rows, cuts, axis=1)
    totals, counts = (np.convolve(row[:blocks], np.ones(m // step), "valid") for row in sums)
    is_kept = counts >= m / 2
    # Over the root of the count, white PM gives the same as in a sum that lacks nothing.
    squares = totals[is_kept] ** 2 * m / counts[is_kept] * span.unit_s**2
    if not squares.any():
        return []
    return [_Measured(Filter(3, m, m), float(squares.mean()), (len(squares) - 1) * step + 1)]


def _spread(factors: list[int]) -> list[int]:
    """Return a few of these octaves: the last, and others that are closer the nearer they are."""
    if len(factors) <= _MOST_EXTRA_TAUS:
        return factors
    return [factors[place] for place in _places(len(factors))]


@lru_cache(64)
def _places(count: int) -> list[int]:
    back = np.linspace(1, 0, _MOST_EXTRA_TAUS) ** 1.3 * (count - 1)
    return sorted({count - 1 - round(steps) for steps in back.tolist()})


def _capped(edf: Array) -> Array:
    return 1 / (1 / edf + 1 / _MOST_EDF)


@lru_cache(64)
def _mask(parts: frozenset[int]) -> Array:
    return np.array([[float(part in parts)] for part in sorted(_PARTS)])


@lru_cache(2**10)
def _shapes(key: Filter, ratio: float) -> Array:
    """Return the expected square of a term, for each part of a mix at a level of 1."""
    if ratio > 1:
        return deadtime.mean_squares(key, ratio)
    return covariances.mean_squares(*key)
