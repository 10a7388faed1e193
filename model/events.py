"""Steps in a clock's phase or frequency, and alerts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

StepType = Literal["phase-step", "frequency-step"]
Severity = Literal["warning", "critical"]


@dataclass(frozen=True)
class Event:
    """A step that persisted. Its size is in seconds of phase, or in fractional frequency."""

    type: StepType
    tag_ns: int
    size: float


@dataclass(frozen=True)
class LiveStep(Event):
    """A step as the alert rules get it, with a way to look at the phase before it.

    `phase_change_since` returns the seconds by which the phase moved from just before an earlier
    tag to just before this step, or None if that is not known.
    """

    phase_change_since: Callable[[int], float | None] = field(compare=False, repr=False)


class JumpSizes(NamedTuple):
    """The sizes from which a channel's config calls a change a jump, or infinity for none."""

    phase_s: float = math.inf
    frequency: float = math.inf

    @classmethod
    def of(cls, phase_jump: float | bool, frequency_jump: float | bool) -> "JumpSizes":
        """Return the sizes in these two settings, of which true and false give none."""
        settings = phase_jump, frequency_jump
        return cls(*(math.inf if isinstance(size, bool) else float(size) for size in settings))


NO_SIZES = JumpSizes()


@dataclass(frozen=True)
class Alert:
    """One episode of an alert. It keeps its id from firing to resolved."""

    id: str
    state: Literal["firing", "resolved"]
    rule: str
    channel: str  # empty where it is about an instrument, a store or the service
    summary: str
    fired_mjd: float
    resolved_mjd: float | None = None
    statistic: str | None = None
    window: str | None = None
    tau: float | None = None
    value: float | None = None
    limit: float | None = None
    severity: Severity = "critical"
    subject: str = ""  # the channel, or what else it is about
    channels: list[str] = field(default_factory=list[str])  # none, if it bears on them all
    clock: str | None = None  # the one at fault, where the other channels can tell
    event_mjd: float | None = None
    size: float | None = None
    suspects: list[str] = field(default_factory=list[str])  # where the fault can lie
    onset_mjd: list[float] | None = None  # the earliest and the latest time for its cause
    incident: str = ""  # the id that alerts with one cause share

    def __post_init__(self) -> None:
        if self.channel:  # the oldest journals have neither
            object.__setattr__(self, "subject", self.channel)
            object.__setattr__(self, "channels", [self.channel])
        if not self.incident:  # an incident has the id of its first alert
            object.__setattr__(self, "incident", self.id)
