"""Things that happen to a clock."""

from dataclasses import dataclass
from typing import Literal

StepType = Literal["phase-step", "frequency-step"]


@dataclass(frozen=True)
class Event:
    """A step that persisted. Its size is in seconds of phase, or in fractional frequency."""

    type: StepType
    tag_ns: int
    size: float


@dataclass(frozen=True)
class Alert:
    """One episode. It keeps its id from firing to resolved."""

    id: str
    state: Literal["firing", "resolved"]
    rule: str
    channel: str
    summary: str
    fired_mjd: float
    resolved_mjd: float | None = None
    statistic: str | None = None
    window: str | None = None
    tau: float | None = None
    value: float | None = None
    limit: float | None = None
