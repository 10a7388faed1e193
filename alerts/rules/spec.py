"""The rule `spec`, which compares a channel's rolling results with its limits."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple, cast

from ...analysis.detection.outliers import UNSETTLED
from ...analysis.detrending import FEWEST_KEPT
from ...analysis.stability.statistics import STATISTICS
from ...config.spec import Spec
from ...model.compliance import Check, Compliance
from ...model.events import Alert
from ...model.stability import LABELS
from ..findings import NO_FINDING, Finding
from ..new_cause import NewCauseSearch
from ..reach import Reach
from ..verdicts import Criterion, Estimates, without_floor
from ..window_estimates import WindowEstimates
from .rule import Rule, Spans, Update, WatchedChannel

_TAUS_IN_WINDOW = 16  # gives 8 degrees of freedom to every noise type and statistic
# A sum over a sliding window crosses a level z sigmas up about z² times as often as the sums
# over separate windows would exceed it, and z is between 4 and 5 here.
_LOOKS_IN_WINDOW = 20
_THRESHOLD_HYSTERESIS = 0.95
# A statistic without an interval follows the extremes of the phase, which come back day after day.
_NO_INTERVAL_HYSTERESIS = 0.7
_NO_INTERVAL_PATIENCE_S = 86400.0


class _PendingAlert(NamedTuple):
    """An alert that waits for the finding on where its fault lies."""

    worst: Check
    points_over: int
    onset_mjd: list[float]
    search: Iterator[Finding | None]


class SpecRule(Rule):
    """An alert while any tau fails the channel's spec."""

    name = "spec"
    channel_state = "out-of-spec"
    reads_detrended = True

    def __init__(self, watched: WatchedChannel) -> None:
        super().__init__(watched)
        channel, spec = watched.settings, cast(Spec, watched.spec)
        self._channel = channel
        self._reach = Reach(channel, spec)
        self._has_dead_time = channel.measurement.has_dead_time
        self.factors = channel.factors_for(spec)
        self._by_window: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        looks_in_day = 0.0
        for statistic, factors in self.factors.items():
            for m in factors:
                for window in self._windows_for(spec, m):
                    self._by_window[window][statistic].append(m)
                    windows_in_day = 86400 / (channel.window_slots[window] * channel.tau0)
                    looks_in_day += max(1, _LOOKS_IN_WINDOW * windows_in_day)
        self._criterion = Criterion(channel.spec or "", spec, channel.measurement, looks_in_day)
        self._new_cause = NewCauseSearch(channel, self._criterion, self.factors)
        self._estimates = WindowEstimates(channel, self._criterion, self._by_window)
        self._spoiled: frozenset[str] = frozenset()  # the windows that hold stuck readings
        self._samples_since_over = self._samples_since_near = 0
        self._pending: _PendingAlert | None = None
        alert = self.alert
        self._failed = {(alert.statistic, alert.window, alert.tau)} if alert else set()
        self.on_rebuild(lambda _: nullcontext())

    @classmethod
    def applies_to(cls, channel: WatchedChannel) -> bool:
        return channel.spec is not None

    @property
    def compliance(self) -> Compliance:
        found = self._criterion.compliance(self._checks(), self._reach.may_stay_undecided)
        return replace(found, remove=self._channel.remove)

    @property
    def is_waiting(self) -> bool:
        return self._pending is not None

    def on_rebuild(self, spans: Spans) -> None:
        """Give verdicts on the rebuilt results, but no new alert: that takes new samples."""
        self._fire_pending()  # the failure may have left the windows, never to be found again
        self._estimates.forget()
        self._new_cause.reset()
        self._show(self._estimate_all(spans))

    @property
    def present_value(self) -> float | None:
        if (alert := self.alert) is None:
            return None
        key = alert.statistic, alert.window, alert.tau
        return next((check.value for check in self._checks() if _key(check) == key), None)

    def on_close(self) -> None:
        self._fire_pending()

    def on_tick(self, silent_s: float, has_samples: bool) -> None:
        self._fire_if_ready()

    def on_update(self, update: Update) -> None:
        # The correction for dead time can change, so old estimates never do for it.
        is_rough = update.is_behind and not self._failed and not self._has_dead_time
        found = self._estimate_all(update.spans, is_rough)
        is_quiet = not self._failed and all(map(self._estimates.are_all_under, found.values()))
        if not is_quiet and _failures(self._compare(found, self._spoiled)) - self._failed:
            self._estimates.forget()  # a new failure is confirmed with fresh degrees of freedom
            found = self._estimate_all(update.spans)
        self._show(found)
        if is_quiet:
            return
        checks = self._checks()
        self._failed |= _failures(checks)
        # A new config can move a tau to another window.
        judged = {_key(check) for check in checks}
        moved = {(name, tau) for name, _, tau in self._failed - judged}
        watched = [c for c in checks if _key(c) in self._failed or (c.statistic, c.tau) in moved]
        over = any(map(self._is_over, watched)) or self._has_lost_failed_tau()
        self._samples_since_over = 0 if over else self._samples_since_over + update.new_samples
        near = over or any(map(_is_close_to_limit, watched))
        self._samples_since_near = 0 if near else self._samples_since_near + update.new_samples
        if self._pending:
            return
        if failing := [check for check in checks if check.verdict == "fail"]:
            if self.alert:
                failing = self._with_new_cause(failing, update)
            if failing:
                self._begin_alert(failing)
        elif self._has_recovered() and any(c.lo is not None for c in checks):
            self.resolve(f"{self.channel.name} is back within spec {self._channel.spec}")
            if not self.alert:
                self._failed.clear()

    def other_reason(self, alert: Alert) -> str | None:
        if alert.statistic and alert.tau:
            mask = self._criterion.masks.get(alert.statistic)
            where = f"{LABELS[alert.statistic]} at {alert.tau:g} s"
            if not (mask and mask.covers(alert.tau)):
                return f"its limit on {where} was removed"
            if self.needs_raised_limit(alert, mask.at(alert.tau)):
                return f"its limit on {where} was raised"
        # The longest of the windows that failed is the last to hold the cause.
        failed = {window for _, window, _ in self._failed}
        windows = list(self._channel.window_slots.items())
        window, slots = next((one for one in reversed(windows) if one[0] in failed), windows[-1])
        if excluded := self.channel.history.excluded_data(alert, slots):
            return excluded
        tau_s = max((tau_s or 0 for _, _, tau_s in self._failed), default=0)
        return self.channel.history.aged_jump(window, slots, tau_s, self._samples_since_near)

    def _windows_for(self, spec: Spec, m: int) -> list[str]:
        """Return the windows in which the factor `m` is checked.

        The default is the shortest that is long enough, since it shows a change the soonest. The
        choice never depends on the data: after a gap, a longer window would check the past again.
        """
        windows = self._channel.windows_for(spec)
        if spec.windows:
            return [name for name, slots in windows.items() if slots >= 2 * m]
        long_enough = (name for name, slots in windows.items() if slots >= _TAUS_IN_WINDOW * m)
        return [next(long_enough, list(windows)[-1])]

    def _estimate_all(self, spans: Spans, is_rough: bool = False) -> dict[str, Estimates]:
        """Return each window's estimates, and note which windows hold stuck readings."""
        found: dict[str, Estimates] = {}
        spoiled: set[str] = set()
        for window in self._by_window:
            with spans(window) as span:
                found[window] = self._estimates.of(window, span, is_rough) if span else {}
                if span and self.channel.repeats.spoil(span):
                    spoiled.add(window)
        self._spoiled = frozenset(spoiled)
        return found

    def _show(self, found: dict[str, Estimates]) -> None:
        """Make these the present estimates. Their checks are worked out only if asked for."""
        self._checks = cache(partial(self._compare, found, self._spoiled))

    def _compare(self, found: dict[str, Estimates], spoiled: frozenset[str]) -> list[Check]:
        """Return the checks of these estimates. In a spoiled window, none passes."""
        checks: list[Check] = []
        for window, factors in self._by_window.items():
            checks += self._criterion.checks(window, factors, found[window])
        return [
            replace(check, verdict="undecided", margin=None)
            if check.window in spoiled and check.verdict != "fail"
            else check
            for check in checks
        ]

    def _has_recovered(self) -> bool:
        """Say whether the failed checks have been well under their limits, or under for long."""
        # The first samples of a rise in noise can pass for outliers until their verdicts settle.
        patience = max(UNSETTLED, _NO_INTERVAL_PATIENCE_S / self._channel.tau0)
        return self._samples_since_near >= UNSETTLED or self._samples_since_over >= patience

    def _has_lost_failed_tau(self) -> bool:
        """Say whether a change of windows has put the limit of the alert out of reach."""
        alert = self.alert
        return bool(alert and self._reach.has_lost(alert.statistic or "", alert.tau or 0))

    def _is_over(self, check: Check) -> bool:
        """Say whether a check that failed is still over. Missing or stuck data is no recovery."""
        if check.window in self._spoiled:
            return True
        if check.value is None or (check.lo is None and not self._reach.is_too_long(check)):
            return True
        hysteresis = _THRESHOLD_HYSTERESIS if self._criterion.spec.decide == "threshold" else 1
        value = check.value / math.sqrt(max(check.kept, FEWEST_KEPT))
        return without_floor(check.statistic, value, check.floor) > hysteresis * check.limit

    def _with_new_cause(self, failing: list[Check], update: Update) -> list[Check]:
        """Return those of the failing checks that the open alert does not account for."""
        if not self._new_cause.is_due(update.new_samples):
            return []
        with update.spans(list(self._channel.window_slots)[-1]) as span:
            if span is None or self.channel.repeats.is_in_doubt:
                return []
            new = self._new_cause.new_failures(span, self.alert)
        return [check for check in failing if (check.statistic, check.tau) in new]

    def _begin_alert(self, failing: list[Check]) -> None:
        self._new_cause.reset()
        worst = max(failing, key=lambda check: (check.lo or 0) / check.limit)
        # While an alert is open, its window also holds the earlier cause.
        search = self.channel.blame.for_failure(
            replace(worst, window=None) if self.alert else worst
        )
        onset_mjd = self.channel.history.onset_mjd(worst.tau)
        self._pending = _PendingAlert(worst, len(failing), onset_mjd, search)
        self._fire_if_ready()

    def _fire_if_ready(self) -> None:
        """Fire the pending alert, unless the search for its fault needs more time."""
        if self._pending and (finding := next(self._pending.search, NO_FINDING)) is not None:
            self._fire_pending(finding)

    def _fire_pending(self, finding: Finding = NO_FINDING) -> None:
        """Fire the pending alert, if there is one, with what is known of its fault."""
        if not self._pending:
            return
        (worst, points_over, onset_mjd, _), self._pending = self._pending, None
        name, value = self.channel.name, worst.value or math.nan
        summary = (
            f"{name} is out of spec {self._channel.spec}: {LABELS[worst.statistic]} at "
            f"{worst.tau:g} s is {value:.3g}, {value / worst.limit:.2f} times the limit of "
            f"{worst.limit:.3g}, in the {worst.window} window (points over: {points_over})"
        )
        if self._channel.remove:
            summary += f", with the {self._channel.remove} trend removed"
        ended = f"{name} is still out of spec, for a new cause: a new alert replaces this one"
        self.channel.alerts.resolve(self.name, name, ended)
        self.fire(
            summary,
            finding,
            statistic=worst.statistic,
            window=worst.window,
            tau=worst.tau,
            value=value,
            limit=worst.limit,
            onset_mjd=onset_mjd,
        )


def _is_close_to_limit(check: Check) -> bool:
    """Say whether a statistic without an interval is still close to its limit."""
    if check.value is None or STATISTICS[check.statistic].has_intervals:
        return False
    value = without_floor(check.statistic, check.value, check.floor)
    return value > _NO_INTERVAL_HYSTERESIS * check.limit


def _key(check: Check) -> tuple[str | None, str | None, float | None]:
    return check.statistic, check.window, check.tau


def _failures(checks: list[Check]) -> set[tuple[str | None, str | None, float | None]]:
    return {_key(check) for check in checks if check.verdict == "fail"}
