"""Frequency jumps that are too small to show from one sample to the next.

The record is cut into blocks. A jump lies in a block if the mean frequency of the two after it
is far from that of the two before it, by the scatter of that change in the blocks before those.
A phase step moves only one block's mean, and so is never taken for one.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..compiled import Array, compiled
from ..phase_buffer import Window
from ..span import Span

_BLOCKS_SLOTS = (8, 32, 128, 512, 2048)
_HISTORY, _SHORTEST_HISTORY = 64, 16  # blocks
_SIGMAS = 10


class Jump(NamedTuple):
    """A lasting change of frequency. Its size is fractional."""

    slot: int  # of the first sample that has the new frequency
    size: float
    around: range  # the slots that it was found in


def small_jumps(span: Window, after_slot: int, last_slot: int) -> Iterator[Jump]:
    """Yield the jumps whose evidence ends in (after_slot, last_slot], shortest blocks first.

    One jump can be found several times.
    """
    origin = span.last_slot - span.points + 1  # the slot of its first phase point
    for m in _BLOCKS_SLOTS:
        first_end, last_end = max(after_slot, origin) // m + 1, last_slot // m
        start = max(first_end - _HISTORY - 6, -(-origin // m))
        if first_end > last_end or last_end - start < _SHORTEST_HISTORY:
            continue
        blocks = span.part(start * m - origin, (last_end - start) * m + 1)
        means = blocks.picked(1, m)
        sigmas = _shifts_in_sigmas(means, first_end - start - 3)
        for k in np.flatnonzero(sigmas > _SIGMAS).tolist():
            corner = _best_corner(blocks.part((k - 2) * m, 5 * m + 1))
            is_real = corner and abs(corner[1]) > 2 * _resolution(blocks)
            if corner and is_real and sigmas[k] > _SIGMAS * _rise_in_noise(blocks, k, m):
                first_slot = (start + k - 2) * m
                yield Jump(
                    first_slot + corner[0] + 1, corner[1], range(first_slot, first_slot + 5 * m)
                )


@compiled
def _shifts_in_sigmas(means: Array, first: int) -> Array:
    """Return how many sigmas the frequency moved across each block from `first`.

    It is 0 where the frequency did not stay at the new level.
    """
    found, changes = np.zeros(len(means)), means[2:] - means[:-2]
    for k in range(max(first, 3), len(means) - 2):
        history = changes[max(0, k - 3 - _HISTORY) : k - 3]
        history = np.sort(history[~np.isnan(history)])
        if len(history) < _SHORTEST_HISTORY or math.isnan(means[k - 2 : k + 3].sum()):
            continue
        drift = history[len(history) // 2] / 2
        a, b = means[k - 2] + 2 * drift, means[k - 1] + drift
        c, d = means[k + 1] - drift, means[k + 2] - 2 * drift
        shift = max(min(c, d) - max(a, b), min(a, b) - max(c, d))
        if max(abs(c - d), abs(a - b)) < shift / 3:
            # Less the largest few, so that an earlier jump does not hide this one.
            squares = np.sort((history - 2 * drift) ** 2)[: len(history) - len(history) // 16]
            sigma = 1.2 * math.sqrt(np.mean(squares))
            if sigma > 0:
                found[k] = shift / sigma
    return found


def _resolution(blocks: Span) -> float:
    """Return the resolution of a counter's frequency readings, or 0 for phase.

    A drifting clock moves the readings by one count now and then, which is no jump.
    """
    steps = np.abs(blocks.differences(2, 1)) if blocks.integrated else np.zeros(0)
    steps = steps[steps > 1e-6 * np.fmax.reduce(steps, initial=0)]
    return float(steps.min()) if len(steps) else 0.0


def _rise_in_noise(blocks: Span, k: int, m: int) -> float:
    """Return how many times noisier the blocks on either side of block k are than the history.

    A clock that has become noisier has not jumped.
    """

    def power(first: int, stop: int) -> float:
        terms = blocks.part(first * m, (stop - first) * m + 1).differences(2, 1) ** 2
        return float(np.nansum(terms)) / (stop - first)

    usual = np.quantile([power(j, j + 4) for j in range(max(0, k - _HISTORY), k - 5, 4)], 0.25)
    return max(1, math.sqrt(max(power(k - 2, k), power(k + 1, k + 3)) / usual)) if usual else 1.0


def _best_corner(around: Span) -> tuple[int, float] | None:
    """Return the point at which two lines fit the phase best, and the change of frequency there."""
    x = around.phase[around.first : around.stop]
    t = np.flatnonzero(~np.isnan(x))
    x = x[t] - x[t[0]]
    bend = x - x[-1] * (t - t[0]) / (t[-1] - t[0])
    if not 0 < (k := int(np.abs(bend).argmax())) < len(t) - 1:
        return None
    slope = -bend[k] / (t[-1] - t[k]) - bend[k] / (t[k] - t[0])
    return int(t[k]), float(slope * around.unit_s / around.measurement.tau_unit_s)
