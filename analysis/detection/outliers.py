"""Detection of outliers, which are isolated spikes, and of steps in phase or frequency.

Each frequency value is compared with its neighbours on either side, and stands out only if it
is far from both. So a step or a lasting rise in noise, which the later neighbours share, is
never an outlier. A verdict depends on nearby samples alone, however they were batched.
A sample whose slot is in doubt counts as missing. Steps across holes are found in `holes`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model.events import Event, StepType
from ...model.measurement import Measurement
from ...model.samples import SAMPLE_COLUMNS, SLOT_IN_DOUBT
from ..compiled import Array, compiled
from .edges import continues_run

_BEFORE, _AFTER = 96, 32  # neighbours
_FEWEST_NEIGHBOURS = 12
_NOISY_COUNT = 5  # this many far neighbours are noise, not outliers
_NOISY_SIGMAS = 1.7  # how far out the nearest of them is taken to be
_SPIKE_SIGMAS, _PHASE_STEP_SIGMAS, _FREQUENCY_STEP_SIGMAS = 5, 7, 10
_LONGEST_STEP = 3  # samples
_GROUP = 24  # values that are tested together, against the neighbours that they share
_CHUNK = 2**14

UNSETTLED = _AFTER + 4
"""The number of newest samples whose verdicts can still change."""
CONTEXT = _BEFORE + 4
"""The number of earlier samples that a verdict needs."""


@dataclass(frozen=True)
class Detections:
    """The outliers and steps that the detector found in some samples."""

    samples: Array
    outliers: Array  # one flag for each sample
    settled: int  # how many of the samples have their final verdict
    events: list[Event]  # among those


class OutlierDetector:
    """Finds a channel's outliers and steps as its samples arrive.

    `settled` are the samples that come before the first new one, whose verdicts are final.
    """

    def __init__(self, measurement: Measurement, settled: Array | None = None) -> None:
        self._measurement = measurement
        self._recent = np.zeros(0, SAMPLE_COLUMNS) if settled is None else settled[-CONTEXT:]
        self._unsettled = 0

    def detect(self, new: Array) -> Detections:
        """Return the verdicts on the new samples, and again on those that were not yet final."""
        samples = np.empty(len(self._recent) + len(new), SAMPLE_COLUMNS)  # `concatenate` is slow
        samples[: len(self._recent)], samples[len(self._recent) :] = self._recent, new
        first = len(self._recent) - self._unsettled
        self._recent = samples[-CONTEXT - UNSETTLED :]
        self._unsettled = min(UNSETTLED, len(samples) - first)
        settled = len(samples) - self._unsettled
        outliers, steps = _find_outliers_and_steps(samples, self._measurement, first)
        events = [event for index, event in steps if first <= index < settled]
        return Detections(samples[first:], outliers[first:], settled - first, events)


def detect_all(samples: Array, measurement: Measurement) -> tuple[Array, list[Event]]:
    """Return a whole record's outlier flags and steps. The verdicts at its end count as final."""
    outliers, events = np.zeros(len(samples), bool), []
    for start in range(0, len(samples), _CHUNK):
        first = max(0, start - CONTEXT)
        found, steps = _find_outliers_and_steps(
            samples[first : start + _CHUNK + UNSETTLED], measurement, start - first
        )
        outliers[start : start + _CHUNK] = found[start - first :][:_CHUNK]
        events += [
            event
            for index, event in sorted(steps, key=lambda step: step[0])
            if 0 <= first + index - start < _CHUNK
        ]
    return outliers, events


def _find_outliers_and_steps(
    samples: Array, measurement: Measurement, first: int
) -> tuple[Array, list[tuple[int, Event]]]:
    """Return a flag for each outlier, and each step with its index.

    The samples before `first` are there only as neighbours.
    """
    values = np.where(samples["flags"] & SLOT_IN_DOUBT, np.nan, samples["value"])
    jump_slots = _steps(samples["slot"])
    joined = continues_run(samples, SLOT_IN_DOUBT)
    is_phase = measurement.kind == "phase"
    frequency = values
    if is_phase:  # in seconds per slot, from the sample before
        frequency = np.where(joined, _steps(values) / np.maximum(jump_slots, 1), np.nan)
    candidates = _candidates(np.ascontiguousarray(frequency))
    if len(candidates := candidates[candidates >= first - 4]) == 0:
        return np.zeros(len(samples), bool), []
    excess, sigmas, shift, shift_sigmas = _compare(
        frequency, candidates, 8 * np.spacing(np.abs(values))
    )

    side = np.sign(excess) * (sigmas > _SPIKE_SIGMAS)
    known_in, known_out = joined, _shifted(joined, 1, False)
    # What stands out beyond a hole is no neighbour: both of its edges can have an outlier.
    previous, following = _shifted(side, -1, 0) * known_in, _shifted(side, 1, 0) * known_out
    lone = (side != 0) & (previous == 0) & (following == 0)
    outliers = lone
    if is_phase:
        # A phase spike is a jump out and a jump back. At an edge, only one can be seen.
        outliers = (previous == 0) & (_shifted(side, 2, 0) * known_out == 0)
        outliers &= (side * following < 0) | (side != 0) & ~known_out | (following != 0) & ~known_in

    def event(index: int, type_: StepType, size: float) -> tuple[int, Event]:
        return index, Event(type_, int(samples["tag_ns"][index]), float(size))

    steps = []
    if is_phase:
        # A step can take a few samples to settle. A spike beside it is no part of it.
        sides = np.r_[np.where(outliers | _shifted(outliers, -1, False), np.nan, side), 0]
        for i in np.flatnonzero((side != 0) & (previous == 0)).tolist():
            run = slice(i, i + int(np.argmax(sides[i : i + _LONGEST_STEP + 1] != sides[i])))
            if sides[run.stop] == 0 and sigmas[run].max(initial=0) > _PHASE_STEP_SIGMAS:
                steps.append(event(i, "phase-step", excess[run] @ jump_slots[run]))
    moved = shift_sigmas > _FREQUENCY_STEP_SIGMAS
    # A change that came with a hole is left to the test across it, which allows for the lag.
    starts = moved & (_shifted(shift, -1, 1) == 0)
    starts &= joined & ~np.isnan(_shifted(frequency, -1, np.nan))
    slot_s = measurement.tau0_s if is_phase else 1.0
    steps += [event(i, "frequency-step", shift[i] / slot_s) for i in starts.nonzero()[0]]
    return outliers, steps


@compiled
def _candidates(frequency: Array) -> Array:
    """Return the indices of the few values that may stand out from their earlier neighbours.

    This only saves work: it never passes over a value that `_compare` would find. A group of
    values shares most of its neighbours. Of those, take the fifth highest and the fifth lowest
    (`_NOISY_COUNT`): wherever the level is, five neighbours are as far from it as either one.
    """
    is_candidate = np.zeros(len(frequency), np.bool_)
    highs, lows = np.empty(_NOISY_COUNT), np.empty(_NOISY_COUNT)
    for first in range(0, len(frequency), _GROUP):
        highs[:], lows[:], count = -np.inf, np.inf, 0
        for j in range(max(0, first + _GROUP - 2 - _BEFORE), first - 1):
            high = low = frequency[j]
            count += not np.isnan(high)
            if high > highs[-1]:
                for k in range(_NOISY_COUNT):
                    highs[k], high = max(highs[k], high), min(highs[k], high)
            if low < lows[-1]:
                for k in range(_NOISY_COUNT):
                    lows[k], low = min(lows[k], low), max(lows[k], low)
        middle = (highs[-1] + lows[-1]) / 2
        limit = _SPIKE_SIGMAS / _NOISY_SIGMAS * (highs[-1] - lows[-1]) / 2
        for i in range(first, min(first + _GROUP, len(frequency))):
            is_near = count >= _FEWEST_NEIGHBOURS and abs(frequency[i] - middle) <= limit
            is_candidate[i] = not (is_near or np.isnan(frequency[i]))
    return np.flatnonzero(is_candidate)


def _compare(frequency: Array, candidates: Array, rounding: Array) -> Array:
    """Return four rows on the values that stand out from their earlier neighbours; 0 elsewhere.

    The rows are a value's excess over the nearer of the two levels, and the later level minus
    the earlier one where it has gone over to the later: each as it is and in sigmas. The value
    on either side is no neighbour, since a phase spike disturbs two.
    """
    padded = np.pad(frequency, (_BEFORE + 1, _AFTER + 1), constant_values=np.nan)
    found = np.zeros((4, len(frequency)))
    level, sigma = _level_and_sigma(
        sliding_window_view(padded, _BEFORE)[candidates], rounding[candidates]
    )
    stand_out = ~(np.abs(frequency[candidates] - level) <= _SPIKE_SIGMAS * sigma)
    suspects, level, sigma = candidates[stand_out], level[stand_out], sigma[stand_out]
    later = sliding_window_view(padded[_BEFORE + 3 :], _AFTER)[suspects]
    later_level, later_sigma = _level_and_sigma(later, rounding[suspects])
    value, sigma = frequency[suspects], np.fmax(sigma, later_sigma)
    sigma[sigma == 0] = np.nan  # against a constant, a spike looks like one count of the counter
    excess = value - value.clip(np.fmin(level, later_level), np.fmax(level, later_level))
    shift = (later_level - level) * (np.abs(value - later_level) < np.abs(value - level))
    found[:, suspects] = excess, np.abs(excess) / sigma, shift, np.abs(shift) / sigma
    return np.nan_to_num(found)


def _level_and_sigma(neighbours: Array, rounding: Array) -> tuple[Array, Array]:
    """Return a robust level and sigma for each row, or NaN where it holds too few values."""
    ordered = np.sort(neighbours, axis=1)
    rows, count = np.arange(len(ordered)), np.count_nonzero(~np.isnan(ordered), axis=1)
    level = np.where(count >= _FEWEST_NEIGHBOURS, ordered[rows, count // 2], np.nan)
    distances = np.sort(np.abs(ordered - level[:, None]), axis=1)
    # Quantised readings can have a MAD of 0. The true spread may be half a count more.
    quantum = np.fmin.reduce(np.where(distances > rounding[:, None], distances, np.nan), axis=1)
    mad = distances[rows, count // 2] + np.nan_to_num(quantum) / 2
    sigma = np.maximum(mad / 0.6745, distances[rows, count - _NOISY_COUNT] / _NOISY_SIGMAS)
    return level, np.where(np.isnan(quantum), 0 * level, np.maximum(sigma, rounding))


def _steps(array: Array) -> Array:
    """Return np.diff with prepend=0, which itself takes three times as long on a few samples."""
    steps = array.copy()
    steps[1:] -= array[:-1]
    return steps


def _shifted(array: Array, by: int, beyond: float) -> Array:
    """Return array[i + by] at each i, and `beyond` past the ends. `by` is from -2 to 2."""
    padded = np.full(len(array) + 4, beyond, array.dtype)
    padded[2:-2] = array
    return padded[2 + by : 2 + by + len(array)]
