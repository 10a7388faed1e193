"""The rule `unjudged`, for a limit that the channel does not get to judge."""

from dataclasses import replace
from enum import Enum, auto
from functools import cached_property
from typing import cast

from ...analysis.detection.outliers import UNSETTLED
from ...analysis.phase_buffer import EXCLUDED, PRESENT
from ...config.spec import Spec
from ...model.compliance import Check, Compliance
from ...model.events import Alert
from ...model.stability import LABELS
from ..reach import Reach
from .rule import Rule, Shortfall, Spans, Update, WatchedChannel

_LOOK_EVERY = 64  # samples
_PATIENCE_TAUS = 12  # about twice what a record without gaps needs to give bounds
_SHORTEST_PATIENCE = 300  # samples
_HYSTERESIS = 0.7


class _Cause(Enum):
    """The reason for which the rule's alert fired."""

    EVENT_LIMIT = auto()  # the noise hides a limit on the offset or the drift
    SHORT_WINDOWS = auto()  # they do not reach the spec's last corner
    NO_BOUNDS = auto()  # a tau of the spec has long had too few terms

    @classmethod
    def of(cls, alert: Alert) -> "_Cause":
        """Return the cause. A stored alert does not name it, so this goes by the fields it has."""
        if alert.window:
            return cls.NO_BOUNDS
        return cls.SHORT_WINDOWS if alert.statistic else cls.EVENT_LIMIT


class UnjudgedRule(Rule):
    """A warning when a limit is out of the windows' reach, or a tau has long had too few terms.

    Its patience is counted in samples, so a window that fills after a start or an outage is no
    cause.
    """

    name = "unjudged"
    severity = "warning"
    channel_state = "unjudged"
    looks_back = False

    def __init__(self, channel: WatchedChannel) -> None:
        super().__init__(channel)
        self._unseen_samples = 0
        self._waited: dict[tuple[str, str | None, float], int] = {}  # samples, by check
        self._is_first_look = True

    @classmethod
    def applies_to(cls, channel: WatchedChannel) -> bool:
        events = channel.settings.events
        return bool(channel.spec or events.offset or events.drift_per_day)

    @cached_property
    def _reach(self) -> Reach:
        return Reach(self.channel.settings, cast(Spec, self.channel.spec))

    @cached_property
    def _not_judged(self) -> list[str]:
        return self._reach.not_judged()

    def amend(self, compliance: Compliance) -> Compliance:
        not_judged, alert = self._not_judged, self.alert
        if alert and _Cause.of(alert) is _Cause.NO_BOUNDS:
            not_judged = [*not_judged, alert.summary.removeprefix(f"{self.channel.name}: ")]
        if compliance.verdict == "pass" and (alert or self._reach.missed):
            compliance = replace(compliance, verdict="undecided")
        return replace(compliance, not_judged=not_judged)

    def on_rebuild(self, spans: Spans) -> None:
        self._waited, self._is_first_look = {}, True

    def on_update(self, update: Update) -> None:
        if not self._is_held_by(update.shortfalls()) and self.channel.spec:
            self._watch_spec(update)

    def _is_held_by(self, shortfalls: list[Shortfall]) -> bool:
        """Fire or resolve the alert for a limit on an event. Say whether that is firing."""
        for shortfall in shortfalls:
            if shortfall.excess > 1:
                self.fire(f"{self.channel.name}: {shortfall.sentence}")
        if (alert := self.alert) is None:
            return False
        if self.channel.spec and _Cause.of(alert) is not _Cause.EVENT_LIMIT:
            return False  # `_watch_spec` sees to it; if the spec has gone, it is resolved here
        if all(shortfall.excess < _HYSTERESIS for shortfall in shortfalls):
            self.resolve(f"{self.channel.name} has windows that reach all its limits now")
        return True

    def _watch_spec(self, update: Update) -> None:
        if self._reach.missed:
            corner = self._reach.missed[0]
            if not self.alert:
                summary = f"{self.channel.name}: {self._reach.describe(corner)}"
                self.fire(summary, statistic=corner.statistic, tau=corner.tau_s)
            return
        if (alert := self.alert) and _Cause.of(alert) is not _Cause.NO_BOUNDS:
            self.resolve(f"{self.channel.name} has windows that reach all its limits now")
        self._unseen_samples += update.new_samples
        if self._unseen_samples < _LOOK_EVERY:
            return
        unseen, self._unseen_samples = self._unseen_samples, 0
        if not (update.off_spacing or self.channel.repeats.is_in_doubt):  # they have their alerts
            self._look(update, unseen)

    def _look(self, update: Update, new_samples: int) -> None:
        """Count how long each check has had no bounds, and fire or resolve the alert."""
        checks = update.checks()
        blind = [c for c in checks if c.lo is None and not self._reach.may_stay_undecided(c)]
        waited: dict[tuple[str, str | None, float], int] = {}
        for check in blind:
            key = check.statistic, check.window, check.tau
            # Of the new samples, it is not known how many came before it lost its bounds.
            waited[key] = self._waited[key] + new_samples if key in self._waited else 0
            if self._is_first_look:  # stored samples count, or frequent restarts would hide it
                with update.spans(check.window or "") as span:
                    waited[key] = span.count(PRESENT) - span.count(EXCLUDED) if span else 0
            is_sure = check.value is None or not update.is_behind  # a backlog's bounds can be old
            if is_sure and waited[key] >= self._patience(check):
                self._fire_for(check)
        self._waited, self._is_first_look = waited, False
        if not blind:
            self.resolve(f"{self.channel.name} is judged at every tau again")

    def _patience(self, check: Check) -> float:
        """Return for how many samples the check may go without bounds."""
        settings = self.channel.settings
        m = check.tau / settings.measurement.tau_unit_s
        filling = min(_PATIENCE_TAUS * m, settings.window_slots[check.window or ""] + UNSETTLED)
        return max(filling, _SHORTEST_PATIENCE)

    def _fire_for(self, check: Check) -> None:
        settings = self.channel.settings
        cause = f"gaps or breaks leave it too few terms in the {check.window} window"
        if check.doubt:
            cause = check.doubt
        elif check.value is not None and self._reach.is_too_long(check):
            advice = self._reach.corners[check.statistic].advice
            cause = f"it is over its limit, on too little data to decide: {advice}"
        elif settings.gaps == "strict" and check.statistic in ("mdev", "tdev"):
            cause += '. Try gaps = "partial"'
        self.fire(
            f"{self.channel.name}: {LABELS[check.statistic]} at {check.tau:g} s is not judged, "
            f"since {cause}",
            statistic=check.statistic,
            window=check.window,
            tau=check.tau,
            limit=check.limit,
        )
