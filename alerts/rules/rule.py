"""The base class of a channel's alert rules, and what a rule is given."""

import math
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from ...analysis.compiled import Array
from ...analysis.phase_buffer import Window
from ...config.channel import ChannelSettings
from ...config.spec import Spec
from ...model.compliance import Check, Compliance
from ...model.events import Alert, Event, Severity
from ...model.measurement import ChannelKind
from ...model.samples import SAMPLE_COLUMNS
from ..alert_log import AlertLog
from ..findings import NO_FINDING, Blame, Finding
from ..history import ChannelHistory
from ..repeats import Repeats

ChannelState = Literal[
    "fault",
    "stale",
    "off-spacing",
    "stuck",
    "out-of-spec",
    "waiting",
    "unjudged",
    "floor-limited",
    "ok",
]
"""A channel is in the first of these states that applies."""
Spans = Callable[[str], AbstractContextManager[Window | None]]
"""Lends the rolling window of this name, or None while it would give no results."""


@dataclass(frozen=True)
class WatchedChannel:
    """The channel that a rule watches, and the log that takes its alerts."""

    name: str
    settings: ChannelSettings
    spec: Spec | None
    alerts: AlertLog
    history: ChannelHistory
    blame: Blame = field(default_factory=Blame)
    repeats: Repeats = field(default_factory=Repeats)  # has seen the samples of each update
    pulse_period_s: float | None = None  # if its readings are intervals between pulses


class Shortfall(NamedTuple):
    """How far the noise keeps a rule from judging its limit."""

    sentence: str | None = None  # for a person, unless the limit is judged
    excess: float = 0.0  # over 1, the window can never judge it; NaN while that is not known


class Update(NamedTuple):
    """A channel's rolling results, just after they took in new samples."""

    spans: Spans  # use as `with update.spans(window_name) as span`
    new_samples: int
    newest_ns: int
    off_spacing: bool = False  # the readings do not come tau0 apart
    is_behind: bool = False  # more samples wait, so another update follows at once
    checks: Callable[[], list[Check]] = list[Check]  # returns those of the spec, as they stand
    shortfalls: Callable[[], list[Shortfall]] = list[Shortfall]  # returns those of all the rules
    samples: Array = np.zeros(0, SAMPLE_COLUMNS)  # an auxiliary channel's new ones, flagged


class Rule:
    """One alert rule on one channel. A subclass sets `name`, and overrides the methods it needs.

    The analysis loop calls them, so none may sleep or wait for I/O.
    """

    name: ClassVar[str]
    severity: ClassVar[Severity] = "critical"
    kinds: ClassVar[tuple[ChannelKind, ...]] = ("phase", "frequency")  # of the channels it watches
    channel_state: ClassVar[ChannelState | None] = None  # that its alert puts the channel in
    judges_clock: ClassVar[bool] = True  # so its alert does not resolve on stuck readings
    looks_back: ClassVar[bool] = True  # it judges stored samples, so an exclusion can end its alert
    limit_key: str = ""  # in the channel's table `events`, if its limit is there
    reads_detrended: ClassVar[bool] = False  # its windows lack the trend that `remove` names

    def __init__(self, channel: WatchedChannel) -> None:
        self.channel = channel
        self.factors: Mapping[str, list[int]] = {}  # by statistic: more rolling sums to keep

    @classmethod
    def applies_to(cls, channel: WatchedChannel) -> bool:
        """Say whether the config has the rule on. If not, an alert that it left is resolved."""
        return True

    @property
    def is_waiting(self) -> bool:
        """Whether it wants `on_tick` called again soon, before the next round."""
        return False

    @property
    def compliance(self) -> Compliance | None:
        """The channel's verdict at each tau, if this rule gives one."""
        return None

    @property
    def present_value(self) -> float | None:
        """What its alert's `value` or `size` is now, if it knows. Any thread may read it."""
        return None

    @property
    def shortfall(self) -> Shortfall:
        """How far it falls short of judging its limit. Any thread may read it."""
        return Shortfall()

    def amend(self, compliance: Compliance) -> Compliance:
        """Return the channel's verdict with what this rule knows added. Any thread may call it."""
        return compliance

    def warnings(self, window: str, spans: Spans) -> list[str]:
        """Return what a reader of this window's results should know. Any thread may call it."""
        return []

    def on_tick(self, silent_s: float, has_samples: bool) -> None:
        """Act on the passing of time, with or without new samples.

        `silent_s` counts from the last arrival, or from the start while `has_samples` is false.
        """

    def on_update(self, update: Update) -> None:
        """Check the results after new samples. A restart does not repeat old ones."""

    def on_jump(self, jump: Event) -> None:
        """Act on a step of phase or frequency that was found outside the exclusions."""

    def on_rebuild(self, spans: Spans) -> None:
        """Forget what came from earlier results. Called as a rebuild begins, and as it ends."""

    def on_close(self) -> None:
        """Fire any alert that it still holds back, since the channel is being stopped."""

    @property
    def alert(self) -> Alert | None:
        """The rule's alert on this channel, while that is firing."""
        return self.channel.alerts.firing(self.name, self.channel.name)

    def fire(self, summary: str, finding: Finding = NO_FINDING, **details: Any) -> None:
        """Fire its alert, unless that is firing already. `details` are fields of `Alert`."""
        if self.alert:
            return
        if finding.sentence:
            summary += f". {finding.sentence}"
        defaults = {
            "severity": self.severity,
            "clock": finding.clock,
            "suspects": list(finding.suspects) or self.channel.blame.all_suspects(),
            "onset_mjd": self.channel.history.onset_mjd(),
        }
        self.channel.alerts.fire(self.name, self.channel.name, summary, **defaults | details)

    def resolve(self, summary: str) -> None:
        """Resolve its alert, if that is firing and the readings are not stuck.

        `summary` tells of a recovery. If something else has ended the alert, that is added to it.
        """
        if (alert := self.alert) is None:
            return
        alerts, subject = self.channel.alerts, self.channel.name
        may_be_stuck = self.channel.repeats.is_in_doubt or alerts.firing("stuck", subject)
        if not (self.judges_clock and may_be_stuck):
            reason = self.other_reason(alert)
            alerts.resolve(self.name, subject, f"{summary}, since {reason}" if reason else summary)

    def other_reason(self, alert: Alert) -> str | None:
        """Return why the alert ends now, or None if it is that the clock has recovered."""
        limit = getattr(self.channel.settings.events, self.limit_key, None)
        if limit and self.needs_raised_limit(alert, limit):
            return f"its limit was raised from {alert.limit:.3g} to {limit:.3g}"
        if not self.looks_back:
            return None
        settings = self.channel.settings
        slots = settings.window_slots.get(alert.window or "", settings.longest_slots)
        return self.channel.history.excluded_data(alert, slots)

    def needs_raised_limit(self, alert: Alert, limit: float) -> bool:
        """Say whether the limit is higher now, and the alert's own would still be exceeded."""
        value, earlier = self.present_value, alert.limit or math.inf
        return limit > earlier and (value is None or abs(value) > earlier)
