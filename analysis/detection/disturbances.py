"""The verdict on a disturbance: a few frequency values in a row that are far from the level.

A disturbance ends once eight values in a row are quiet. Only where it ends matters, not its shape.
If the phase or the frequency is then at another level, that is a step. The samples that lie outside
both levels are outliers, if they are few. The noise is the larger of that before and that after,
so a lasting rise in noise is neither.
"""

import math
from collections.abc import Sequence
from statistics import median

import numpy as np

from ...model.events import StepType
from .neighbours import (
    FAR_SIGMAS,
    FEWEST_NEIGHBOURS,
    LONGEST_EXCURSION,
    Neighbours,
    Suspect,
    neighbours_of,
)
from .trace import Trace

HORIZON = 36  # samples, from the first that a verdict can bear on

_PHASE_STEP_SIGMAS, _FREQUENCY_STEP_SIGMAS = 7, 10
_LEVEL_SAMPLES = 3  # whose median is a level of phase
_LOOK_BACK = 2 * LONGEST_EXCURSION + _LEVEL_SAMPLES  # to the level on the far side of a gap
_STAND_IN_DOUBT = 3  # times the noise, where there are no earlier neighbours to give the level
_SLOW_PART_SIGMAS = 4  # a change just beside a step, from which on it is part of the step
_NOISY_SHARE = 2 / 3  # of the values that are far, when the noise has risen
_MOST_TEETH = 3  # of a sawtooth, in and beside a gap
_AGREEING_SHARE = 1 / 4  # of an edge's size, within which the phase beyond a hole agrees with it
_SLOPE_DOUBT_SIGMAS = 1 / 4  # how far the level may be from the true slope across a hole
_SLEW_SHARE = 0.8  # of a slew's movement, that goes one way


class Disturbance:
    """The disturbance that begins at `onset`, and is over by the index `next_onset`.

    `judge` fills in `outliers`, `in_transit` and `steps`, whose indices count from `origin`.
    """

    def __init__(self, trace: Trace, onset: Suspect, next_onset: int) -> None:
        self.origin = max(0, onset.position - _LOOK_BACK)
        self.outliers: Sequence[int] = ()
        self.in_transit: Sequence[int] = ()  # on their way to a new level, or cut off by a hole
        self.steps: list[tuple[int, StepType, float]] = []
        self._trace, self._onset, self._noise = trace, onset, onset.neighbours
        self._first = self._last = first = onset.position - self.origin  # of its far values
        joined = trace.joined[self.origin : onset.position + HORIZON].tolist()
        self._run_start = next((k for k in range(first, 0, -1) if not joined[k]), 0)
        earliest = self._run_start if first - self._run_start <= LONGEST_EXCURSION else first
        self._seen = slice(self.origin, self.origin + earliest + HORIZON)
        self._frequency = trace.frequency[self._seen] - onset.neighbours.level
        count = len(self._frequency)
        self._is_complete = count == earliest + HORIZON
        self._run_stop = next((k for k in range(first + 1, count) if not joined[k]), count)
        self._stop = min(self._run_stop, next_onset - self.origin)
        self._shift = 0.0  # the later frequency less the earlier one
        self._rest_of_step = 0.0  # the part of a step's slew or ringing that lies in a gap
        self._offsets: list[float] = self._frequency.tolist()
        self._weights: list[float] = trace.weights[self._seen].tolist()
        self._slots: list[int] = []
        self._phase: list[float] = []  # less what the earlier frequency explains

    def judge(self) -> None:
        """Find where the disturbance ends, and what it was."""
        far, has_settled = self._far_values()
        if not has_settled and self._follow_frequency():
            far, has_settled = self._far_values()
        if not far:
            return
        self._first, self._last = far[0], far[-1]
        later = self._frequency[self._last + 1 :]
        beyond_hole = self._frequency[self._run_stop + LONGEST_EXCURSION + 1 :]
        if not has_settled and len(beyond_hole) >= FEWEST_NEIGHBOURS:
            later = beyond_hole  # the disturbance can go on after the hole
        is_known = has_settled or np.count_nonzero(~np.isnan(later)) >= FEWEST_NEIGHBOURS
        if is_known:
            after = neighbours_of(later, self._onset.rounding)
            self._shift, self._noise = after.level, self._noise.with_noise_of(after)
        if not self._onset.has_history:
            level, sigma, scatter = self._noise
            self._noise = Neighbours(level, _STAND_IN_DOUBT * sigma, _STAND_IN_DOUBT * scatter)
        self._lay_out_phase()
        size = self._phase_step(self._noise if is_known else self._noise_in_motion())
        length = self._last + 1 - self._first
        # The newest samples get the benefit of the doubt, unless they look like a rise in noise.
        is_crowded = self._is_complete or len(far) > _NOISY_SHARE * length
        may_be_noise = not is_known and length > LONGEST_EXCURSION + 1 and is_crowded
        if not may_be_noise:
            self._find_outliers(size)
        has_edges = self._trace.is_phase and (self._is_complete or not may_be_noise)
        if has_edges and self._is_cut_off_by_hole(size):
            return
        if size:
            self._add_phase_step(size + self._rest_of_step)

    def _far_values(self) -> tuple[list[int], bool]:
        """Return the values outside both frequencies, and whether eight quiet ones follow them."""
        far, latest = [], self._first
        for k in range(self._first, self._stop):
            if not abs(self._move(k)) <= self._onset.reach:
                far.append(latest := k)
            elif k - latest >= LONGEST_EXCURSION:
                return far, True
        return far, False

    def _move(self, index: int) -> float:
        """Return how far a frequency value lies outside both frequencies, with its weight."""
        return _excess(self._offsets[index], 0, self._shift) * self._weights[index]

    def _follow_frequency(self) -> bool:
        """Return whether the frequency ends at another level, and add any step that this makes."""
        onset, offsets = self._onset, self._offsets
        beyond = offsets[self._first + LONGEST_EXCURSION + 2 :]
        tail = [value for value in beyond if not math.isnan(value)][-LONGEST_EXCURSION:]
        if len(tail) < LONGEST_EXCURSION or abs(level := median(tail)) <= onset.reach / 2:
            return False
        self._shift = level
        moving = range(self._first, min(self._stop, len(offsets) - FEWEST_NEIGHBOURS))
        last = max((k for k in moving if abs(offsets[k] - level) > onset.reach), default=moving[0])
        after = neighbours_of(self._frequency[last + 1 :], onset.rounding)
        noise, shift = self._noise.with_noise_of(after), after.level
        gone_over = (k for k in range(self._first, self._stop) if offsets[k] / level > 1 / 2)
        index = next(gone_over, 0)
        # A change that came with a hole is left to the test across it, which allows for the lag.
        is_in_run = onset.has_history and index > self._run_start + self._trace.is_phase
        least = noise.threshold(_FREQUENCY_STEP_SIGMAS, self._trace.frequency_size)
        if is_in_run and abs(shift) >= least:
            slot_s = self._trace.measurement.tau0_s if self._trace.is_phase else 1.0
            self.steps.append((index, "frequency-step", shift / slot_s))
        return True

    def _noise_in_motion(self) -> Neighbours:
        """Return the noise to allow for where the values still move as the horizon ends.

        It is that of the last values, unless they all went one way and have stopped, as in a slew.
        """
        moves = self._offsets[self._first : self._last + 1]
        has_stopped = self._stop - self._last > _LEVEL_SAMPLES
        is_one_way = abs(sum(moves)) > _SLEW_SHARE * sum(map(abs, moves))
        if has_stopped and is_one_way and abs(median(moves)) > self._onset.reach:
            return self._noise
        last = self._frequency[: self._run_stop][-FEWEST_NEIGHBOURS:]
        after = neighbours_of(last, self._onset.rounding)
        if self._is_complete or len(moves) > LONGEST_EXCURSION + 1:
            self._shift = after.level if abs(after.level) > after.sigma / 2 else 0.0
        spread = float(np.nanstd(last))  # a few large values count, as a sawtooth's do
        return self._noise.with_noise_of(Neighbours(0.0, max(after.sigma, spread), spread))

    def _lay_out_phase(self) -> None:
        if self._trace.is_phase:
            slots = self._trace.samples["slot"][self._seen]
            slots = slots - slots[self._first]
            phase = self._trace.values[self._seen] - self._onset.neighbours.level * slots
        else:
            slots = np.arange(len(self._frequency))
            phase = np.nancumsum(self._frequency)
        self._slots, self._phase = slots.tolist(), phase.tolist()

    def _phase_step(self, noise: Neighbours) -> float:
        """Return the lasting change of phase that neither frequency explains, or 0."""
        before, last, slots, phase = self._first - 1, self._last, self._slots, self._phase
        if not (self._trace.is_phase or self._readings_give_phase()):
            return 0.0
        explained = self._shift * (slots[last] - slots[before])
        size = _excess(phase[last] - phase[before], 0, explained)
        scale = math.hypot(*(slots[k + 1] - slots[k] for k in range(before, last)))
        least = noise.threshold(_PHASE_STEP_SIGMAS, self._trace.phase_size, scale)
        if abs(size) < least or not self._is_steep(noise):
            return 0.0
        if self.steps and abs(size) < abs(explained):  # the overshoot of a frequency step
            return 0.0
        # A part can be too slow to stand out: the return of an excursion, or the ends of a slew.
        later = range(last, min(self._stop, last + LONGEST_EXCURSION + 1))[-_LEVEL_SAMPLES:]
        earlier = phase[self._run_start : self._first][-LONGEST_EXCURSION:]
        level = median(self._at_later_frequency(k, last) for k in later)
        if (level - median(earlier[-_LEVEL_SAMPLES:])) / size <= 1 / 2:
            return 0.0
        whole = _excess(level - median(earlier[:_LEVEL_SAMPLES]), 0, explained)
        return whole if abs(whole) > abs(size) + _SLOW_PART_SIGMAS * noise.scatter else size

    def _is_steep(self, noise: Neighbours) -> bool:
        """Return whether one value alone would make a step. A wandering frequency has none."""
        far = self._offsets[self._first : self._last + 1]
        least = noise.threshold(_PHASE_STEP_SIGMAS, self._trace.phase_size / len(far))
        return any(abs(_excess(offset, 0, self._shift)) >= least for offset in far)

    def _readings_give_phase(self) -> bool:
        """Return whether the frequency readings cover all the time around the far ones.

        Beside a gap or with dead time, a far reading can be one half of a spike of phase.
        """
        before, after = self._first - 1, self._last + 1
        if self._trace.measurement.has_dead_time or before < self._run_start:
            return False
        slots = self._trace.samples["slot"][self._seen]
        return after < self._run_stop and slots[after] - slots[before] == after - before

    def _at_later_frequency(self, index: int, other: int) -> float:
        """Return the phase that the sample at `index` gives for `other`, by the later frequency."""
        return self._phase[index] + self._shift * (self._slots[other] - self._slots[index])

    def _least_outlier(self, lag: int = 1) -> float:
        """Return the distance at which a sample is an outlier, `lag` samples from a good one."""
        trace = self._trace
        size = trace.phase_size if trace.is_phase else min(trace.phase_size, trace.frequency_size)
        return self._noise.threshold(FAR_SIGMAS, size, math.sqrt(lag))

    def _find_outliers(self, step_size: float) -> None:
        """Flag the samples outside both levels. An overshoot of up to a step is part of it."""
        first, last, least, phase = self._first, self._last, self._least_outlier(), self._phase
        if self._trace.is_phase:
            moves = [self._move(k) for k in range(first, last + 1)]
            if min(max(moves), -min(moves)) < least:  # the phase must jump out, and jump back
                return
            least, most = max(least, abs(step_size)), LONGEST_EXCURSION
            excess = {
                k: _excess(phase[k], phase[first - 1], self._at_later_frequency(last, k))
                for k in range(first, last)
            }
        else:
            most = LONGEST_EXCURSION + 1  # which an excursion of phase disturbs
            excess = {k: _excess(self._offsets[k], 0, self._shift) for k in range(first, last + 1)}
        outside = [k for k, distance in excess.items() if abs(distance) >= least]
        if len(outside) <= most:
            self.outliers = outside

    def _is_cut_off_by_hole(self, step_size: float) -> bool:
        """Return whether a change beside a hole is no step of its own, and flag its outliers.

        It is a step if the level beyond the hole agrees with the samples at the edge. Otherwise
        those are outliers, if they are few, and the test across the hole finds any step.
        """
        first, last, start, stop = self._first, self._last, self._run_start, self._run_stop
        edges = []  # each as its samples, from the hole inwards
        if first - start <= LONGEST_EXCURSION:
            edges.append(range(start, last))
        has_end = stop < len(self._phase) or not self._is_complete
        if has_end and stop - last <= LONGEST_EXCURSION:
            edges.append(range(stop - 1, first - 1, -1))
        if not edges:
            return False
        edge = min(edges, key=len)
        good = edge.stop
        slope = self._shift if edge.step > 0 else 0.0

        def distance(k: int) -> float:
            return self._phase[k] - self._phase[good] - slope * (self._slots[k] - self._slots[good])

        bad = [k for k in edge if abs(distance(k)) >= self._least_outlier(abs(k - good))]
        if not (step_size or (bad and (len(edge) == 1 or not self._is_complete))):
            return False
        self.in_transit = edge
        agrees = self._agrees_across_hole(edge, distance(edge[0]))
        if agrees:
            return False
        if len(bad) <= LONGEST_EXCURSION:
            self.outliers = bad
            return True
        return agrees is not None

    def _agrees_across_hole(self, edge: range, size: float) -> bool | None:
        """Return whether the phase beyond the hole goes on from this edge, or None if unknown."""
        outermost, segments = edge[0], self._trace.samples["segment"][self._seen]
        nearest = outermost - edge.step * (LONGEST_EXCURSION + 1)  # past that side's own outliers
        beyond = range(nearest, nearest - edge.step * _LEVEL_SAMPLES, -edge.step)
        if not 0 <= beyond[-1] < len(segments) or segments[beyond[-1]] != segments[outermost]:
            return None
        change = median(self._phase[k] for k in beyond) - self._phase[outermost]
        lag = abs(self._slots[nearest] - self._slots[outermost])
        mean_offset = self._trace.mean_offset_before(self._onset)
        # The slope is known only so well, and a sawtooth's mean offset must not pass for agreement.
        # Across too long a hole, that could account for the whole edge.
        doubt = max(
            _SLOPE_DOUBT_SIGMAS * self._noise.scatter,
            abs(self._shift),
            abs(mean_offset) / _AGREEING_SHARE,
        )
        if math.isnan(change) or lag * doubt > abs(size):
            return None
        # A sawtooth has more teeth like this one in the hole, or beside it.
        teeth = range(_MOST_TEETH + 1 if self._first == self._last else 1)
        agrees = any(abs(change - count * size) < _AGREEING_SHARE * abs(size) for count in teeth)
        if agrees and self._first < self._last and abs(change) >= self._least_outlier(lag):
            self._rest_of_step = -edge.step * change
        return agrees

    def _add_phase_step(self, size: float) -> None:
        """Add the step at the sample with which the phase leaves the earlier level for good."""
        first, last, phase = self._first, self._last, self._phase
        reach = self._onset.reach
        back = [k for k in range(first, last) if abs(phase[k] - phase[first - 1]) <= reach]
        unit_s = 1.0 if self._trace.is_phase else self._trace.measurement.tau0_s
        self.steps.append((back[-1] + 1 if back else first, "phase-step", size * unit_s))
        if self._trace.is_phase and not self.in_transit:
            self.in_transit = range(first, last)


def _excess(value: float, one: float, other: float) -> float:
    """Return by how much the value lies outside the range between two others, with its sign."""
    return value - min(max(value, min(one, other)), max(one, other))
