"""The content of a report, whether its record came from files or from a channel."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import get_args

import numpy as np

from ...alerts.floor import floor_per_noise
from ...alerts.verdicts import compliance_of
from ...analysis.compiled import Array
from ...config.spec import RollingStatistic, Spec
from ...model.annotations import Annotation
from ...model.compliance import ClockStability, Compliance, Corners
from ...model.events import Event
from ...model.measurement import Noise
from ...model.samples import JOINED, SAMPLE_COLUMNS, SET_ASIDE
from ...model.stability import Point, Stability
from ...storage.event_log import Entry
from ..channels.span import StoredSpan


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
    steps: list[Event] = field(default_factory=list[Event])
    exclusions: list[Annotation] = field(default_factory=list[Annotation])
    joins: list[Annotation] = field(default_factory=list[Annotation])
    notes: list[Annotation] = field(default_factory=list[Annotation])
    alerts: list[Entry] = field(default_factory=list[Entry])

    def check_spec(
        self, name: str | None, spec: Spec | None, noise: Noise | None, counter_s: float | None
    ) -> None:
        """Check the record against the spec, and work out the floor for a counter's rms noise."""
        if self.span is None:
            return
        window = self.span.window
        if name and spec:
            found = compliance_of(name, spec, window, noise, counter_s)
            self.compliance = replace(found, remove=window.removed)

        def floor(statistic: str, point: Point) -> float:
            per_noise = floor_per_noise(window.measurement, statistic, point.m, window.points)
            return per_noise / math.sqrt(point.bias)

        self.floors = {
            statistic: [[point.tau, counter_s * floor(statistic, point)] for point in points]
            for statistic, points in self.stability.statistics.items()
            if counter_s and points and statistic in get_args(RollingStatistic)
        }

    @property
    def samples(self) -> Array:
        return self.span.samples if self.span else np.zeros(0, SAMPLE_COLUMNS)

    @cached_property
    def before_gaps(self) -> Array:
        """The indices of the samples that a gap follows."""
        return np.flatnonzero(np.diff(self.samples["slot"]) > 1)

    @cached_property
    def after_breaks(self) -> Array:
        """The indices of the samples that begin a new segment."""
        return np.flatnonzero(np.diff(self.samples["segment"])) + 1

    @cached_property
    def after_joins(self) -> Array:
        """The indices of the samples that follow a joined break. An exclusion counts as one."""
        return np.flatnonzero(self.samples["flags"][1:] & (JOINED | SET_ASIDE) == JOINED) + 1
