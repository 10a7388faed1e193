"""Detection of the jumps that lie in gaps and breaks, where no two neighbours show them.

Each hole is tested once, when the first sample after it is settled. A verdict depends on the record
alone, however it was batched and wherever the detector began.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...model.events import NO_SIZES, Event, JumpSizes, StepType
from ...model.measurement import Measurement
from ...model.mjd import BEFORE_ALL
from ...model.samples import SAMPLE_COLUMNS
from ..compiled import Array
from .changes import Change, Hole
from .edges import (
    SHORTEST_RUN,
    UNUSABLE,
    SampleArray,
    SampleSource,
    continues_run,
    edge_after,
    edge_before,
)
from .outliers import CONTEXT, UNSETTLED, detect_all
from .sides import EDGE_SAMPLES, sides_of
from .slews import slews_decided

_LATER_SLOTS = (256, 2048)  # the longer edges with which the frequency is tested again
_CROWD, _CROWD_SLOTS = 4, 2048  # after this many holes in so many slots, short gaps are routine
_AGREEING_SIGMAS = 4
_CHUNK = 2**16

_MEMORY_SLOTS = _LATER_SLOTS[-1] + _CROWD_SLOTS


class _Pending(NamedTuple):
    """A test of the hole before `slot`, which is due once the samples are settled to `due_slot`."""

    due_slot: int
    slot: int


class HoleDetector:
    """Finds the jumps across the holes in `source`, from the sample after `after_slot` on.

    A break has lost the origin of the phase, so across it only the frequency is tested. It runs the
    test for `slews` too, which like these needs more of the record than the outlier detector keeps.
    """

    def __init__(
        self,
        source: SampleSource,
        measurement: Measurement,
        after_slot: int,
        sizes: JumpSizes = NO_SIZES,
    ) -> None:
        self._source = source
        self._measurement, self._sizes = measurement, sizes
        self._last = np.zeros(0, SAMPLE_COLUMNS)  # the last settled sample, once there is one
        self._recent_holes: list[int] = []  # each as the slot after it
        self._pending: list[_Pending] = []
        earlier = source.ending_at(after_slot, _MEMORY_SLOTS + 1)
        if len(earlier):
            later = source.after(after_slot, SHORTEST_RUN)
            self._note_holes(np.concatenate([earlier, later]), len(earlier))
            self._take_due(int(earlier["slot"][-1]))

    def detect(self, samples: Array, settled: int) -> list[Event]:
        """Return the jumps that the first `settled` of these samples decide.

        They follow those that were settled before. The others must be `UNSETTLED` or more, unless
        the record ends with them.
        """
        if settled == 0 or self._measurement.kind == "auxiliary":
            return []
        after_slot = int(self._last["slot"][0] if len(self._last) else samples["slot"][0] - 1)
        self._note_holes(samples, settled)
        new = samples[:settled]
        events = list(slews_decided(self._source, self._measurement, self._sizes, after_slot, new))
        for due_slot, slot in self._take_due(int(samples["slot"][settled - 1])):
            events += self._jumps_at(slot) if due_slot == slot else self._late_jump(slot, due_slot)
        return events

    def _note_holes(self, samples: Array, settled: int) -> None:
        """Plan the tests of the holes before the settled samples."""
        last, self._last = self._last, samples[settled - 1 : settled].copy()
        if len(last) and _follow_without_holes(last[0], samples[:settled]):
            return
        known = len(last)
        both = np.empty(known + len(samples), samples.dtype)  # `concatenate` is slow
        both[:known], both[known:] = last, samples
        slots, continues = both["slot"], continues_run(both)
        holes = 1 + np.flatnonzero((slots[1:] - slots[:-1] > 1) | ~continues[1:])
        if len(holes := holes[holes < known + settled]) == 0:
            return
        every_slot = np.r_[[BEFORE_ALL] * _CROWD, self._recent_holes, slots[holes]].astype(np.int64)
        self._recent_holes = every_slot[-_CROWD:].tolist()
        # The outlier detector tests short gaps too, though less finely. It keeps those that would
        # cost too much, and those that lie in the edge of the hole before them.
        is_alone = slots[holes] - every_slot[-len(holes) - 1 : -1] > SHORTEST_RUN
        is_alone &= slots[holes] - every_slot[-len(holes) - _CROWD : -_CROWD] > _CROWD_SLOTS
        is_short = continues[holes]
        run_stops = np.append(np.flatnonzero(~continues), len(both))
        has_edge = run_stops[run_stops.searchsorted(holes, "right")] - holes >= SHORTEST_RUN
        for index in holes[has_edge & (is_alone | ~is_short)].tolist():
            slot = int(slots[index])
            self._pending.append(_Pending(slot, slot))
            if not continues[index] or self._measurement.kind == "frequency":
                self._pending += [_Pending(slot + later - 1, slot) for later in _LATER_SLOTS]

    def _take_due(self, slot: int) -> list[_Pending]:
        due = sorted(test for test in self._pending if test.due_slot <= slot)
        self._pending = [test for test in self._pending if test.due_slot > slot]
        return due

    def _jumps_at(self, slot: int) -> Iterator[Event]:
        """Yield the jumps across the hole before this slot that the outlier detector misses."""
        if not (sides := sides_of(self._source, self._measurement, self._sizes, slot - 1, slot)):
            return
        before, after = sides
        hole = Hole(self._source, self._measurement, before, after, self._sizes)
        if before["segment"][-1] == after["segment"][0]:
            beside = before[-SHORTEST_RUN:], after[:SHORTEST_RUN]
            yield from self._if_new("phase-step", hole.phase_change(), slot, *beside)
        yield from self._if_new("frequency-step", hole.frequency_change(), slot, before, after)

    def _late_jump(self, slot: int, due_slot: int) -> list[Event]:
        """Return the frequency jump across a hole, if it has taken until `due_slot` to show."""
        count = due_slot + 1 - slot
        before = edge_before(self._source, slot - 1, count)
        after = edge_after(self._source, slot, count)
        after = after[after["slot"] <= due_slot]
        if len(before) == 0 or len(after) < SHORTEST_RUN:
            return []

        def with_edges_of(most: int) -> Hole:
            edges = before[-most:], after[after["slot"] < slot + most]
            return Hole(self._source, self._measurement, *edges, self._sizes)

        hole = with_edges_of(count)
        change = hole.frequency_change() if hole.edges_differ else None
        if not (change and change.reaches(self._sizes.frequency)):
            return []
        # If shorter edges showed it, it is known. If they contradict it, it lies beside the hole.
        shorter = [most for most in (EDGE_SAMPLES, *_LATER_SLOTS) if most < count]
        for seen in filter(None, (with_edges_of(most).frequency_change() for most in shorter)):
            is_known = seen.reaches(self._sizes.frequency)
            if is_known or abs(seen.size - change.size) > _AGREEING_SIGMAS * seen.sigma:
                return []
        return self._if_new("frequency-step", change, slot, before, after)

    def _if_new(
        self, type_: StepType, change: Change | None, slot: int, before: Array, after: Array
    ) -> list[Event]:
        """Return the change as an event if it is a jump that the outlier detector does not find.

        The hole is the one before `slot`. That detector may place the jump anywhere from the start
        of `before` to the end of `after`.
        """
        size = self._sizes.phase_s if type_ == "phase-step" else self._sizes.frequency
        if not (change and change.reaches(size)):
            return []
        earlier = self._source.ending_at(slot - 1, len(before) + UNSETTLED + CONTEXT)
        later = self._source.after(slot - 1, max(len(after), UNSETTLED + 1))
        samples = np.concatenate([earlier, later])
        samples["tag_ns"] = samples["slot"]  # since tags need not be in order
        for step in detect_all(samples, self._measurement, self._sizes)[1]:
            is_near = before["slot"][0] <= step.tag_ns <= after["slot"][-1]
            if step.type == type_ and is_near and 1 / 2 < step.size / change.size < 2:
                return []
        return [Event(type_, int(later["tag_ns"][0]), change.size)]


def _follow_without_holes(last: np.void, samples: Array) -> bool:
    """Return True if the samples plainly go on from `last`. This only saves work."""
    _, slot, segment, _, flags = last.tolist()
    if flags & UNUSABLE or samples["slot"][-1] != slot + len(samples):
        return False
    return not np.count_nonzero((samples["flags"] & UNUSABLE) | (samples["segment"] - segment))


def detect_with_holes(
    samples: Array, measurement: Measurement, sizes: JumpSizes = NO_SIZES
) -> tuple[Array, list[Event]]:
    """Return a whole record's outlier flags, and all its steps in order, those in holes too."""
    outliers, steps = detect_all(samples, measurement, sizes)
    detector = HoleDetector(SampleArray(samples), measurement, BEFORE_ALL, sizes)
    for start in range(0, len(samples), _CHUNK):
        settled = min(_CHUNK, len(samples) - start)
        steps += detector.detect(samples[start : start + _CHUNK + UNSETTLED], settled)
    return outliers, sorted(steps, key=lambda step: step.tag_ns)
