"""Carrying the exclusions and joins of a computed channel's inputs over to that channel.

The channel gets annotations of its own, so all that reads it treats them as any others. They are
withdrawn when those that they came from are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...model.annotations import Annotation, AnnotationType, BreakPlace, JoinDetails
from ...model.mjd import AFTER_ALL, BEFORE_ALL
from ...model.samples import OFF_EPOCH
from ...storage.annotations import Annotations
from ...storage.series import Series
from ..channels.breaks import find_breaks
from ..channels.span import LARGEST_PIECE, marker_for
from .weighted_sum import Input, WeightedSum

_CARRIED = "Carried over from the input"
_NEIGHBOURS = 8  # samples, which show whether the inputs were read at different moments


class _Carried(NamedTuple):
    """An annotation that the computed channel should have."""

    start_ns: int
    end_ns: int
    text: str
    details: JoinDetails | None = None


def carry_annotations(annotations: Annotations, series: Series, total: WeightedSum) -> int:
    """Add and withdraw the channel's annotations, so that they match those of its inputs.

    Return the time at which the next exclusion ends. Only then is there a break to join.
    """
    last_ns = int(series.ending_at(AFTER_ALL, 1)["tag_ns"].max(initial=BEFORE_ALL))
    # The exclusions come first, since they decide which breaks there are to join.
    _match(annotations, series, total, "exclusion", [*_exclusions(annotations, series, total)])
    _match(annotations, series, total, "join", [*_joins(annotations, series, total)])
    ahead = annotations.find("exclusion", series.channel, last_ns)
    return min((one.end_ns for one in ahead), default=AFTER_ALL)


def _match(
    annotations: Annotations,
    series: Series,
    total: WeightedSum,
    type_: AnnotationType,
    wanted: list[_Carried],
) -> None:
    """Make the wanted annotations the only ones of this type that come from the inputs."""
    prefixes, missing = tuple(map(_prefix, total.inputs)), list(wanted)
    for one in annotations.find(type_, series.channel):
        if one.channel != series.channel or not one.text.startswith(prefixes):
            continue
        if (carried := _Carried(*one.span_ns, one.text, one.details)) in missing:
            missing.remove(carried)
        else:
            annotations.withdraw(type_, one.id)
    for start_ns, end_ns, text, details in missing:
        annotations.add(type_, series.channel, start_ns, end_ns, text, details=details)


def _prefix(source: Input) -> str:
    return f"{_CARRIED} {source.series.channel}: "


def _span_in_sum(series: Series, total: WeightedSum, source: Input, one: Annotation) -> range:
    """Return the times of the sum's samples that use an input's samples under an annotation."""
    last = max(series.slots_of(BEFORE_ALL, one.end_ns)[-1:], default=BEFORE_ALL)
    nearby = np.concatenate([series.ending_at(last, _NEIGHBOURS), series.after(last, _NEIGHBOURS)])
    before_ns, after_ns = source.resampler.reach_ns(bool((nearby["flags"] & OFF_EPOCH).any()))
    if source.series is total.lead:  # whose samples are at the epochs
        before_ns, after_ns = before_ns - after_ns, 0
    return range(max(one.start_ns - after_ns, BEFORE_ALL), min(one.end_ns + before_ns, AFTER_ALL))


def _exclusions(annotations: Annotations, series: Series, total: WeightedSum) -> Iterator[_Carried]:
    """Yield the exclusions of the inputs, with the spans that they have in the sum."""
    seen: set[tuple[int, int]] = set()
    for source in total.inputs:
        for one in annotations.find("exclusion", source.series.channel):
            span = _span_in_sum(series, total, source, one)
            # An exclusion of all channels applies as it stands, and may leave nothing to add.
            is_covered = one.channel is None and (
                series.slots_of(span.start, span.stop) == series.slots_of(*one.span_ns)
            )
            if not (is_covered or (span.start, span.stop) in seen):
                seen.add((span.start, span.stop))
                yield _Carried(span.start, span.stop, _prefix(source) + one.text)


def _joins(annotations: Annotations, series: Series, total: WeightedSum) -> Iterator[_Carried]:
    """Yield a join for each break of the sum at which joins have made every input continuous."""
    seen: set[tuple[int, int]] = set()
    for source in total.inputs:
        for join in annotations.find("join", source.series.channel):
            span, text = _span_in_sum(series, total, source, join), _prefix(source) + join.text
            warnings = join.details.warnings if join.details else ()
            for found in find_breaks(series.journal, series.channel, span.start, span.stop):
                before, after = found.before, found.after
                if found.series.id != series.id or (before.slot, after.slot) in seen:
                    continue
                seen.add((before.slot, after.slot))
                if not all(_is_continuous(i, before.tag_ns, after.tag_ns) for i in total.inputs):
                    continue
                doubts = tuple(
                    (after.tag_ns, f"in {source.series.channel}, {warning}")
                    for tag_ns, warning in warnings
                    if before.tag_ns < tag_ns <= after.tag_ns + source.resampler.reach_ns()[1]
                )
                # An exclusion that a person has made in the sum itself keeps its break.
                for exclusion in found.exclusions:
                    if exclusion.channel is None or exclusion.text.startswith(_CARRIED):
                        yield _Carried(*exclusion.span_ns, text, JoinDetails((), doubts))
                if not found.exclusions:
                    step = found.level_change().phase
                    step_s = step.size if step and step.is_jump else None
                    place = BreakPlace(series.id, before.slot, after.slot, step_s)
                    details = JoinDetails((place,), doubts)
                    yield _Carried(before.tag_ns, after.tag_ns, text, details)


def _is_continuous(source: Input, start_ns: int, end_ns: int) -> bool:
    """Return whether an input has no break, or only joined ones, between these two epochs."""
    series, (before_ns, after_ns) = source.series, source.resampler.reach_ns()
    rest = series.slots_of(start_ns - before_ns, end_ns + after_ns)
    marker, segments = marker_for(series, rest.start - 1), set[int]()
    while len(segments) < 2 and len(piece := series.read(rest, LARGEST_PIECE)):
        segments.update(np.unique((marker.mark(piece) if marker else piece)["segment"]).tolist())
        rest = range(int(piece["slot"][-1]) + 1, rest.stop)
    return len(segments) == 1
