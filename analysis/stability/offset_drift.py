"""A span's one frequency offset and one drift, each by the estimator that suits its noise."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...model.measurement import TrendMethod
from .. import trend
from ..compiled import Array
from ..span import Filter, Span
from .covariances import FLICKER_FM, RANDOM_WALK_FM
from .mix import fit_mix
from .slow_noise import levels_per_slot, slow_levels
from .trend_weights import FrequencyFits, Layout, PhaseFits, Weights, endpoint_weights

_DAY_S = 86400
_PREFERENCE = 1.05  # a fit to the phase is chosen if it has less variance by this factor


class Figure(NamedTuple):
    """An offset, or a drift per day, with its standard uncertainty. What is not known is NaN."""

    method: TrendMethod
    value: float = math.nan
    uncertainty: float = math.nan
    floor: float = math.nan  # the part of that which PM noise and white FM give
    least_floor: float = math.nan  # the same, for the estimator that suits those noises

    @property
    def is_significant(self) -> bool | None:
        """Whether it is more than two uncertainties from zero, or None if that is not known."""
        return None if math.isnan(self.uncertainty) else abs(self.value) > 2 * self.uncertainty

    @property
    def wander(self) -> float:
        """The rest of the uncertainty, which comes from slower changes of frequency."""
        return math.sqrt(self.uncertainty**2 - self.floor**2)


class OffsetAndDrift(NamedTuple):
    """A span's frequency offset, and its drift per day."""

    offset: Figure = Figure("endpoints")
    drift: Figure = Figure("linear")


class _Estimator(NamedTuple):
    method: TrendMethod
    shapes: Array  # its variance under each noise, at a level of 1
    epoch: float  # in slots


def offset_by(span: Span, method: TrendMethod) -> float:
    """Return the span's frequency offset by this method, or NaN."""
    return trend.fit(span, method).offset


def drift_per_day_by(span: Span, method: TrendMethod) -> float:
    """Return the span's drift per day by this method, or NaN."""
    return _DAY_S * trend.drift_by(span, method)


_FOUND: WeakKeyDictionary[Span, OffsetAndDrift] = WeakKeyDictionary()


def offset_and_drift(span: Span) -> OffsetAndDrift:
    """Return the span's offset and drift per day. They are found once, however often asked for."""
    if span not in _FOUND:
        _FOUND[span] = _estimated(span)
    return _FOUND[span]


def _estimated(span: Span) -> OffsetAndDrift:
    if math.isnan(mean := offset_by(span, "endpoints")):
        return OffsetAndDrift()
    mix = fit_mix(span)
    if mix.octaves == 0 and span.sums(Filter(2, 1))[1] == 0:  # nothing shows the noise
        method = "linear" if span.integrated else "quadratic"
        drift = Figure(method, drift_per_day_by(span, method))
        return OffsetAndDrift(Figure("endpoints", mean), drift)

    layout = Layout(span)
    fits = of_frequency = FrequencyFits(layout)
    offsets = [_estimator("endpoints", endpoint_weights(layout))]
    drifts = [_estimator("linear", of_frequency.drift())]
    if not span.measurement.has_dead_time:
        of_phase = PhaseFits(layout)
        weights = of_phase.offset_and_drift()
        offsets.append(_estimator("phase-fit", weights))
        drifts.append(_estimator("quadratic", weights, row=1))
        # Slow wander shows best in fits to the phase, unless breaks leave them too little.
        of_linear, of_quadratic = (_floor(each, levels_per_slot(mix)) for each in drifts)
        if drifts[-1].shapes.any() and of_quadratic <= 2 * of_linear:
            fits = of_phase
    levels = slow_levels(mix, *fits.quarters())

    best, per_day = _best(drifts, levels), _DAY_S / span.measurement.tau0_s
    drift = _figure(drift_per_day_by(span, best.method), best, drifts, levels * per_day**2)
    drift_per_slot = 0.0 if math.isnan(drift.value) else drift.value / per_day
    return OffsetAndDrift(_offset(span, offsets, levels, drift_per_slot), drift)


def _estimator(method: TrendMethod, weights: Weights, row: int = 0) -> _Estimator:
    return _Estimator(method, np.maximum(weights.covariances[:, row, row], 0), weights.epochs[row])


def _offset(span: Span, offsets: list[_Estimator], levels: Array, drift_per_slot: float) -> Figure:
    """Return the offset by the best of these estimators."""
    length = span.points - 1
    # Gaps can move an estimator's weight from the middle, and the drift then makes an error.
    offsets = [
        each._replace(shapes=np.append(each.shapes, (each.epoch - length / 2) ** 2))
        for each in offsets
    ]
    levels = np.append(levels, drift_per_slot**2)
    steady = levels.copy()
    if fit_mix(span).fits_badly:  # its slow noises stand for a cycle, which leaves a true offset
        steady[[FLICKER_FM, RANDOM_WALK_FM]] = 0
    best = _best(offsets, steady)
    # The slow noises move the span's true mean itself, by their Allan variance at its length.
    best.shapes[FLICKER_FM] += 4 * math.log(2)
    best.shapes[RANDOM_WALK_FM] += 4 * length
    return _figure(offset_by(span, best.method), best, offsets, levels)


def _best(estimators: list[_Estimator], levels: Array) -> _Estimator:
    """Return the first estimator, unless the last has clearly less variance under these noises."""
    first, last = estimators[0], estimators[-1]
    if not first.shapes.any():  # the gaps leave it no weights
        return last
    is_better = _PREFERENCE * last.shapes @ levels < first.shapes @ levels
    return last if is_better and last.shapes[:FLICKER_FM].any() else first


def _floor(estimator: _Estimator, levels: Array) -> float:
    """Return the variance that PM noise and white FM give it."""
    return float(estimator.shapes[:FLICKER_FM] @ levels[:FLICKER_FM])


def _figure(value: float, best: _Estimator, estimators: list[_Estimator], levels: Array) -> Figure:
    """Return the value that the best of these estimators has found, with its uncertainties."""
    if math.isnan(value):
        return Figure(best.method)
    floor, wander = _floor(best, levels), best.shapes[FLICKER_FM:] @ levels[FLICKER_FM:]
    least = min(filter(None, (_floor(each, levels) for each in estimators)), default=0.0)
    return Figure(best.method, value, *map(math.sqrt, (floor + wander, floor, least)))
