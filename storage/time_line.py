"""A series' time line: the time of every sample, which rises with its slot.

A sample's time is its stored tag, unless it is a stray. `strays.py` has the rule for that.
"""

import threading
from bisect import bisect_right
from collections.abc import Callable, Iterable
from functools import partial
from itertools import count
from typing import Any

from ..model.clock import host_clock
from ..model.mjd import AFTER_ALL, BEFORE_ALL, DAY_NS, SECOND_NS
from ..model.samples import TAG_IN_DOUBT
from .corrections import Corrections, corrections_for
from .samples.columns import Samples
from .samples.store import SampleStore
from .strays import JUMP_NS, Mark, Piece, StrayRule

_PAGE = 50_000  # samples
_MOST_READ_THROUGH = 10_000  # new slots; for more, the index says which blocks to read
_PIECES_REVIEWED = 100  # when a jump comes, so that a source with very many stays cheap
_PROBE = 256  # samples, which a search reads at a time


class TimeLine:
    """The places where one series' tags jump, and the corrections that follow from them.

    It reads only the blocks that look odd in the index, and after that only the new samples. A
    stray that stays within the time of its own block is found when that block is first read.
    """

    def __init__(self, series: int, tau0_s: float, revision: int) -> None:
        self.revision = revision
        self.tau0_s = tau0_s
        self._series = series
        self._tau0_ns = tau0_s * SECOND_NS
        self._lock = threading.Lock()
        self._whole: Piece | None = None  # the first and the last sample that it knows of
        self._jumps: dict[int, tuple[Mark, Mark]] = {}  # by the slot of the later sample
        self._cuts: dict[tuple[int, int], tuple[Mark, Mark]] = {}  # by first slot, and by tag
        self._corrections = Corrections()
        self._stale_from = AFTER_ALL  # the first slot with news that the corrections lack
        self._restart: Mark | None = None  # on the line, and well before the newest jumps
        self._ends_in_strays = False

    def corrections(self, store: SampleStore, just_read: Samples | None = None) -> Corrections:
        """Return the corrections, which cover all that has been read from `store` so far.

        `just_read` are neighbouring samples. If they are the new ones, that saves a second read.
        """
        with self._lock:
            if self._whole and just_read is not None and len(just_read):
                known = self._whole.last
                if just_read["slot"][0] == known.slot + 1:
                    self._extend(just_read, known)
            self._take_new_samples(store)
            while True:
                while store.disordered:
                    self._note_jumps(store.disordered.pop())
                if self._stale_from == AFTER_ALL:
                    return self._corrections
                if self._restart and self._stale_from <= self._restart.slot:
                    self._restart = None
                self._corrections = self._corrected(store)
                self._stale_from = AFTER_ALL

    def _take_new_samples(self, store: SampleStore) -> None:
        """Note the jumps after the last sample that it knows of."""
        known_slot = self._whole.last.slot if self._whole else BEFORE_ALL
        if (last_slot := store.last_slot(self._series)) <= known_slot:
            return
        unread = [range(known_slot + 1, last_slot + 1)]
        if len(unread[0]) > _MOST_READ_THROUGH:
            unread = store.uneven_slots(self._series, known_slot, self._tau0_ns)
        previous = self._whole.last if self._whole else None
        for slots in unread:
            if previous and slots.start > previous.slot + 1:
                earlier = store.last(self._series, 1, slots.start - 1)
                previous = _mark(earlier, 0) if len(earlier) else None
            while slots and len(page := store.read(self._series, slots, _PAGE)):
                previous = self._extend(page, previous)
                slots = range(previous.slot + 1, slots.stop)

    def _extend(self, samples: Samples, previous: Mark | None) -> Mark:
        """Take in new samples, which follow `previous` if there is one, and return the last."""
        self._note_jumps(samples, previous)
        first = self._whole.first if self._whole else _mark(samples, 0)
        self._whole = Piece(first, _mark(samples, -1))
        if self._ends_in_strays:
            self._stale_from = min(self._stale_from, self._whole.last.slot)
        return self._whole.last

    def _note_jumps(self, samples: Samples, previous: Mark | None = None) -> None:
        """Note the jumps among these neighbouring samples, which follow `previous`."""
        before, after = samples[:-1], samples[1:]
        is_jump = self._is_jump(_marks(before), _marks(after))
        elapsed_ns = after["tag_ns"] - before["tag_ns"]
        if (elapsed_ns <= 0).any():  # a gap may then be a leap of the slots, with a stray tag
            is_jump |= elapsed_ns > JUMP_NS + 10 * self._tau0_ns
        steps = [(_mark(before, k), _mark(after, k)) for k in is_jump.nonzero()[0]]
        if previous:
            first = _mark(samples, 0)
            if self._is_jump(previous, first):
                steps.append((previous, first))
        for step in steps:
            if step[1].slot not in self._jumps:
                self._jumps[step[1].slot] = step
                self._stale_from = min(self._stale_from, step[1].slot)

    def _is_jump(self, before: Mark, after: Mark) -> Any:
        """Return whether strays may begin or end between two marks. Their fields may be arrays."""
        tau0_ns = self._tau0_ns
        elapsed_ns, slots = after.tag_ns - before.tag_ns, after.slot - before.slot
        was_in_doubt, is_in_doubt = (mark.flags & TAG_IN_DOUBT > 0 for mark in (before, after))
        off_ns = abs(elapsed_ns - slots * tau0_ns)
        is_far = (off_ns > JUMP_NS + tau0_ns) | (elapsed_ns > DAY_NS + 10 * tau0_ns)
        is_near = (off_ns > tau0_ns / 2) & ((after.segment != before.segment) | is_in_doubt)
        return (elapsed_ns <= 0) | is_far | is_near | (was_in_doubt != is_in_doubt)

    def _corrected(self, store: SampleStore) -> Corrections:
        """Apply the rule to the jumps since the restart point, and return all corrections."""
        if not self._whole:
            return Corrections()
        whole = Piece(self._restart or self._whole.first, self._whole.last)
        rule = StrayRule(self._tau0_ns, host_clock().utc_ns, partial(self._cut, store))
        line = rule.on_line(_split(whole, self._jumps.values()))
        if self._restart and line[0].first != self._restart:
            self._restart = None
            return self._corrected(store)
        if len(line) > _PIECES_REVIEWED:
            self._restart = line[-_PIECES_REVIEWED].first
        self._ends_in_strays = line[-1].last != whole.last
        steps = [*self._jumps.values(), *self._cuts.values()]
        bounds = {mark.slot for piece in line for mark in piece}
        starts = [piece.first.slot for piece in line]
        # A cut that the rule tried and did not use would only split a run in two.
        jumps = [s for s in steps if s[1].slot in self._jumps or {s[0].slot, s[1].slot} & bounds]
        groups: dict[int, list[Piece]] = {}  # by the number of pieces on the line before them
        for piece in _split(whole, jumps):
            index = bisect_right(starts, piece.first.slot)
            if not index or piece.first.slot > line[index - 1].last.slot:
                groups.setdefault(index, []).append(piece)
        runs = [run for run in self._corrections.runs if run.last_slot < whole.first.slot]
        leaps = [leap for leap in self._corrections.leaps if leap[0] <= whole.first.slot]
        for index, strays in groups.items():
            before = line[index - 1].last if index else None
            after = line[index].first if index < len(line) else None
            placed = corrections_for(before, strays, after, self._tau0_ns)
            runs += placed.runs
            leaps += placed.leaps
        return Corrections(tuple(runs), tuple(leaps))

    def _cut(self, store: SampleStore, piece: Piece, tag_ns: int) -> list[Piece]:
        """Split a piece before its first sample with this tag or a later one."""
        key = piece.first.slot, tag_ns
        step = self._cuts.get(key)
        if not step or step[1].slot > piece.last.slot:
            slots = range(piece.first.slot + 1, piece.last.slot)
            read = partial(store.read, self._series)
            slot = first_slot_from(read, slots, tag_ns, self._tau0_ns)
            earlier = store.last(self._series, 1, slot - 1)
            later = read(range(slot, piece.last.slot), 1)
            # Retention may have dropped these neighbours, but the piece still has its own ends.
            before = _mark(earlier, 0) if len(earlier) else piece.first
            if before.slot < piece.first.slot or before.tag_ns >= tag_ns:
                before = piece.first
            step = self._cuts[key] = before, _mark(later, 0) if len(later) else piece.last
        return [Piece(piece.first, step[0]), Piece(step[1], piece.last)]


def first_slot_from(
    read: Callable[[range, int], Samples], slots: range, tag_ns: int, tau0_ns: float
) -> int:
    """Return a slot that parts the samples before this tag from the others, or `slots.stop`.

    `read` gives the first so many samples of some slots, and their tags must rise.
    """
    low, high, guess = slots.start, slots.stop, slots.stop - _PROBE
    for attempt in count():
        if low >= high:
            break
        start = min(max(guess, low), high - 1)
        page = read(range(start, high), _PROBE)
        earlier = int(page["tag_ns"].searchsorted(tag_ns))
        if 0 < earlier < len(page):
            return int(page["slot"][earlier])
        if earlier:
            low = int(page["slot"][-1]) + 1
        else:
            high = start
        guess = (low + high) // 2
        if len(page) and attempt % 3 < 2:  # halving in between, since a guess can be far off
            nearest = _mark(page, earlier - 1 if earlier else 0)
            guess = nearest.slot + round((tag_ns - nearest.tag_ns) / tau0_ns) - _PROBE // 2
    return high


def _split(whole: Piece, steps: Iterable[tuple[Mark, Mark]]) -> list[Piece]:
    """Return the pieces into which these steps from one sample to the next divide the series."""
    pieces, first = [], whole.first
    steps = (step for step in steps if step[0].slot >= whole.first.slot)
    for before, after in sorted(steps, key=lambda step: step[1].slot):
        if first.slot <= before.slot and after.slot <= whole.last.slot:
            pieces.append(Piece(first, before))
            first = after
    return [*pieces, Piece(first, whole.last)]


def _marks(samples: Samples) -> Mark:
    """Return a mark whose fields are the columns of these samples."""
    return Mark._make(samples[name] for name in Mark._fields)


def _mark(samples: Samples, index: int) -> Mark:
    tag_ns, slot, segment, _, flags = samples[index].item()
    return Mark(tag_ns, slot, segment, flags)
