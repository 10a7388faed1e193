"""The monitor of one channel: from new samples to results, and from results to alerts."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from ...acquisition.dmtd.state import beat_warnings
from ...alerts.alert_log import AlertLog
from ...alerts.findings import Blame
from ...alerts.history import ChannelHistory
from ...alerts.repeats import Repeats
from ...alerts.rules.registry import CHANNEL_RULES
from ...alerts.rules.rule import ChannelState, Rule, Shortfall, Spans, Update, WatchedChannel
from ...config.schema import Config
from ...drivers.registry import DRIVERS
from ...model.clock import Clock, host_clock
from ...model.compliance import Check, Compliance
from ...model.events import Event
from ...model.mjd import BEFORE_ALL, SECOND_NS
from ...model.stability import Stability
from ...storage.event_log import insert_entry
from ...storage.series import Series
from .rolling_results import MOST_AT_ONCE, RollingResults, unsaved_verdicts

_QUIET_S = 2.0
_SMALLEST_PIECE = 256
_RESULTS_APART_S = 0.5
_WAITING_S = 0.25
# An alert is due within 5 s of its sample, and naming the clock at fault can take 2 s of those.
_LONGEST_PAUSE_S, _LONGEST_PAUSE_WITH_CLOCKS_S = 4.0, 2.0


class ChannelMonitor:
    """One channel's rolling results and alert rules. The analysis loop calls its `step`."""

    def __init__(
        self,
        config: Config,
        series: Series,
        alert_log: AlertLog,
        clock: Clock = host_clock,
        blame: Blame | None = None,
        monitors: Callable[[], Mapping[str, "ChannelMonitor"]] = dict,
    ) -> None:
        name = series.channel
        self.series = series
        is_archive = {"archive": config.waits_for_imports(name)}
        self.settings = settings = config.channels[name].model_copy(update=is_archive)
        self._input_names = config.measured_inputs(name).keys() - {name}
        self._monitors = monitors
        self._caveats = config.caveats_of(name)
        self._clock = clock
        self._arrived, self._has_samples = series.arrived, False
        self._silent_since_s = clock().monotonic_s
        spec = config.spec_named(settings.spec)
        self.repeats = Repeats()
        period_s = pulse_period_s(config, name)
        self._history = history = ChannelHistory(series)
        watched = WatchedChannel(
            name, settings, spec, alert_log, history, blame or Blame(), self.repeats, period_s
        )
        self._rules: list[Rule] = []
        for rule in CHANNEL_RULES:
            if settings.kind in rule.kinds and rule.applies_to(watched):
                self._rules.append(rule(watched))
            else:
                alert_log.drop(rule.name, name, "the limit")
        # A backlog is taken in pieces, so that no episode passes a window unseen.
        half_window = min(settings.window_slots.values()) // 2
        self._piece = min(half_window if spec else max(half_window, _SMALLEST_PIECE), MOST_AT_ONCE)
        self.longest_pause_s = _LONGEST_PAUSE_S
        if spec and settings.clocks:
            self.longest_pause_s = _LONGEST_PAUSE_WITH_CLOCKS_S
        self._writes = alert_log.writes
        # New results would find unsaved verdicts again, so they are rebuilt once those are saved.
        self._revision = None if unsaved_verdicts(self._writes, series) else series.revision()
        self.results = self._new_results()
        self._is_judged = False  # the rules have seen these results
        self._read_counts: tuple[int, int] | None = None  # the series' counts when all was read
        self._results_every_s = config.influxdb.results_every if config.influxdb else None
        self._recorded_ns, self._recorded_at_s = BEFORE_ALL, -math.inf

    @property
    def is_behind(self) -> bool:
        """Whether its last step may have left work undone."""
        return self._read_counts is None

    @property
    def silent_s(self) -> float | None:
        """The time since the last sample arrived, or None if none has since the start."""
        return self._clock().monotonic_s - self._silent_since_s if self._has_samples else None

    @property
    def is_current(self) -> bool:
        """Whether its results have been judged, and a sample has arrived since the start.

        An archive needs no new sample.
        """
        return self._is_judged and (self.settings.archive or self._has_samples)

    @property
    def may_be_stuck(self) -> bool:
        """Whether its newest readings repeat for so long that they may say nothing of its clock."""
        return self.repeats.is_in_doubt

    @property
    def age_s(self) -> float | None:
        """The age of the newest result, by its tag."""
        newest_ns = self.results.newest_tag_ns
        return newest_ns and round((self._clock().utc_ns - newest_ns) / SECOND_NS, 3)

    def stability(self, window: str) -> Stability:
        """Return the results over one window, with their age and all that casts doubt on them."""
        stability = self.results.stability(window)
        age_s = None if stability.end_mjd is None else self.age_s
        warnings = stability.warnings + self._caveats
        warnings += beat_warnings(self.series, stability.start_mjd)
        for rule in self._rules:
            warnings += rule.warnings(window, self.results.span)
        for name in self._stuck_inputs(window):
            warnings.append(f"this window holds stuck readings of its input {name}")
        return replace(stability, warnings=warnings, age=age_s)

    def compliance(self) -> Compliance | None:
        """Return the verdicts on its spec, or None without one. Old or stuck data does not pass."""
        if (compliance := self._spec_compliance()) is None:
            return None
        for rule in self._rules:
            compliance = rule.amend(compliance)
        compliance = replace(compliance, not_judged=[*compliance.not_judged, *self.not_judged()])
        is_unearned = not self.is_current or {"stale", "stuck"} & self.alert_states()
        windows = {check.window for check in compliance.checks if check.window}
        if compliance.verdict == "pass" and (is_unearned or any(map(self._stuck_inputs, windows))):
            return replace(compliance, verdict="undecided")
        return compliance

    def not_judged(self) -> list[str]:
        """Return a sentence for each limit on its events that is not judged now."""
        return [each.sentence for each in self._shortfalls() if each.sentence]

    def present_values(self) -> dict[str, float]:
        """Return what the figure in each firing alert is now, by rule, where that is known."""
        values = {rule.name: rule.present_value for rule in self._rules if rule.alert}
        return {name: value for name, value in values.items() if value is not None}

    def alert_states(self) -> set[ChannelState]:
        """Return the states that its firing alerts, or a stuck input, put the channel in."""
        states: set[ChannelState] = {
            rule.channel_state for rule in self._rules if rule.channel_state and rule.alert
        }
        if any("stuck" in one.alert_states() for one in self._inputs()):
            states.add("stuck")
        return states

    def step(self, revision: int | None = None) -> float:
        """Take in new samples, and apply the rules. Give the series' `revision` to save a query.

        Returns the seconds until its next step, which are infinite if it only awaits samples.
        """
        now_s = self._clock().monotonic_s
        if (arrived := self.series.arrived) > self._arrived:
            self._arrived, self._silent_since_s, self._has_samples = arrived, now_s, True
        for rule in self._rules:
            rule.on_tick(now_s - self._silent_since_s, self._has_samples)
        if revision is None or revision != self._revision:  # a held-up loop gives an old one
            revision = self.series.revision()
        if revision != self._revision or self.results.has_lost_verdicts:
            if unsaved_verdicts(self._writes, self.series):
                return _WAITING_S
            self._writes.put(lambda _: self.series.recount())  # which waits for other writers
            self._is_judged = False
            self.results, self._revision, self._read_counts = self._new_results(), revision, None
            for rule in self._rules:
                rule.on_rebuild(self._spans_for(rule))
        was_behind = self.is_behind and not self.results.rebuilding
        self._advance()
        if self._are_results_due(now_s):
            if was_behind:
                self._record_results(now_s)
            else:  # they are costly, so they wait until the other channels have been checked
                self._read_counts = None
        if self.is_behind:
            return 0.0
        return _WAITING_S if any(rule.is_waiting for rule in self._rules) else math.inf

    def close(self) -> None:
        for rule in self._rules:
            rule.on_close()

    def _inputs(self) -> list["ChannelMonitor"]:
        """Return the monitors of the measured channels that it is computed from, if any."""
        monitors = self._monitors() if self._input_names else {}
        return [monitor for name, monitor in monitors.items() if name in self._input_names]

    def _stuck_inputs(self, window: str) -> list[str]:
        """Return the inputs whose readings were stuck in this window, which the sum hides."""
        window_ns = self.settings.window_slots[window] * self.settings.tau0 * SECOND_NS
        start_ns = (self.results.newest_tag_ns or 0) - window_ns
        return [one.series.channel for one in self._inputs() if one._was_stuck_after(start_ns)]

    def _was_stuck_after(self, time_ns: float) -> bool:
        if self.may_be_stuck or (run := self.repeats.last_stuck) is None:
            return self.may_be_stuck
        return run.first_ns + run.readings * self.settings.tau0 * SECOND_NS > time_ns

    def _spec_compliance(self) -> Compliance | None:
        return next(filter(None, (rule.compliance for rule in self._rules)), None)

    def _checks(self) -> list[Check]:
        return compliance.checks if (compliance := self._spec_compliance()) else []

    def _shortfalls(self) -> list[Shortfall]:
        return [rule.shortfall for rule in self._rules]

    def _new_results(self) -> RollingResults:
        factors: dict[str, list[int]] = {}
        for rule in self._rules:
            for statistic, wanted in rule.factors.items():
                factors.setdefault(statistic, []).extend(wanted)
        self.repeats.clear()
        # An auxiliary value may well stay the same for months, so it is never taken for stuck.
        on_samples = (lambda _: None) if self.settings.is_auxiliary else self.repeats.add
        return RollingResults(
            self.series, self.settings, factors, self._on_jump, self._writes, on_samples
        )

    def _spans_for(self, rule: Rule) -> Spans:
        return self.results.detrended_span if rule.reads_detrended else self.results.span

    def _on_jump(self, jump: Event) -> None:
        for rule in self._rules:
            rule.on_jump(jump)

    def _advance(self) -> None:
        """Read one piece of new samples, if there are any, and show the results to the rules."""
        # `stored` alone could hide a commit, since retention lowers it.
        counts = self.series.stored, self.series.arrived - len(self.series.pending)
        if counts == self._read_counts:
            return
        results, was_rebuilding = self.results, self.results.rebuilding
        count = results.advance(self._piece)
        self._read_counts = None if results.has_more else counts
        if count == 0 or results.rebuilding:
            return
        newest_ns = results.newest_tag_ns or 0
        self._history.advance(newest_ns, count, was_rebuilding)
        update = Update(
            results.span,
            count,
            newest_ns,
            results.off_spacing,
            results.has_more,
            self._checks,
            self._shortfalls,
            results.new_samples,
        )
        for rule in self._rules:
            if was_rebuilding:
                rule.on_rebuild(self._spans_for(rule))
                if not self.settings.archive:  # whose new samples all come with a rebuild
                    continue
            if rule.reads_detrended and self.settings.remove:
                rule.on_update(update._replace(spans=results.detrended_span))
            else:
                rule.on_update(update)
        self._is_judged = True

    def _are_results_due(self, now_s: float) -> bool:
        """Say whether InfluxDB is due new results.

        They are due at intervals of the samples' own time, and when the samples stop coming.
        """
        newest_ns, every_s = self.results.newest_tag_ns, self._results_every_s
        if not every_s or self.settings.is_auxiliary:
            return False
        if self.results.rebuilding or newest_ns in (None, self._recorded_ns):
            return False
        due = len({ns // (every_s * SECOND_NS) for ns in (newest_ns or 0, self._recorded_ns)}) > 1
        quiet = now_s - self._silent_since_s > _QUIET_S + self.settings.tau0
        return (due or quiet) and now_s >= self._recorded_at_s + _RESULTS_APART_S

    def _record_results(self, now_s: float) -> None:
        name, newest_ns = self.series.channel, self.results.newest_tag_ns or 0
        insert = partial(insert_entry, topic="stability", channel=name, tag_ns=newest_ns)
        for result in self.results.bare_results():
            self._writes.put(partial(insert, body=result))
        self._recorded_ns, self._recorded_at_s = newest_ns, now_s


def pulse_period_s(config: Config, name: str) -> float | None:
    """Return the period of the pulses whose intervals the channel reads, or None.

    A shorter `wrap` is a carrier's period, whose cycles do count as time error.
    """
    channel = config.channels[name]
    spacing_s = channel.readings.tau0_s
    if channel.wrap:
        return channel.wrap if channel.wrap >= min(spacing_s, 1) else None
    instrument = config.instrument_of(name)
    reads_intervals = instrument and DRIVERS[instrument.driver].reads_intervals
    if reads_intervals and channel.wrap is None and not channel.dmtd:
        return min(spacing_s, 1)  # a counter that is read less often still times a 1PPS
    return None
