"""Notes, exclusions, joins and silences: what people record about a span of time.

None of them alters a sample.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

AnnotationType = Literal["note", "exclusion", "join", "silence"]


@dataclass(frozen=True)
class JoinDetails:
    """What was found when a person made a join."""

    breaks: tuple[tuple[int, int], ...]  # for each, the tags of the samples on its two sides
    warnings: tuple[str, ...] = ()  # of steps and doubts at those breaks


@dataclass(frozen=True)
class Annotation:
    """A note, an exclusion, a join or a silence, over a span of time that includes both its ends.

    A note is only read. An exclusion keeps samples out of the statistics, and makes a break. A
    silence keeps alerts from the hooks.

    A join declares the phase continuous across the breaks in its span, or only across those that
    its `details` name. It bridges an exclusion only if the two have exactly the same span.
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
    details: JoinDetails | None = None

    @property
    def span_ns(self) -> tuple[int, int]:
        return self.start_ns, self.end_ns

    def is_among(self, others: Iterable["Annotation"]) -> bool:
        """Return whether one of `others` has the same span, as an exclusion and its join do."""
        return any(other.span_ns == self.span_ns for other in others)
