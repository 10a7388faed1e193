"""Notes, exclusions, joins and silences: what people record about a span of time.

None of them alters a sample.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from .mjd import AFTER_ALL, BEFORE_ALL

AnnotationType = Literal["note", "exclusion", "join", "silence"]

_MOST_WARNINGS = 10


class BreakPlace(NamedTuple):
    """The place of a break: its series' id, and the slots of the samples on its two sides."""

    series: int
    before_slot: int
    after_slot: int
    step_s: float | None = None  # the jump of phase that was found across it, if any


@dataclass(frozen=True)
class JoinDetails:
    """What was found when a person made a join."""

    breaks: tuple[BreakPlace, ...]
    warnings: tuple[tuple[int, str], ...] = ()  # of steps and doubts, each after its break's tag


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


def join_warnings(
    joins: Iterable[Annotation], start_ns: int = BEFORE_ALL, end_ns: int = AFTER_ALL
) -> list[str]:
    """Return the steps and doubts at the breaks that these joins have taken into a span."""
    found = [
        f"a join is in doubt: {text}"
        for join in joins
        for tag_ns, text in (join.details.warnings if join.details else ())
        if start_ns < tag_ns <= end_ns
    ]
    if len(found) > _MOST_WARNINGS:
        found[_MOST_WARNINGS:] = [f"further joined breaks in doubt: {len(found) - _MOST_WARNINGS}"]
    return found
