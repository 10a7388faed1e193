"""The samples on the two sides of a hole, without those that a disturbance has moved."""

from typing import NamedTuple

import numpy as np

from ...model.events import JumpSizes
from ...model.measurement import Measurement
from ..compiled import Array
from .edges import SHORTEST_RUN, SampleSource, edge_after, edge_before
from .outliers import CONTEXT, UNSETTLED, judge_samples

EDGE_SAMPLES = 32  # on each side of the hole


class Sides(NamedTuple):
    """Eight or more samples of one run before a hole, and as many of one run after it."""

    before: Array
    after: Array


def sides_of(
    source: SampleSource,
    measurement: Measurement,
    sizes: JumpSizes,
    before_slot: int,
    after_slot: int,
) -> Sides | None:
    """Return the sides up to `before_slot` and from `after_slot` on, or None if one has no run.

    A side ends short of the outliers beside the hole, and of a step that rings or slews there.
    """
    before = edge_before(source, before_slot, EDGE_SAMPLES)
    after = edge_after(source, after_slot, EDGE_SAMPLES)
    if len(before) == 0 or len(after) == 0:
        return None
    earlier = source.ending_at(int(before["slot"][-1]), len(before) + CONTEXT)
    later = source.after(int(after["slot"][0]) - 1, UNSETTLED + 1)  # no more are sure to be there
    first = len(earlier) - len(before)
    verdicts = judge_samples(np.concatenate([earlier, later]), measurement, sizes, first)
    cut = _disturbed_at_edge(verdicts.disturbed[first : len(earlier)][::-1])
    if cut:
        last_slot = int(before["slot"][-1 - cut])
        before = edge_before(source, last_slot, EDGE_SAMPLES)
    cut = _disturbed_at_edge(verdicts.disturbed[len(earlier) :][: len(after)])
    return Sides(before, after[cut:])


def _disturbed_at_edge(disturbed: Array) -> int:
    """Return how many samples to cut off a side, given its flags from the hole outwards."""
    cut = 0
    for index in np.flatnonzero(disturbed).tolist():
        if index < cut + SHORTEST_RUN:
            cut = index + 1
    return min(cut, len(disturbed) - SHORTEST_RUN)
