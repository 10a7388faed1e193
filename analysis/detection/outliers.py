"""Detection of outliers, which are short excursions, and of steps in phase or frequency.

A frequency value that is far from its earlier neighbours begins a disturbance, which `disturbances`
judges. A verdict depends on nearby samples alone, however they were batched. A sample whose slot is
in doubt counts as missing. Steps across holes are found in `holes`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.events import NO_SIZES, Event, JumpSizes
from ...model.measurement import Measurement
from ...model.samples import SAMPLE_COLUMNS, SLOT_IN_DOUBT
from ..compiled import Array
from .disturbances import HORIZON, Disturbance
from .edges import continues_run
from .neighbours import EARLIER_NEIGHBOURS, LONGEST_EXCURSION, Suspect, find_suspects
from .trace import Trace

_CHUNK = 2**14

UNSETTLED = HORIZON
"""The number of newest samples whose verdicts can still change."""
CONTEXT = HORIZON + LONGEST_EXCURSION + EARLIER_NEIGHBOURS + 2
"""The number of earlier samples that a verdict needs."""


class Verdicts(NamedTuple):
    """Two flags for each of some samples, and each step among them after its index, in order."""

    outliers: Array
    disturbed: Array  # the outliers, and the samples that are between the two levels of a step
    steps: list[tuple[int, Event]]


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

    def __init__(
        self, measurement: Measurement, settled: Array | None = None, sizes: JumpSizes = NO_SIZES
    ) -> None:
        self._measurement, self._sizes = measurement, sizes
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
        outliers, _, steps = judge_samples(samples, self._measurement, self._sizes, first)
        events = [event for index, event in steps if first <= index < settled]
        return Detections(samples[first:], outliers[first:], settled - first, events)


def detect_all(
    samples: Array, measurement: Measurement, sizes: JumpSizes = NO_SIZES
) -> tuple[Array, list[Event]]:
    """Return a whole record's outlier flags and steps. The verdicts at its end count as final."""
    outliers, events = np.zeros(len(samples), bool), []
    for start in range(0, len(samples), _CHUNK):
        first = max(0, start - CONTEXT)
        chunk = samples[first : start + _CHUNK + UNSETTLED]
        found, _, steps = judge_samples(chunk, measurement, sizes, start - first)
        outliers[start : start + _CHUNK] = found[start - first :][:_CHUNK]
        events += [event for index, event in steps if 0 <= first + index - start < _CHUNK]
    return outliers, events


def judge_samples(
    samples: Array, measurement: Measurement, sizes: JumpSizes, first: int = 0
) -> Verdicts:
    """Return the verdicts on these samples. Those before `first` are there only as neighbours."""
    outliers, disturbed = np.zeros(len(samples), bool), np.zeros(len(samples), bool)
    if measurement.kind == "auxiliary":  # any value may be true, and there is no phase to jump
        return Verdicts(outliers, disturbed, [])
    values = np.where(samples["flags"] & SLOT_IN_DOUBT, np.nan, samples["value"])
    joined = continues_run(samples, SLOT_IN_DOUBT)
    frequency, weights = values, np.ones(len(values))
    if measurement.kind == "phase":
        slots_apart = np.maximum(_steps(samples["slot"]), 1)
        frequency = np.where(joined, _steps(values) / slots_apart, np.nan)
        weights = np.sqrt(slots_apart)
    trace = Trace(samples, values, frequency, weights, joined, measurement, sizes)
    steps: list[tuple[int, Event]] = []
    onsets = _onsets(trace, first - HORIZON)
    for number, onset in enumerate(onsets, 1):
        # An onset with no history is known too late to end the disturbance before it.
        following = (one.position for one in onsets[number : number + 3] if one.has_history)
        found = Disturbance(trace, onset, next(following, len(samples)))
        found.judge()
        for index in found.outliers:
            outliers[found.origin + index] = True
        for index in (*found.outliers, *found.in_transit):
            disturbed[found.origin + index] = True
        for index, type_, size in found.steps:
            tag_ns = int(samples["tag_ns"][found.origin + index])
            steps.append((found.origin + index, Event(type_, tag_ns, float(size))))
    return Verdicts(outliers, disturbed, sorted(steps, key=lambda step: step[0]))


def _onsets(trace: Trace, start: int) -> list[Suspect]:
    """Return the suspects from `start` on that have none shortly before them in their run."""
    size = min(trace.phase_size, trace.frequency_size)
    first = max(0, start - LONGEST_EXCURSION)
    suspects = find_suspects(trace.frequency, trace.weights, trace.values, first, size)
    onsets, previous = [], -LONGEST_EXCURSION - 1
    for suspect in suspects:
        since = slice(previous + 1, suspect.position + 1)
        follows = suspect.position - previous <= LONGEST_EXCURSION and trace.joined[since].all()
        if suspect.position >= start and not follows:
            onsets.append(suspect)
        previous = suspect.position
    return onsets


def _steps(array: Array) -> Array:
    """Return np.diff with prepend=0, which itself takes three times as long on a few samples."""
    steps = array.copy()
    steps[1:] -= array[:-1]
    return steps
