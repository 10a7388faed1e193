"""Joining breaks and declaring exclusions continuous, as a person asks for them.

The API and the command line both come here, so that they check and say the same things.
"""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from ...model.annotations import Annotation, AnnotationType, BreakPlace, JoinDetails
from ...model.errors import TauwatchError
from ...model.mjd import AFTER_ALL, BEFORE_ALL, DAY_NS, format_utc
from ...storage.annotations import Annotations
from ...storage.series import catalogue
from .breaks import Break, examine, find_breaks

MOST_BREAKS = 2000  # in one join, since each is tested and named

_SAME_TIME_NS = 5000  # an MJD that was given out as a float comes back within this


class Joined(NamedTuple):
    """A new join, with a sentence on each kind of break in its span that it leaves alone."""

    join: Annotation
    left_alone: list[str]


def join_breaks(
    annotations: Annotations, channel: str, span_ns: tuple[int, int], text: str, force: bool = False
) -> Joined:
    """Join the stored breaks that are in this span now, and no later ones.

    It bridges no exclusion, unless the span is that exclusion's own. It refuses a span with nothing
    to join, and without `force`, one in which whole periods of a wrapped phase may be lost.
    """
    for exclusion in annotations.find("exclusion", channel, *span_ns):
        apart_ns = (abs(a - b) for a, b in zip(exclusion.span_ns, span_ns, strict=True))
        if max(apart_ns) <= _SAME_TIME_NS:
            return Joined(join_exclusion(annotations, exclusion.id, channel, text, force), [])
    unjoined = (b for b in find_breaks(annotations.journal, channel, *span_ns) if not b.is_joined)
    found = list(islice(unjoined, MOST_BREAKS + 1))
    if len(found) > MOST_BREAKS:
        raise TauwatchError(
            f"one join takes up to {MOST_BREAKS} breaks, and this span has more: "
            f"end it before {format_utc(found[-1].after.tag_ns, 3)}"
        )
    breaks = [one for one in found if not one.exclusions]
    left_alone = [
        f"exclusion {exclusion.id} still breaks the phase; to bridge it, join it by its number"
        for one in found
        for exclusion in one.exclusions
        if not annotations.join_across(exclusion, channel)
    ]
    if not breaks:
        hints = left_alone[:3] or [_other_breaks(annotations, channel, span_ns)]
        raise TauwatchError(f"{channel} has no break to join in this span: {'. '.join(hints)}")
    details = _details(breaks, force)
    tags_ns = [side.tag_ns for one in breaks for side in (one.before, one.after)]
    ends_ns = min(tags_ns), max(tags_ns)
    return Joined(annotations.add("join", channel, *ends_ns, text, details=details), left_alone)


def join_exclusion(
    annotations: Annotations, id_: int, channel: str | None, text: str, force: bool = False
) -> Annotation:
    """Declare the phase continuous across an exclusion, and return the join that says so.

    With `channel` None, the join is for the channels that the exclusion is for.
    """
    exclusion = next((e for e in annotations.find("exclusion", channel) if e.id == id_), None)
    if exclusion is None:
        raise TauwatchError(f"{channel or 'the journal'} has no exclusion {id_}")
    channel = channel or exclusion.channel
    if join := annotations.join_across(exclusion, channel):
        raise TauwatchError(f"exclusion {id_} is already continuous, by join {join.id}")
    every_channel = dict.fromkeys(name for name, _ in catalogue(annotations.journal).values())
    breaks = [
        found
        for name in ([channel] if channel else every_channel)
        for found in find_breaks(annotations.journal, name, *exclusion.span_ns)
        if exclusion in found.exclusions
    ]
    details = _details(breaks, force, name_channels=channel is None)
    return annotations.add("join", channel, *exclusion.span_ns, text, details=details)


def exclude_as_continuous(
    annotations: Annotations,
    channel: str | None,
    span_ns: tuple[int, int],
    text: str,
    force: bool = False,
) -> tuple[Annotation, Annotation]:
    """Add an exclusion and the join across it. If the join is refused, neither is in force."""
    exclusion = annotations.add("exclusion", channel, *span_ns, text)
    try:
        return exclusion, join_exclusion(annotations, exclusion.id, channel, text, force)
    except BaseException:
        annotations.withdraw("exclusion", exclusion.id)
        raise


def undo(annotations: Annotations, type_: AnnotationType, id_: int) -> list[Annotation]:
    """Withdraw an annotation, and return it with the joins that went with it.

    The join across an exclusion goes with the exclusion. On its own it would join the stored
    breaks among the samples that come back, which nobody has vouched for.
    """
    withdrawn = []
    for exclusion in annotations.find("exclusion") if type_ == "exclusion" else ():
        if exclusion.id == id_:
            withdrawn = [
                annotations.withdraw("join", j.id) for j in _joins_of(annotations, exclusion)
            ]
    return [annotations.withdraw(type_, id_), *withdrawn]


def _joins_of(annotations: Annotations, exclusion: Annotation) -> Iterable[Annotation]:
    """Yield the joins that bridge this exclusion and no other."""
    for join in annotations.find("join", exclusion.channel, *exclusion.span_ns):
        bridged = [
            e for e in annotations.find("exclusion", join.channel) if e.span_ns == join.span_ns
        ]
        if bridged == [exclusion]:
            yield join


def _details(breaks: Sequence[Break], force: bool, name_channels: bool = False) -> JoinDetails:
    """Examine the breaks and return what a join of them records, or refuse to join them."""
    places, warnings, doubts = [], [], []
    for found in breaks:
        findings = examine(found)
        step_s = findings.step.size if findings.step and findings.step.is_jump else None
        places.append(BreakPlace(found.series.id, found.before.slot, found.after.slot, step_s))
        place = f"the break at {format_utc(found.after.tag_ns, 0)}"
        if name_channels:
            place += f" in {found.series.channel}"
        if findings.warnings:
            warnings.append((found.after.tag_ns, f"across {place}, {'; '.join(findings.warnings)}"))
        if findings.periods_in_doubt:
            doubts.append(warnings[-1][1])
    if doubts and not force:
        raise TauwatchError(
            f"nothing was joined: {doubts[0]}. The statistics would take lost periods for the "
            f"clock's own wander. Breaks with this doubt: {len(doubts)} of {len(breaks)}. "
            "Leave them out of the span, or force the join"
        )
    return JoinDetails(tuple(places), tuple(warnings))


def _other_breaks(annotations: Annotations, channel: str, span_ns: tuple[int, int]) -> str:
    """Return a sentence for someone whose span holds no break that is not joined."""
    if count := sum(1 for _ in find_breaks(annotations.journal, channel, *span_ns)):
        return "its break is joined already" if count == 1 else f"all {count} are joined already"
    wider_ns = max(span_ns[0] - DAY_NS, BEFORE_ALL), min(span_ns[1] + DAY_NS, AFTER_ALL)
    nearby = find_breaks(annotations.journal, channel, *wider_ns)
    tags_ns = [found.after.tag_ns for found in nearby if not found.is_joined]
    if not tags_ns:
        return "a gap with no break needs no join"
    nearest_ns = min(tags_ns, key=lambda tag_ns: abs(2 * tag_ns - sum(span_ns)))
    return f"the nearest is at {format_utc(nearest_ns, 0)}"
