"""The time by the instruments' tags, and which of them contradict the host's clock."""

from collections.abc import Iterator
from typing import NamedTuple

from ..model.clock import Instant
from ..model.mjd import FUTURE_NS

_MARGIN_NS = FUTURE_NS // 4  # how far the host's clock may move before the suspects are found again


class Witness(NamedTuple):
    """The time by an instrument whose tags keep pace with their arrival."""

    said: Instant  # its newest tag, and when that arrived
    lasts_s: float  # for how long after that it still counts
    is_astray: bool  # its tags have left their own time line, so the fault is not the host's

    def counts_at(self, now: Instant) -> bool:
        return now.monotonic_s <= self.said.monotonic_s + self.lasts_s

    def offset_ns(self, now: Instant) -> int:
        """Return how far its tags are ahead of the host's clock."""
        return self.said.counted_on(now.monotonic_s) - now.utc_ns


class Witnesses:
    """The newest witness of each channel.

    Every instrument asks about them at each poll. So only the suspects are looked at: those that
    came near to contradicting the host's clock, as it was when they were sorted out.
    """

    def __init__(self, now: Instant, overruled_ns: dict[str, int]) -> None:
        self.overruled_ns = overruled_ns  # the offsets that a person has overruled, by channel
        self._by_channel: dict[str, Witness] = {}
        self._suspects: set[str] = set()
        self._sorted_at = now

    def hear(self, channel: str, witness: Witness) -> None:
        """Take note of the time by one channel's tags."""
        self._by_channel[channel] = witness
        if self._disagreement_ns(channel, self._sorted_at) > FUTURE_NS - 2 * _MARGIN_NS:
            self._suspects.add(channel)
        else:
            self._suspects.discard(channel)

    def dissent(self, now: Instant) -> dict[str, int]:
        """Return the offsets of the channels that contradict the host, and are not overruled."""
        return {channel: witness.offset_ns(now) for channel, witness in self._dissenters(now)}

    def dispute(self, now: Instant) -> bool:
        """Return whether a channel that is on its own time line contradicts the host."""
        return any(not witness.is_astray for _, witness in self._dissenters(now))

    def second(self, now: Instant) -> bool:
        """Return whether a channel that is on its own time line agrees with the host."""
        return any(
            witness.counts_at(now) and abs(witness.offset_ns(now)) <= FUTURE_NS
            for witness in self._by_channel.values()
            if not witness.is_astray
        )

    def overrule(self, now: Instant) -> bool:
        """Accept the offsets of the channels that contradict the host. Return whether any do."""
        dissent = self.dissent(now)
        self.overruled_ns = self.overruled_ns | dissent
        self._sort(now)
        return bool(dissent)

    def _dissenters(self, now: Instant) -> Iterator[tuple[str, Witness]]:
        if abs(self._sorted_at.counted_on(now.monotonic_s) - now.utc_ns) > _MARGIN_NS:
            self._sort(now)
        for channel in self._suspects:
            witness = self._by_channel[channel]
            if witness.counts_at(now) and self._disagreement_ns(channel, now) > FUTURE_NS:
                yield channel, witness

    def _sort(self, now: Instant) -> None:
        self._sorted_at = now
        for channel, witness in self._by_channel.items():
            self.hear(channel, witness)

    def _disagreement_ns(self, channel: str, now: Instant) -> int:
        offset_ns = self._by_channel[channel].offset_ns(now)
        return min(abs(offset_ns), abs(offset_ns - self.overruled_ns.get(channel, 0)))
