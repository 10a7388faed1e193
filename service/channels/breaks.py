"""Finding a channel's breaks, joined or not, and what the phase does across each."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...analysis.compiled import Array
from ...analysis.detection.changes import Change, LevelChange, change_across
from ...analysis.detection.exclusions import AnnotationMarker
from ...analysis.detection.outliers import CONTEXT
from ...model.annotations import Annotation
from ...model.events import Event
from ...model.measurement import Measurement
from ...model.mjd import AFTER_ALL, BEFORE_ALL, SECOND_NS, format_utc
from ...model.samples import JOINED, SAMPLE_COLUMNS, SET_ASIDE
from ...storage.annotations import Annotations
from ...storage.journal import Journal
from ...storage.series import Series
from .span import LARGEST_PIECE, marker_for, steps_in

_TAG_JITTER_S = 0.05
_MOST_STEPS = 3  # inside one exclusion, that are told one by one
_MOST_INSIDE = 2**20  # excluded samples that are searched for steps which are not on record yet
_COUNTING_SIGMAS = 4  # that half a period must span, for the whole periods to be counted


class Side(NamedTuple):
    """The sample on one side of a break."""

    tag_ns: int
    slot: int
    value: float


@dataclass(frozen=True)
class Break:
    """A place where the phase is not known to be continuous, unless it has been joined.

    An exclusion is one break, from the last sample before it to the first after it, whatever
    stored breaks it holds.
    """

    series: Series
    before: Side
    after: Side
    is_joined: bool
    exclusions: list[Annotation]  # that lie between the two samples, the continuous ones last

    @property
    def gap_s(self) -> float:
        """The time that the slots between the two samples take."""
        return self.series.measurement.tau0_s * (self.after.slot - self.before.slot - 1)

    @property
    def phase_change_s(self) -> float | None:
        """The later sample's phase less the earlier one's, or None in a frequency channel."""
        is_phase = self.series.measurement.kind == "phase"
        return self.after.value - self.before.value if is_phase else None

    def level_change(self) -> LevelChange:
        """Return the changes of phase and frequency across it that the record does not explain."""
        series = self.series
        return change_across(series, series.measurement, self.before.slot, self.after.slot)


class Findings(NamedTuple):
    """What a person should know before joining a break."""

    step: Change | None  # of the phase; None where the record cannot tell
    warnings: list[str]
    periods_in_doubt: bool  # the unwrapped phase may be off by whole periods after it


def find_breaks(
    journal: Journal, channel: str, start_ns: int = BEFORE_ALL, end_ns: int = AFTER_ALL
) -> Iterator[Break]:
    """Yield the breaks that the samples in this span follow, or the one whose gap holds the span.

    It reads every sample in the span, since the journal has no index of breaks.
    """
    for series in Series.all_of(journal, channel):
        slots = series.slots_of(start_ns, end_ns) or series.slots_of(end_ns)[:1]
        if slots and series.measurement.kind != "auxiliary":  # which has no phase to break
            yield from _breaks_in(series, slots)


def examine(found: Break) -> Findings:
    """Test the level across a break, and return the steps and doubts that a join would take in."""
    measurement, change = found.series.measurement, found.level_change()
    doubt = _doubt_of_periods(change, _period_s(measurement))
    warnings = [*_level_warnings(change, measurement), *_steps_inside(found)]
    if doubt:
        warnings.append(doubt)
    tags_apart_s = (found.after.tag_ns - found.before.tag_ns) / SECOND_NS
    slots_apart_s = found.gap_s + measurement.tau0_s
    if abs(tags_apart_s - slots_apart_s) > max(0.75 * measurement.tau0_s, _TAG_JITTER_S):
        warnings.append(
            f"the tags on its two sides are {tags_apart_s:.6g} s apart and the slots "
            f"{slots_apart_s:.6g} s, so a tag is wrong or the gap was miscounted"
        )
    return Findings(change.phase, warnings, doubt is not None)


def steps_at_joins(
    series: Series, joins: Sequence[Annotation], marked: Array
) -> Iterator[tuple[int, Event]]:
    """Yield each step of phase at a joined break in these samples, after the tag before the break.

    A person's join holds the steps that were found when it was made. The breaks that came after
    their join, and those that the service joined by itself, are tested now.
    """
    slots = marked["slot"][marked["flags"] & (JOINED | SET_ASIDE) == JOINED].tolist()
    if not slots:
        return
    named = (place for join in joins if join.details for place in join.details.breaks)
    tested = {place.after_slot: place for place in named if place.series == series.id}
    for slot in slots:
        if (place := tested.get(slot)) is None:
            for found in _breaks_in(series, range(slot, slot + 1)):
                if found.is_joined and (change := found.level_change().phase) and change.is_jump:
                    yield found.before.tag_ns, Event("phase-step", found.after.tag_ns, change.size)
        elif place.step_s is not None:
            step = Event("phase-step", series.tag_at(slot), place.step_s)
            yield series.tag_at(place.before_slot), step


def _breaks_in(series: Series, slots: range) -> Iterator[Break]:
    """Yield the breaks that the samples in these slots follow, or lie in."""
    rest = _with_both_sides(series, slots)
    marker = marker_for(series, rest.start - 1)
    carried = np.zeros(0, SAMPLE_COLUMNS)  # the last sample that is not excluded, and the last
    while len(piece := series.read(rest, LARGEST_PIECE)):
        rest = range(int(piece["slot"][-1]) + 1, rest.stop)
        samples = np.concatenate([carried, marker.mark(piece) if marker else piece])
        kept = np.flatnonzero(samples["flags"] & SET_ASIDE == 0)
        is_broken = np.diff(samples["segment"][kept]) != 0
        has_join = samples["flags"][kept[1:]] & JOINED > 0
        for pair in np.flatnonzero(is_broken | has_join).tolist():
            sides = samples[kept[pair : pair + 2]]
            before, after = map(Side._make, sides[list(Side._fields)].tolist())
            if after.slot >= slots.start and before.slot < slots[-1]:
                exclusions = _exclusions_between(marker, before, after) if marker else []
                yield Break(series, before, after, not is_broken[pair], exclusions)
        carried = samples[sorted({*kept[-1:].tolist(), len(samples) - 1})]


def _with_both_sides(series: Series, slots: range) -> range:
    """Return these slots, widened on each side to the nearest sample that is not excluded."""
    exclusions = Annotations(series.journal).find("exclusion", series.channel)

    def excluded_with(sample: Array) -> range:
        holding = (e for e in exclusions if e.start_ns <= sample["tag_ns"][0] <= e.end_ns)
        return next((series.slots_of(*exclusion.span_ns) for exclusion in holding), range(0))

    first, last = slots.start, slots[-1]
    while len(earlier := series.ending_at(first - 1, 1)):
        excluded = excluded_with(earlier)
        first = min([int(earlier["slot"][0]), *excluded[:1]])
        if not excluded:
            break
    while len(later := series.after(last, 1)):
        excluded = excluded_with(later)
        last = max([int(later["slot"][0]), *excluded[-1:]])
        if not excluded:
            break
    return range(first, last + 1)


def _exclusions_between(marker: AnnotationMarker, before: Side, after: Side) -> list[Annotation]:
    between = (
        e for e in marker.exclusions if before.tag_ns < e.start_ns and e.end_ns < after.tag_ns
    )
    return sorted(between, key=marker.is_continuous)


def _level_warnings(change: LevelChange, measurement: Measurement) -> Iterator[str]:
    if (change.phase if measurement.kind == "phase" else change.frequency) is None:
        yield "the samples beside it are too few or too constant to test for a step"
    for quantity, unit, step in [
        ("phase", " s", change.phase),
        ("frequency", "", change.frequency),
    ]:
        if step and step.is_jump:
            yield f"the {quantity} steps by {step.size:+.3g}{unit} (sigma {step.sigma:.2g}{unit})"


def _steps_inside(found: Break) -> Iterator[str]:
    """Yield a sentence on each step among a break's excluded samples, even if two cancel."""
    if not found.exclusions:
        return
    series, count = found.series, min(found.after.slot - found.before.slot, _MOST_INSIDE)
    inside = series.ending_at(found.after.slot, count)
    earlier, later = (
        series.ending_at(found.before.slot, CONTEXT),
        series.after(found.after.slot, CONTEXT),
    )
    samples = np.concatenate([earlier, inside[inside["slot"] > found.before.slot], later])
    steps = [
        s for s in steps_in(series, samples) if found.before.tag_ns < s.tag_ns < found.after.tag_ns
    ]
    for step in steps[:_MOST_STEPS]:
        quantity, unit = ("phase", " s") if step.type == "phase-step" else ("frequency", "")
        when = format_utc(step.tag_ns, 0)
        yield f"the exclusion holds a {quantity} step of {step.size:+.3g}{unit} at {when}"
    if len(steps) > _MOST_STEPS:
        yield f"further steps in it: {len(steps) - _MOST_STEPS}"


def _period_s(measurement: Measurement) -> float | None:
    """Return the period at which the config says that the readings wrap, or None."""
    method = json.loads(measurement.method or "{}")
    return 1 / method["dmtd"]["carrier"] if "dmtd" in method else method.get("wrap") or None


def _doubt_of_periods(change: LevelChange, period_s: float | None) -> str | None:
    """Return the reason why a wrapped phase may be off by whole periods after a break, or None.

    At a break the unwrapper takes the period nearest to the last sample, however far the clock ran.
    """
    if period_s is None:
        return None
    has_new_frequency = change.frequency and change.frequency.is_jump
    if (
        not change.phase
        or has_new_frequency
        or _COUNTING_SIGMAS * change.phase.sigma > period_s / 2
    ):
        return f"the whole periods of {period_s:.3g} s in the gap cannot be counted"
    if periods := abs(round(change.phase.size / period_s)):
        return f"the phase seems to have lost {periods} of its periods of {period_s:.3g} s"
    return None
