"""Detection of the jumps of phase that are too slow to show from one sample to the next.

The outlier detector is run again on every eighth slot, where such a jump is eight times as steep.
A verdict depends on the record alone, however it was batched and wherever the detector began.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...model.events import Event, JumpSizes
from ...model.measurement import Measurement
from ...model.samples import SLOT_IN_DOUBT
from ..compiled import Array
from .changes import Hole
from .edges import UNUSABLE, SampleSource, continues_run
from .neighbours import EARLIER_NEIGHBOURS, FAR_SIGMAS
from .outliers import CONTEXT, UNSETTLED, Verdicts, judge_samples
from .sides import sides_of

_STRIDE = 8  # slots
_EVERY_SLOTS = 256  # a test reads the journal, so it is not made for each sample
_LONGEST_BRIDGE = 9  # strides across a gap
_HORIZON_SLOTS = (UNSETTLED + _LONGEST_BRIDGE) * _STRIDE
_CONTEXT_SLOTS = (CONTEXT + _LONGEST_BRIDGE) * _STRIDE
_CLEAR_RISE = 2  # times the earlier noise
_SHORTEST_HISTORY = EARLIER_NEIGHBOURS // 2  # strides; in fewer, wander can look like a slew


def slews_decided(
    source: SampleSource, measurement: Measurement, sizes: JumpSizes, after_slot: int, new: Array
) -> Iterator[Event]:
    """Yield the slow jumps that the `new` samples decide, which are the next after `after_slot`."""
    tested_slot = after_slot - after_slot % _EVERY_SLOTS
    due_slot = int(new["slot"][-1]) // _EVERY_SLOTS * _EVERY_SLOTS
    if measurement.kind != "phase" or due_slot <= tested_slot:
        return
    earlier = source.ending_at(after_slot, _EVERY_SLOTS + _HORIZON_SLOTS + _CONTEXT_SLOTS)
    samples = np.concatenate([earlier, new[: new["slot"].searchsorted(due_slot, "right")]])
    picked, slots = _every_eighth(samples, due_slot)
    first = int(slots.searchsorted(tested_slot - _HORIZON_SLOTS, "right"))
    phase_only = JumpSizes(phase_s=sizes.phase_s)
    _, disturbed, steps = judge_samples(picked, measurement, phase_only, first)
    for index, step in steps:
        is_due = tested_slot < slots[index] + _HORIZON_SLOTS <= due_slot
        history = picked["flags"][:index][-EARLIER_NEIGHBOURS:] & SLOT_IN_DOUBT == 0
        if step.type != "phase-step" or not is_due or history.sum() < _SHORTEST_HISTORY:
            continue
        last = index + int(np.argmin(np.append(disturbed[index:][: UNSETTLED - 2], False)))
        during = range(slots[index] - 2 * _STRIDE, slots[last] + _STRIDE + 1)
        start, stop = samples["slot"].searchsorted([during.start, slots[index] + _HORIZON_SLOTS])
        around = samples[max(0, start - CONTEXT) : stop]
        if _is_noise(step, during, samples[:stop]):
            continue
        verdicts = judge_samples(around, measurement, sizes)
        if any(slot in during for slot in _picked_outliers(around, verdicts)):
            continue  # a line from one of them across a gap looks like a slew
        known = _steps_during(during, around, verdicts)
        known += _steps_in_gaps(during, around, source, measurement, sizes)
        if sum(map(abs, known)) < abs(step.size) / 2:
            tag_ns = samples["tag_ns"][samples["slot"].searchsorted(slots[index])]
            yield Event(step.type, int(tag_ns), step.size)


def _every_eighth(samples: Array, last_slot: int) -> tuple[Array, Array]:
    """Return a record of every eighth slot up to `last_slot`, and the slots of its samples.

    It has no gap, so that a verdict always spans the same slots. A short gap is bridged by a line.
    A longer one is filled with samples that are in doubt, as far as a verdict can span.
    """
    found = samples[(samples["slot"] % _STRIDE == 0) & (samples["flags"] & UNUSABLE == 0)]
    strides = np.diff(found["slot"], append=last_slot + _STRIDE) // _STRIDE
    counts = np.minimum(strides, CONTEXT + UNSETTLED)
    picked = np.repeat(found, counts)
    strides_on = np.arange(len(picked)) - np.repeat(np.cumsum(counts) - counts, counts)
    slopes = np.diff(found["value"], append=0) / strides
    is_bridged = (np.diff(found["segment"], append=-1) == 0) & (strides <= _LONGEST_BRIDGE)
    picked["value"] += strides_on * np.repeat(slopes, counts)
    picked["flags"][(strides_on > 0) & ~np.repeat(is_bridged, counts)] = SLOT_IN_DOUBT
    slots = picked["slot"] + strides_on * _STRIDE
    picked["slot"] = np.arange(len(picked))
    return picked, slots


def _is_noise(step: Event, during: range, samples: Array) -> bool:
    """Return whether the moves from one sample to the next, on either side, explain this step.

    In every eighth slot, a fast sawtooth can look like a slow one, and a rise in noise like a slew.
    """
    samples = samples[samples["slot"].searchsorted(during.start - EARLIER_NEIGHBOURS * _STRIDE) :]
    follows = continues_run(samples)[1:] & (np.diff(samples["slot"]) == 1)
    moves, slots = np.diff(samples["value"])[follows], samples["slot"][1:][follows]
    history = moves[slots < during.start]
    earlier = history[-EARLIER_NEIGHBOURS:]
    later = moves[slots >= during.stop][:EARLIER_NEIGHBOURS]
    if len(earlier) < _STRIDE:
        return True
    sigma = earlier.std()
    usual = min(sigma, history[:EARLIER_NEIGHBOURS].std())  # the rise may have begun before
    if len(later) >= _STRIDE and later.std() > _CLEAR_RISE * usual:
        sigma = later.std() * math.sqrt(len(during))
    return abs(step.size) < FAR_SIGMAS * sigma


def _picked_outliers(around: Array, verdicts: Verdicts) -> list[int]:
    return around["slot"][verdicts.outliers & (around["slot"] % _STRIDE == 0)].tolist()


def _steps_during(during: range, around: Array, verdicts: Verdicts) -> list[float]:
    """Return the sizes of the steps of phase that the outlier detector finds in these slots."""
    return [
        step.size
        for index, step in verdicts.steps
        if step.type == "phase-step" and int(around["slot"][index]) in during
    ]


def _steps_in_gaps(
    during: range, around: Array, source: SampleSource, measurement: Measurement, sizes: JumpSizes
) -> Iterator[float]:
    """Yield the size of the step of phase in each gap that touches these slots, if it has one."""
    usable = around[around["flags"] & UNUSABLE == 0]
    before, after = usable["slot"][:-1], usable["slot"][1:]
    is_gap = (after - before > 1) & (np.diff(usable["segment"]) == 0)
    for slot in after[is_gap & (during.start <= after) & (before < during.stop)].tolist():
        sides = sides_of(source, measurement, sizes, slot - 1, slot)
        change = sides and Hole(source, measurement, *sides, sizes).phase_change()
        if change and change.reaches(sizes.phase_s):
            yield change.size
