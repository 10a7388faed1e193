"""Notes, exclusions and silences: what people record about a span of time. None alters a sample."""

from dataclasses import dataclass
from typing import Literal

AnnotationType = Literal["note", "exclusion", "silence"]


@dataclass(frozen=True)
class Annotation:
    """A note, an exclusion or a silence, over a span of time that includes both of its ends.

    A note is only read. An exclusion keeps samples out of the statistics, and a silence keeps
    alerts from the hooks.
    """

    id: int
    type: AnnotationType
    channel: str | None  # None for every channel
    start_ns: int
    end_ns: int
    text: str
    rule: str | None  # the one that a silence is for; None for every rule
    made_ns: int
    withdrawn_ns: int | None
