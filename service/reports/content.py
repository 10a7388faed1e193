"""The content of a report, whether its record came from files or from a channel."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import get_args

from ...alerts.floor import floor_per_noise
from ...alerts.verdicts import compliance_of
from ...analysis.stability.estimator import Progress
from ...config.spec import RollingStatistic, Spec
from ...model.annotations import Annotation
from ...model.compliance import ClockStability, Compliance, Corners, Verdict
from ...model.events import Alert, Event
from ...model.measurement import Noise
from ...model.mjd import SECOND_NS, tag_of
from ...model.reports import Period
from ...model.stability import LABELS, Point, Stability
from ...model.units import counted, with_uncertainty, with_unit
from ...storage.event_log import Entry
from ..channels.span import MarkedSamples
from ..channels.stored_span import StoredSpan
from .auxiliary import AuxiliaryPart
from .findings import Finding
from .outline import Outline, outline_of

NONE = "\N{EN DASH}"  # in place of a number that is not known


@dataclass
class ReportContent:
    """Everything that a report says about one record."""

    title: str
    stability: Stability
    span: StoredSpan | None  # None if there is no sample
    command: list[str]  # that makes the report again
    facts: list[tuple[str, str]]  # where the record came from
    tagged: bool = True  # or else each tag here is the number of its sample
    settings: str = ""  # as TOML
    corrections: list[str] = field(default_factory=list[str])  # those that `stability` omits
    compliance: Compliance | None = None
    floors: dict[str, Corners] = field(default_factory=dict[str, Corners])
    clocks: list[ClockStability] = field(default_factory=list[ClockStability])  # by the hat
    auxiliary: list[AuxiliaryPart] = field(default_factory=list[AuxiliaryPart])
    steps: list[Event] = field(default_factory=list[Event])
    exclusions: list[Annotation] = field(default_factory=list[Annotation])
    joins: list[Annotation] = field(default_factory=list[Annotation])
    notes: list[Annotation] = field(default_factory=list[Annotation])
    alerts: list[Entry] = field(default_factory=list[Entry])  # with those firing at the start
    findings: list[Finding] = field(default_factory=list[Finding])  # which make the verdict
    period: Period | None = None  # of a scheduled report
    values: tuple[float, float, float] | None = None  # an auxiliary's lowest, mean and highest
    progress: Progress | None = None

    def pieces(self, stage: str) -> Iterator[MarkedSamples]:
        """Yield the samples in pieces, and tell of the progress of the stage that takes them."""
        done = 0
        for piece in self.span.pieces() if self.span else ():
            yield piece
            done += len(piece.samples)
            self.note_progress(stage, min(done / self.stability.samples, 1))

    def note_progress(self, stage: str, done: float = 0.0) -> None:
        if self.progress:
            self.progress(stage, done)

    def check_spec(
        self, name: str | None, spec: Spec | None, noise: Noise | None, counter_s: float | None
    ) -> None:
        """Check the record against the spec, and work out the floor for a counter's rms noise."""
        if self.span is None:
            return
        window = self.span.window
        if name and spec:
            self.note_progress("checking the spec")
            found = compliance_of(name, spec, window, noise, counter_s)
            self.compliance = replace(found, remove=window.removed)
            self.findings.append(Finding("stability", found.verdict, _checks_in_words(found)))

        def floor(statistic: str, point: Point) -> float:
            per_noise = floor_per_noise(window.measurement, statistic, point.m, window.points)
            return per_noise / math.sqrt(point.bias)

        self.floors = {
            statistic: [[point.tau, counter_s * floor(statistic, point)] for point in points]
            for statistic, points in self.stability.statistics.items()
            if counter_s and points and statistic in get_args(RollingStatistic)
        }

    @cached_property
    def outline(self) -> Outline:
        return outline_of(self.pieces("tracing the record"), self.stability)

    @property
    def is_clock(self) -> bool:
        return self.stability.kind != "auxiliary"

    @property
    def verdict(self) -> Verdict | None:
        """The worst of the findings, or None if no limit was judged."""
        if not any(finding.is_limit for finding in self.findings):
            return None
        return worst(finding.verdict for finding in self.findings)

    @property
    def headline(self) -> str:
        """The verdict, and what it is against."""
        if self.span is None:
            return "There are no samples, and so no verdict"
        if self.verdict is None:
            return f"There is no {'spec' if self.is_clock else 'limit'}, and so no verdict"
        against = [f"the spec {self.compliance.spec}"] if self.compliance else []
        if limits := [f.subject for f in self.findings if f.is_limit and f.subject != "stability"]:
            against.append(f"the limit{'s' if limits[1:] else ''} on {', '.join(limits)}")
        return f"{self.verdict.capitalize()}, against {' and '.join(against)}"

    @property
    def expected_samples(self) -> int:
        """The number of slots in the report's period, or from its first sample to its last."""
        stability, period = self.stability, self.period
        period_s = (period.end_ns - period.start_ns) / SECOND_NS if period else 0
        in_period = int(period_s / stability.tau0)
        return max(stability.samples + stability.missing, in_period)

    @property
    def key_figures(self) -> list[tuple[str, str]]:
        """The names and the texts of the figures that a report opens with. Completeness is last."""
        stability = self.stability
        # Rounded down, so that 100 % means every sample.
        percent = 10_000 * stability.samples // max(self.expected_samples, 1) / 100
        complete = ("Complete", f"{percent:g} %")
        if not self.is_clock:
            unit = self.span and self.span.window.measurement.unit
            texts = (
                [with_unit(f"{v:.6g}", unit) for v in self.values] if self.values else [NONE] * 3
            )
            return [*zip(("Lowest", "Mean", "Highest"), texts, strict=True), complete]
        drift = _uncertain(stability.drift_per_day, stability.drift_uncertainty_per_day)
        if stability.drift_is_significant is False:
            drift += ", not significant"
        offset = _uncertain(stability.offset, stability.offset_uncertainty)
        return [("Frequency offset", offset), ("Drift a day", drift), complete]

    @property
    def fired(self) -> list[Alert]:
        """The alerts that were firing at some time in the span, as they were when they fired."""
        return [Alert(**entry.body) for entry in self.alerts if entry.body["state"] == "firing"]

    @property
    def happenings(self) -> str:
        """A sentence that counts the events."""
        outline = self.outline
        counts = {
            "alert": len(self.fired),
            "step": len(self.steps),
            "gap": len(outline.gaps),
            "break": len(outline.breaks_ns),
            "outlier": self.stability.outliers,
            "exclusion": len(self.exclusions),
            "join": len(self.joins),
            "note": len(self.notes),
        }
        phrases = {noun: counted(count, noun) for noun, count in counts.items() if count}
        if "gap" in phrases:
            longest = rough_duration(int(outline.gaps[:, 2].max()) * self.stability.tau0)
            phrases["gap"] += f" of {'up to ' if counts['gap'] > 1 else ''}{longest}"
        return f"{', '.join(phrases.values())}." if phrases else "Nothing is on record."

    @property
    def highlights(self) -> list[tuple[int, str]]:
        """The time and the words of each alert, exclusion and note, in order of time."""
        ended = {entry.body["id"] for entry in self.alerts if entry.body["state"] == "resolved"}
        found = [
            (tag_of(a.fired_mjd), f"Alert{'' if a.id in ended else ', not resolved'}: {a.summary}")
            for a in self.fired
        ]
        found += [(one.start_ns, f"Excluded: {one.text}") for one in self.exclusions]
        return sorted(found + [(one.start_ns, f"Note: {one.text}") for one in self.notes])


def worst(verdicts: Iterable[Verdict | None]) -> Verdict | None:
    """Return the worst of these verdicts, or None if there is none."""
    present = set(verdicts)
    return next((verdict for verdict in get_args(Verdict) if verdict in present), None)


def rough_duration(duration_s: float) -> str:
    units = [("days", 86400), ("h", 3600), ("min", 60)]
    unit, size_s = next(((name, s) for name, s in units if duration_s >= 2 * s), ("s", 1))
    return f"{duration_s / size_s:.4g} {unit}"


def _uncertain(number: float | None, uncertainty: float | None) -> str:
    return NONE if number is None else with_uncertainty(number, uncertainty, "±")


def _checks_in_words(compliance: Compliance) -> str:
    counts = Counter(check.verdict for check in compliance.checks)
    words = f"Of {counts.total()} points checked: "
    words += ", ".join(f"{count} {verdict}" for verdict, count in sorted(counts.items())) + "."
    if compliance.verdict == "undecided" and counts["pass"]:
        first_s = min(check.tau for check in compliance.checks if check.verdict != "pass")
        if first_s > min(check.tau for check in compliance.checks):
            words += f" Every one under {first_s:g} s passes."
    if compliance.margin is not None:
        worst = next(check for check in compliance.checks if check.margin == compliance.margin)
        words += (
            f" The smallest margin is {worst.margin:.3g}, for {LABELS[worst.statistic]} at "
            f"{worst.tau:g} s."
        )
    for sentence in compliance.not_judged:
        words += f" {sentence[0].upper()}{sentence[1:]}."
    return words if counts else "The spec covers no tau that this record can give."
