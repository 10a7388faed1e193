"""The rule that says which samples are strays: those whose tags have left the time line.

The order of the slots is the truth, so where the tags go back, one side is wrong. The rule works
on pieces, which are runs of samples whose tags keep step with their slots, and it reads no sample.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

from ..model.mjd import DAY_NS, FUTURE_NS, SECOND_NS
from ..model.samples import IMPORTED, SLOT_IN_DOUBT, TAG_IN_DOUBT, TAG_MOVED

FAR_NS = 5 * 365 * DAY_NS  # a GPS week rollover and a boot in 1970 both move a tag further
JUMP_NS = 60 * SECOND_NS  # a smaller step forward can be a host clock that was put right

_LONGEST_IN_DOUBT_NS = 2 * DAY_NS  # a longer piece has trusted samples between its flagged ends
_SLEWED_PACE = 0.9  # tags that wait for the host's clock to catch up advance more slowly than this
_MOST_UNEXPLAINED = 0.1  # of a jump, if another jump is to count as the return from it


class Mark(NamedTuple):
    """The place of one sample: its stored tag, its slot, its segment and its flags."""

    tag_ns: int
    slot: int
    segment: int
    flags: int


class Piece(NamedTuple):
    """A run of samples whose tags rise, given by its first sample and its last."""

    first: Mark
    last: Mark

    @property
    def slots(self) -> int:
        return self.last.slot - self.first.slot + 1

    @property
    def elapsed_ns(self) -> int:
        return self.last.tag_ns - self.first.tag_ns


Cut = Callable[[Piece, int], list[Piece]]
"""A function that splits a piece before its first sample with this tag or a later one."""


class StrayRule:
    """The choice of the pieces that are on the time line. All other samples are strays.

    `now_ns` is the host's clock, which decides only what the record itself leaves open.
    """

    def __init__(self, tau0_ns: float, now_ns: int, cut: Cut) -> None:
        self._tau0_ns = tau0_ns
        self._future_ns = now_ns + FUTURE_NS
        self._cut = cut
        self._line: list[Piece] = []
        self._waiting: list[Piece] = []  # the next is at the end

    def on_line(self, pieces: list[Piece]) -> list[Piece]:
        """Return those pieces, or parts of them, that are on the time line. Their tags rise."""
        line, waiting = self._line, self._waiting
        waiting += reversed(pieces)
        while waiting:
            if not line or line[-1].last.tag_ns < waiting[-1].first.tag_ns:
                line.append(waiting.pop())
            else:
                self._drop_one_side()
        self._drop_end()
        self._drop_start()
        return line

    def _drop_one_side(self) -> None:
        """Drop samples before or after the place where the tags go back."""
        high, low = self._line[-1], self._waiting[-1]
        if self._is_in_doubt(high) and not self._is_in_doubt(low):
            self._line.pop()
        elif self._is_in_doubt(low) and not self._is_in_doubt(high):
            self._waiting.pop()
        elif not self._drop_excursion(high.last, low.first):
            self._drop_less_likely()

    def _drop_excursion(self, high: Mark, low: Mark) -> bool:
        """Drop the side that left the line and came back to it, and return whether one did."""
        best, least_ns = None, max(-self._excess_ns(high, low) * _MOST_UNEXPLAINED, self._tau0_ns)
        for unexplained_ns, drop in self._excursions(high, low):
            if unexplained_ns < least_ns:
                best, least_ns = drop, unexplained_ns
            if least_ns < self._tau0_ns / 2:
                break
        if best:
            best()
        return best is not None

    def _excursions(self, high: Mark, low: Mark) -> Iterator[tuple[float, Callable[[], None]]]:
        """Yield each excursion that could explain a step back: how badly, and how to drop it."""
        for find, tag_ns in ((self._ahead, low.tag_ns), (self._behind, high.tag_ns)):
            for may_cut in (False, True):
                pieces, drop = find(tag_ns, may_cut)
                if len(pieces) > 2:
                    yield self._unexplained_ns(pieces, may_leap=may_cut), drop

    def _ahead(self, low_ns: int, may_cut: bool) -> tuple[list[Piece], Callable[[], None]]:
        """Return the line's pieces from this tag on, between their neighbours, and their remover.

        The list is empty if no piece comes before them.
        """
        line = self._line
        index = bisect_left(line, low_ns, key=lambda piece: piece.last.tag_ns)
        kept, ahead = [], line[index:]
        if may_cut:
            *kept, ahead[0] = self._parted(ahead[0], low_ns)
        before = kept or line[index - 1 : index]

        def drop() -> None:
            line[index:] = kept

        return ([*before, *ahead, self._waiting[-1]] if before else []), drop

    def _behind(self, high_ns: int, may_cut: bool) -> tuple[list[Piece], Callable[[], None]]:
        """Return the waiting pieces up to this tag, between their neighbours, and their remover.

        The list is empty if the tags never get past it.
        """
        waiting, behind, kept = self._waiting, [], []
        for piece in reversed(waiting):
            if piece.first.tag_ns > high_ns:
                break
            behind.append(piece)
            if piece.last.tag_ns > high_ns:
                if may_cut:
                    behind[-1], *kept = self._cut(piece, high_ns + 1)
                break
        index = len(waiting) - len(behind)
        after = kept or waiting[index - 1 : index]

        def drop() -> None:
            waiting[index:] = kept

        return ([self._line[-1], *behind, *after] if after else []), drop

    def _unexplained_ns(self, pieces: list[Piece], may_leap: bool) -> float:
        """Return how far the jumps between these pieces are from cancelling each other.

        With `may_leap` it also tries without their gaps, since slots could leap with a stray tag.
        """
        steps = [(before.last, after.first) for before, after in pairwise(pieces)]
        by_slots_ns = abs(sum(self._excess_ns(*step) for step in steps))
        without_gaps_ns = abs(sum(b.tag_ns - a.tag_ns - self._tau0_ns for a, b in steps))
        return min(by_slots_ns, without_gaps_ns) if may_leap else by_slots_ns

    def _drop_less_likely(self) -> None:
        """Drop from one side of a step back that no other jump explains.

        That is the side in the future, or else the one far in the past, or else the shorter one.
        """
        line, waiting = self._line, self._waiting
        high, low = line[-1], waiting[-1]
        high_ns, low_ns = high.last.tag_ns, low.first.tag_ns
        if low_ns <= self._future_ns < high_ns:
            *past, future = self._parted(high, self._future_ns + 1)
            # If its tags run on through the present, it is the host's clock that is behind.
            if not past or future.first.tag_ns - past[0].last.tag_ns > JUMP_NS + self._tau0_ns:
                line[-1:] = past
                return
        *kept_before, ahead = self._parted(high, low_ns)
        behind, *kept_after = self._parted(low, high_ns + 1)
        if high_ns - low_ns < FAR_NS and ahead.slots <= behind.slots:
            line[-1:] = kept_before
            return
        waiting[-1:] = kept_after
        while waiting and high_ns - waiting[-1].last.tag_ns > FAR_NS:
            waiting.pop()

    def _parted(self, piece: Piece, tag_ns: int) -> list[Piece]:
        """Return the piece, in two if it has samples both before this tag and from it on."""
        if piece.first.tag_ns < tag_ns <= piece.last.tag_ns:
            return self._cut(piece, tag_ns)
        return [piece]

    def _drop_end(self) -> None:
        """Drop the last pieces if they jumped ahead of their slots, and nothing bears them out."""
        line = self._line
        for index in range(len(line) - 1, 0, -1):
            before, piece = line[index - 1].last, line[index]
            is_scattered = piece.last.segment - before.segment >= piece.slots
            excess_ns = self._excess_ns(before, piece.first)
            # Its slots may have leapt with it, which only the host's clock can tell from a gap.
            is_future = before.tag_ns <= self._future_ns < piece.first.tag_ns - DAY_NS
            if is_future and piece.elapsed_ns < DAY_NS:
                del line[index:]
                continue
            is_flagged = piece.first.flags & piece.last.flags & TAG_IN_DOUBT and excess_ns > FAR_NS
            if not (is_scattered or is_flagged or self._is_in_doubt(piece)):
                break
            if excess_ns > JUMP_NS + self._tau0_ns:
                del line[index:]

    def _drop_start(self) -> None:
        """Drop a short first piece from which the tags jump far ahead, unless into the future."""
        line = self._line
        while len(line) > 1 and line[1].first.tag_ns <= self._future_ns:
            piece, after = line[0], line[1].first
            jump_ns = after.tag_ns - piece.last.tag_ns - 10 * self._tau0_ns
            is_stray = jump_ns > (DAY_NS if piece.slots == 1 else FAR_NS)
            if self._is_in_doubt(piece):
                is_stray |= self._excess_ns(piece.last, after) > JUMP_NS + self._tau0_ns
            if not is_stray or piece.elapsed_ns > DAY_NS or piece.last.flags & IMPORTED:
                break
            del line[0]

    def _is_in_doubt(self, piece: Piece) -> bool:
        """Return whether the piece's flags say that its tags are not to be trusted."""
        flags = piece.first.flags & piece.last.flags
        if flags & SLOT_IN_DOUBT or (
            flags & TAG_IN_DOUBT and piece.elapsed_ns < _LONGEST_IN_DOUBT_NS
        ):
            return True
        is_slow = piece.elapsed_ns < _SLEWED_PACE * (piece.slots - 1) * self._tau0_ns
        return is_slow and piece.last.flags & TAG_MOVED > 0

    def _excess_ns(self, before: Mark, after: Mark) -> float:
        """Return how much further the tags go than the slots, from one sample to another."""
        return after.tag_ns - before.tag_ns - (after.slot - before.slot) * self._tau0_ns
