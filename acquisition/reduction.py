"""The reduction of fast samples to slow ones, by picking or by averaging."""

import math
from functools import reduce
from operator import or_

from ..model.measurement import Reduction
from ..model.samples import Sample


class Reducer:
    """The reducer that makes one slow sample from each `count` fast slots.

    A mean needs them all, in one segment: with any left out, a frequency offset would bias it.
    """

    def __init__(self, count: int, by: Reduction) -> None:
        self._count = count
        self._needed = count if by == "average" else 1
        self._group: list[Sample] = []

    def restore(self, slow: Sample, part: float) -> Sample:
        """Return `slow` with a fast slot, `part` of the way through those it was made from."""
        return slow._replace(slot=slow.slot * self._count + int(part * (self._needed - 1)))

    def reduce(self, samples: list[Sample]) -> list[Sample]:
        """Return the slow samples that `samples` complete, and keep the rest for the next call."""
        slow = []
        for sample in samples:
            slot, position = divmod(sample.slot, self._count)
            group = self._group
            if group and (group[-1].slot, group[-1].segment) != (sample.slot - 1, sample.segment):
                group.clear()
            if position == len(group):
                group.append(sample)
            if len(group) == self._needed:
                slow.append(_mean(group)._replace(slot=slot))
                group.clear()
        return slow


def _mean(group: list[Sample]) -> Sample:
    """Return the group's last sample, with the mean of the values and the flags of all."""
    return group[-1]._replace(
        value=math.fsum(sample.value for sample in group) / len(group),
        flags=reduce(or_, (sample.flags for sample in group)),
    )
