"""Findings on where the fault behind an alert lies, and the protocol by which a rule gets one."""

from collections.abc import Iterator
from typing import NamedTuple

from ..model.compliance import Check
from ..model.events import Event


class Finding(NamedTuple):
    """The parts of the lab in which a fault can lie, and a sentence that says so."""

    suspects: tuple[str, ...] = ()  # each is "clock", "channel" or "instrument", and then a name
    sentence: str = ""
    clock: str | None = None  # only if the evidence leaves no doubt

    @classmethod
    def in_clock(cls, clock: str) -> "Finding":
        return cls((f"clock {clock}",), f"The clock at fault is {clock}", clock)

    @classmethod
    def likely_in_clock(cls, clock: str) -> "Finding":
        sentence = f"Other channels of {clock} have worsened too, so that clock may be at fault"
        return cls((f"clock {clock}",), sentence)

    @classmethod
    def in_clock_or_channel(cls, clock: str, channel: str) -> "Finding":
        sentence = (
            f"The fault is in the clock {clock} or its channel (cable and counter): "
            "no other channel can tell them apart"
        )
        return cls((f"clock {clock}", f"channel {channel}"), sentence)

    @classmethod
    def in_clock_or_instrument(cls, clock: str, instrument: str) -> "Finding":
        sentence = (
            f"The fault is in the clock {clock}, or in its cable or instrument {instrument}, "
            "which all its channels share"
        )
        return cls((f"clock {clock}", f"instrument {instrument}"), sentence)

    @classmethod
    def in_channel(cls, channel: str) -> "Finding":
        sentence = "The fault is in this channel's cables or counter: its clocks are well on others"
        return cls((f"channel {channel}",), sentence)

    @classmethod
    def in_instrument(cls, instrument: str) -> "Finding":
        sentence = (
            f"Other channels of instrument {instrument} show it too: check it and its reference"
        )
        return cls((f"instrument {instrument}",), sentence)


NO_FINDING = Finding()


class Blame:
    """The search for the fault behind one channel's alerts. This base class finds nothing."""

    def all_suspects(self) -> list[str]:
        """Return the suspects of an alert that has no finding. Only a computed channel has any."""
        return []

    def for_failure(self, check: Check) -> Iterator[Finding | None]:
        """Yield None while the evidence on a failed check is awaited, and then the finding."""
        yield NO_FINDING

    def for_jump(self, jump: Event) -> Finding:
        """Return the finding on a jump. Its size may be NaN, if that is not known."""
        return NO_FINDING

    def for_silence(self) -> Finding:
        """Return the finding on a channel whose samples have stopped."""
        return NO_FINDING
