"""What a report judges besides the spec: time error, stuck readings, other limits and alerts."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...alerts.repeats import Repeats
from ...alerts.rules.time_error import NEIGHBOURS, largest_error, time_errors
from ...analysis.compiled import Array
from ...analysis.large_arrays import PIECE
from ...analysis.phase_buffer import Window
from ...config.masks import ITU_TIME_ERRORS_S
from ...config.spec import EventLimits
from ...model.annotations import Annotation
from ...model.compliance import Verdict
from ...model.events import Alert
from ...model.mjd import format_utc, tag_of
from ...model.stability import Stability
from ...model.units import with_uncertainty, with_unit
from ..channels.span import MarkedSamples
from ..channels.stored_span import StoredSpan

LEAST_COVERED = 0.9  # of a scheduled report's period, for a pass

_SIGMAS_TO_PASS, _SIGMAS_TO_FAIL = 2, 4  # the second is that of the alerts
_RULES_ON_WINDOWS = ("spec", "offset", "drift")


class Finding(NamedTuple):
    """One part of a report's verdict.

    A limit can be passed. Anything else can only stand in the way of a pass, or be a remark.
    """

    subject: str
    verdict: Verdict | None  # None for a remark
    sentence: str
    is_limit: bool = True

    @property
    def title(self) -> str:
        return self.subject[0].upper() + self.subject[1:]


def time_error(
    span: StoredSpan, limit_s: float | None, mask: str | None, period_s: float | None, advice: str
) -> Iterator[Finding]:
    """Judge the phase itself, by the limit that was given or else by the one that `mask` implies.

    `period_s` is that of the pulses whose intervals were read. `advice` says how to give a limit.
    """
    implied_s = ITU_TIME_ERRORS_S.get(mask or "")
    if not (judged_s := limit_s or implied_s):
        return
    window = span.window.as_measured
    if window.integrated:
        sentence = "It is not judged, since that needs readings of phase."
        yield Finding("time error", "undecided", sentence, is_limit=False)
        return
    if (largest := _largest_time_error(window, judged_s, period_s)) is None:
        yield Finding("time error", "undecided", "No sample counts.")
        return
    error_s, slot = largest
    is_over = abs(error_s) > judged_s
    sentence = f"The largest is {error_s:+.3g} s at {_when(span.tag_at(slot), span.is_dated)}, "
    sentence += f"{'over' if is_over else 'within'} the limit of {judged_s:.3g} s"
    if limit_s:
        yield Finding("time error", "fail" if is_over else "pass", f"{sentence}.")
    else:  # the cables' delays may still be in the phase, so it can neither fail nor earn a pass
        sentence += f" that {mask} sets. It may include the delay of cables, so it is not judged: "
        yield Finding("time error", "undecided" if is_over else None, f"{sentence}{advice}.", False)


def _largest_time_error(
    window: Window, limit_s: float, period_s: float | None
) -> tuple[float, int] | None:
    """Return the largest time error that counts, and its slot."""
    found = []
    for start in range(0, window.points, PIECE):
        first = max(start - NEIGHBOURS, 0)
        stop = min(start + PIECE + NEIGHBOURS, window.points)
        indices, errors_s = time_errors(window, first, stop, period_s)
        own = range(*indices.searchsorted([start, start + PIECE]).tolist())
        if (index := largest_error(errors_s, own, limit_s)) is not None:
            found.append((float(errors_s[index]), window.first_slot + int(indices[index])))
    return max(found, key=lambda each: abs(each[0]), default=None)


def stuck_readings(
    pieces: Iterable[MarkedSamples],
    earlier: Array | None = None,
    is_dated: bool = True,
    subject: str = "stuck readings",
) -> Iterator[Finding]:
    """Look for readings that repeat, as the alert does. `earlier` samples show what is usual."""
    repeats, first = Repeats(), None
    if earlier is not None:
        repeats.add(earlier)
    for piece in pieces:
        repeats.add(piece.samples)
        first = first or piece.samples[["slot", "tag_ns"]][0].tolist()
    if first is None:
        return
    first_slot, first_ns = first
    if runs := [run for run in repeats.stuck_runs if run.last_slot >= first_slot]:
        count = sum(min(run.readings, run.last_slot - first_slot + 1) for run in runs)
        sentence = (
            f"{count} readings only repeat earlier ones, the first at "
            f"{_when(max(runs[0].first_ns, first_ns), is_dated)}. They say nothing of the clock, "
            "and make it look better than it is: exclude them."
        )
        yield Finding(subject, "undecided", sentence, is_limit=False)
    elif repeats.is_in_doubt:
        sentence = "The last readings repeat for so long that they may be stuck."
        yield Finding(subject, "undecided", sentence, is_limit=False)


def _when(tag: int, is_dated: bool = True) -> str:
    """Return a tag as a time, or as the number of its sample in a record without dates."""
    return format_utc(tag, 0).replace("T", " ").removesuffix("Z") if is_dated else f"sample {tag}"


def offset_and_drift(stability: Stability, limits: EventLimits) -> Iterator[Finding]:
    """Judge the offset and the drift of the whole span, where they have limits."""
    figures = [
        ("frequency offset", limits.offset, stability.offset, stability.offset_uncertainty),
        (
            "drift a day",
            limits.drift_per_day,
            stability.drift_per_day,
            stability.drift_uncertainty_per_day,
        ),
    ]
    for subject, limit, value, uncertainty in figures:
        if limit is None:
            continue
        if value is None or uncertainty is None:
            yield Finding(subject, "undecided", "Too few samples come in a row.")
            continue
        verdict, side = "undecided", "too uncertain to judge by"
        if abs(value) + _SIGMAS_TO_PASS * uncertainty <= limit:
            verdict, side = "pass", "within"
        elif abs(value) - _SIGMAS_TO_FAIL * uncertainty > limit:
            verdict, side = "fail", "over"
        figure = with_uncertainty(value, uncertainty, "±")
        yield Finding(subject, verdict, f"{figure} is {side} the limit of {limit:.3g}.")


def value_range(lowest: float, highest: float, limits: list[float], unit: str | None) -> Finding:
    """Judge an auxiliary channel's values by its limits."""
    if math.isnan(lowest):
        return Finding("range", "undecided", "No sample counts.")
    is_within = limits[0] <= lowest and highest <= limits[1]
    values, allowed = (
        with_unit(f"{a:.10g} to {b:.10g}", unit) for a, b in ((lowest, highest), limits)
    )
    sentence = f"The values go from {values}, and the limits are {allowed}."
    return Finding("range", "pass" if is_within else "fail", sentence)


def alerts_against(
    alerts: list[Alert], exclusions: list[Annotation], start_ns: int
) -> Iterator[Finding]:
    """Tell of the alerts that a long span could hide. An alert about an exclusion is left out."""

    def is_excluded(first_ns: int, last_ns: int) -> bool:
        return any(one.start_ns <= last_ns and first_ns <= one.end_ns for one in exclusions)

    counts = Counter[str]()
    for alert in alerts:
        fired_ns = tag_of(alert.fired_mjd)
        onset_ns = tag_of(alert.onset_mjd[0]) if alert.onset_mjd else fired_ns
        if fired_ns >= start_ns and alert.rule in _RULES_ON_WINDOWS:
            counts[alert.rule] += not is_excluded(onset_ns, fired_ns)
        elif fired_ns < start_ns and alert.rule == "stuck" and not is_excluded(start_ns, start_ns):
            sentence = f"The alert stuck had been firing since {_when(fired_ns)}."
            yield Finding("at the start", "undecided", sentence, is_limit=False)
    if fired := [f"{rule}: {count}" for rule, count in counts.items() if count]:
        sentence = (
            "The clock was over a limit in a part of the span, which a mean over all of it can "
            f"hide. The alerts that fired were {', '.join(fired)}."
        )
        yield Finding("shorter windows", "undecided", sentence, is_limit=False)


def coverage(used: int, expected: int) -> Iterator[Finding]:
    """Withhold a pass from a period of which too little was measured."""
    if used < LEAST_COVERED * expected:
        sentence = (
            f"The samples that count cover {100 * used // expected} % of the period, "
            f"and a pass needs {100 * LEAST_COVERED:.0f} %."
        )
        yield Finding("coverage", "undecided", sentence, is_limit=False)
