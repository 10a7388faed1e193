"""A span's one frequency offset and one drift, each by the estimator that suits its noise."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...model.measurement import TrendMethod
from .. import trend
from ..compiled import Array
from ..span import Filter, Span
from .covariances import DRIFT, FLICKER_FM, RANDOM_WALK_FM
from .mix import fit_mix
from .slow_noise import PossibleNoises, possible_noises, to_slots
from .trend_weights import (
    FrequencyFits,
    Layout,
    PhaseFits,
    Weights,
    endpoint_weights,
    layout_of,
    whole_layout,
)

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


class _Choices(NamedTuple):
    """The estimators that a layout allows. The last of each list is fitted to the phase, if any."""

    offsets: list[_Estimator]
    drifts: list[_Estimator]
    fits: list[FrequencyFits | PhaseFits]


def offset_by(span: Span, method: TrendMethod) -> float:
    """Return the span's frequency offset by this method, or NaN."""
    return trend.fit(span, method).offset


def drift_per_day_by(span: Span, method: TrendMethod) -> float:
    """Return the span's drift per day by this method, or NaN."""
    return _DAY_S * trend.drift_by(span, method)


_FOUND: WeakKeyDictionary[Span, OffsetAndDrift] = WeakKeyDictionary()
_NOISES: WeakKeyDictionary[Span, PossibleNoises] = WeakKeyDictionary()


def offset_and_drift(span: Span) -> OffsetAndDrift:
    """Return the span's offset and drift per day. They are found once, however often asked for."""
    if span not in _FOUND:
        _FOUND[span] = _estimated(span)
    return _FOUND[span]


def levels_under_drift(span: Span) -> Array:
    """Return the levels of the span's mix, with its noises taken from sums that ignore drift."""
    mix, noises = fit_mix(span), _NOISES.get(span) or _noises(span, _choices(span))
    return np.append(noises.cautious / to_slots(mix), mix.levels[DRIFT])


def _estimated(span: Span) -> OffsetAndDrift:
    if math.isnan(mean := offset_by(span, "endpoints")):
        return OffsetAndDrift()
    mix = fit_mix(span)
    if mix.octaves == 0 and span.sums(Filter(2, 1))[1] == 0:  # nothing shows the noise
        method = "linear" if span.integrated else "quadratic"
        drift = Figure(method, drift_per_day_by(span, method))
        return OffsetAndDrift(Figure("endpoints", mean), drift)

    offsets, drifts, _ = choices = _choices(span)
    noises = _NOISES.get(span) or _noises(span, choices)
    best = _best(drifts, lambda each: float(noises.typical(each.shapes)))
    per_day = _DAY_S / span.measurement.tau0_s
    value = drift_per_day_by(span, best.method)
    noises = noises.given_drift(value / per_day, best.shapes)
    drift = _figure(value, best, drifts, noises.mean * per_day**2)
    drift_per_slot = 0.0 if math.isnan(value) else value / per_day
    return OffsetAndDrift(_offset(span, offsets, noises, drift_per_slot), drift)


def _choices(span: Span) -> _Choices:
    has_phase = not span.measurement.has_dead_time
    if span.is_whole:
        return _whole_choices(span.points, has_phase)
    return _choices_in(layout_of(span), has_phase)


@lru_cache(32)  # since a rolling window keeps its length
def _whole_choices(points: int, has_phase: bool) -> _Choices:
    return _choices_in(whole_layout(points), has_phase)


def _choices_in(layout: Layout, has_phase: bool) -> _Choices:
    of_frequency = FrequencyFits(layout)
    endpoints = _estimator("endpoints", endpoint_weights(layout))
    linear = _estimator("linear", of_frequency.drift())
    if not has_phase:
        return _Choices([endpoints], [linear], [of_frequency])
    of_phase = PhaseFits(layout)
    weights = of_phase.offset_and_drift()
    line, parabola = _estimator("phase-fit", weights), _estimator("quadratic", weights, row=1)
    return _Choices([endpoints, line], [linear, parabola], [of_frequency, of_phase])


def _noises(span: Span, choices: _Choices) -> PossibleNoises:
    """Return the noises that the span may have, and keep them in `_NOISES`."""
    mix, first, last = fit_mix(span), choices.drifts[0], choices.drifts[-1]
    levels = mix.levels[:DRIFT] * to_slots(mix)
    # Slow wander shows best in fits to the phase, unless breaks leave them too little.
    suits_phase = last.shapes.any() and _floor(last, levels) <= 2 * _floor(first, levels)
    fits = choices.fits[-1 if suits_phase else 0]
    _NOISES[span] = possible_noises(mix, span.points - 1, fits.slow_weights, fits.slow_sums(span))
    return _NOISES[span]


def _estimator(method: TrendMethod, weights: Weights, row: int = 0) -> _Estimator:
    return _Estimator(method, np.maximum(weights.covariances[:, row, row], 0), weights.epochs[row])


def _offset(
    span: Span, offsets: list[_Estimator], noises: PossibleNoises, drift_per_slot: float
) -> Figure:
    """Return the offset by the best of these estimators."""
    length, steady = span.points - 1, noises.mean
    if fit_mix(span).fits_badly:  # its slow noises stand for a cycle, which leaves a true offset
        steady[FLICKER_FM:] = 0

    def of_drift(estimator: _Estimator) -> float:
        """Return the squared error that drift makes, where gaps move the weights off centre."""
        return (drift_per_slot * (estimator.epoch - length / 2)) ** 2

    best = _best(offsets, lambda each: float(each.shapes @ steady) + of_drift(each))
    # The slow noises move the span's true mean itself, by their Allan variance at its length.
    allan_shapes = np.zeros(DRIFT)
    allan_shapes[[FLICKER_FM, RANDOM_WALK_FM]] = 4 * math.log(2), 4 * length
    more = of_drift(best) + float(noises.typical(allan_shapes))
    return _figure(offset_by(span, best.method), best, offsets, noises.mean, more)


def _best(estimators: list[_Estimator], variance_of: Callable[[_Estimator], float]) -> _Estimator:
    """Return the first estimator, unless the last has clearly less variance."""
    first, last = estimators[0], estimators[-1]
    if not first.shapes.any():  # the gaps leave it no weights
        return last
    is_better = _PREFERENCE * variance_of(last) < variance_of(first)
    return last if is_better and last.shapes[:FLICKER_FM].any() else first


def _floor(estimator: _Estimator, levels: Array) -> float:
    """Return the variance that PM noise and white FM give it."""
    return float(estimator.shapes[:FLICKER_FM] @ levels[:FLICKER_FM])


def _figure(
    value: float, best: _Estimator, estimators: list[_Estimator], levels: Array, more: float = 0.0
) -> Figure:
    """Return the value that the best of these estimators has found, with its uncertainties.

    `more` is a variance to add to its wander.
    """
    if math.isnan(value):
        return Figure(best.method)
    floor, wander = _floor(best, levels), best.shapes[FLICKER_FM:] @ levels[FLICKER_FM:] + more
    least = min(filter(None, (_floor(each, levels) for each in estimators)), default=0.0)
    return Figure(best.method, value, *map(math.sqrt, (floor + wander, floor, least)))
