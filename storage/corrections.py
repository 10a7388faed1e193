"""The corrections to a series: the times of its strays, and the false gaps beside them."""

from bisect import bisect_left
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ..model.mjd import AFTER_ALL, DAY_NS
from ..model.samples import TAG_IN_DOUBT
from .samples.columns import Samples
from .strays import FAR_NS, JUMP_NS, Mark, Piece

_RATE_TOLERANCE = 0.02  # by which the tags may fall behind the slots, with no false gap


class StrayRun(NamedTuple):
    """A run of strays, with the times that their slots imply."""

    first_slot: int
    last_slot: int
    first_ns: int
    step_ns: float  # tau0, or less if the run would not fit before the next sample on the line


class Corrections(NamedTuple):
    """All that is wrong with a series' stored tags and slots. Most series have none."""

    runs: tuple[StrayRun, ...] = ()
    leaps: tuple[tuple[int, int], ...] = ()  # a slot, and the false gap before it, in slots

    def runs_in(self, slots: range) -> tuple[StrayRun, ...]:
        """Return the runs of strays that overlap these slots."""
        first = bisect_left(self.runs, slots.start, key=lambda run: run.last_slot)
        return self.runs[first : bisect_left(self.runs, slots.stop, key=lambda run: run.first_slot)]

    def retimed(self, samples: Samples) -> Samples:
        """Give each stray its time as its tag, and `TAG_IN_DOUBT`. It changes `samples`."""
        if self.runs and len(slots := samples["slot"]):
            for run in self.runs_in(range(slots[0], slots[-1] + 1)):
                strays = samples[slice(*slots.searchsorted([run.first_slot, run.last_slot + 1]))]
                elapsed_ns = np.rint((strays["slot"] - run.first_slot) * run.step_ns)
                strays["tag_ns"] = run.first_ns + elapsed_ns.astype(np.int64)
                strays["flags"] |= TAG_IN_DOUBT
        return samples

    def closed_up(self, slots: Samples, origin: int) -> Samples:
        """Return these slots without the false gaps between them and the slot `origin`.

        An earlier release could leave years of empty slots beside strays, in no time at all.
        """
        if not self.leaps:
            return slots
        places, sizes = np.array(self.leaps).T
        totals = np.r_[0, sizes.cumsum()]
        # A slot inside a false gap goes to where the gap begins.
        index = places.searchsorted(np.r_[origin, slots], "right")
        inside = np.r_[origin, slots] - np.r_[places - sizes, AFTER_ALL][index]
        removed = totals[index] + inside.clip(0)
        return slots - (removed[1:] - removed[0])

    def stored_slot(self, slot: int, origin: int) -> int:
        """Return the slot that `closed_up` moves to this one, if no false gap follows `origin`."""
        for place, size in reversed(self.leaps):
            if slot < place <= origin:
                slot -= size
        return slot

    def length(self, slots: range) -> int:
        """Return the number of these slots, without the false gaps."""
        if not (self.leaps and slots):
            return len(slots)
        return int(self.closed_up(np.array([slots.stop]), slots.start)[0]) - slots.start


def corrections_for(
    before: Mark | None, strays: list[Piece], after: Mark | None, tau0_ns: float
) -> Corrections:
    """Return the corrections for neighbouring strays, from the samples on the line around them."""
    pieces = [Piece(mark, mark) for mark in (before, after) if mark]
    pieces[bool(before) : bool(before)] = strays
    gaps = {b.first.slot: b.first.slot - a.last.slot - 1 for a, b in pairwise(pieces)}
    if before and after:
        leaps = {}
        steps = round((after.tag_ns - before.tag_ns) / tau0_ns)
        surplus = after.slot - before.slot - steps
        if surplus < JUMP_NS / tau0_ns + _RATE_TOLERANCE * steps + 1:
            surplus = 0
        for slot in sorted(gaps, key=gaps.__getitem__, reverse=True):
            leaps[slot] = min(gaps[slot], max(surplus, 0))
            surplus -= leaps[slot]
    else:
        leaps = {slot: gap for slot, gap in gaps.items() if gap * tau0_ns > FAR_NS}
        edge = after.slot if after else strays[0].first.slot
        if gaps[edge] * tau0_ns > DAY_NS:
            leaps[edge] = gaps[edge]
    removed = accumulate(leaps.get(piece.first.slot, 0) for piece in pieces)
    starts = {p: p.first.slot - slots for p, slots in zip(pieces, removed, strict=True)}
    anchor, step_ns = pieces[0 if before else -1], tau0_ns
    if before and after:
        room_ns = after.tag_ns - before.tag_ns
        if (starts[strays[-1]] + strays[-1].slots - 0.5 - before.slot) * tau0_ns > room_ns:
            step_ns = room_ns / (starts[pieces[-1]] - before.slot)
    runs = []
    for piece in strays:
        first_ns = anchor.first.tag_ns + round((starts[piece] - starts[anchor]) * step_ns)
        runs.append(StrayRun(piece.first.slot, piece.last.slot, first_ns, step_ns))
    return Corrections(tuple(runs), tuple(leap for leap in sorted(leaps.items()) if leap[1]))
