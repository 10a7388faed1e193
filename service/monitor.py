"""One channel's worker: new samples to results, and results to alerts."""

import math
from dataclasses import replace
from functools import partial

from ..alerts.episodes import Episodes
from ..alerts.events import JumpRule, LevelRules
from ..alerts.floor import floor_of
from ..alerts.health import StaleRule, judge_spacing
from ..alerts.spec import Blame, SpecRule
from ..config.schema import Config
from ..model.clock import Clock, host_clock
from ..model.compliance import Compliance, Corners
from ..model.mjd import BEFORE_ALL, SECOND_NS
from ..model.stability import Stability
from ..storage.entries import insert_entry
from ..storage.series import Series
from .tracker import MOST_AT_ONCE, Tracker, unsaved_verdicts

_QUIET_S = 2.0
_SMALLEST_PIECE = 256
_RESULTS_APART_S = 0.5
_WAITING_S = 0.25
# An alert is due within 5 s of its sample, and naming the clock at fault can take 2 s of those.
_LONGEST_PAUSE_S, _LONGEST_PAUSE_WITH_CLOCKS_S = 4.0, 2.0


class Monitor:
    def __init__(
        self,
        config: Config,
        series: Series,
        episodes: Episodes,
        clock: Clock = host_clock,
        blame: Blame = lambda _: iter(()),
    ) -> None:
        name = series.channel
        self.series = series
        self.settings = settings = config.channels[name]
        self._caveats = config.instruments[settings.instrument].caveats(settings)
        self._clock = clock
        self._episodes = episodes
        self._stale = StaleRule(name, settings, episodes, series.arrived, clock().monotonic_s)
        self._jumps = JumpRule(name, settings, episodes)
        self._levels = LevelRules(name, settings, episodes)
        # A backlog is taken in pieces, so that no episode passes a window unseen.
        half_window = min(settings.window_slots.values()) // 2
        self._spec, self._piece = None, min(max(half_window, _SMALLEST_PIECE), MOST_AT_ONCE)
        if spec := config.spec_named(settings.spec):
            self._spec = SpecRule(name, settings, spec, episodes, blame)
            self._piece = min(half_window, self._piece)
        else:
            episodes.drop("spec", name)
        self.longest_pause_s = _LONGEST_PAUSE_S
        if spec and settings.clocks:
            self.longest_pause_s = _LONGEST_PAUSE_WITH_CLOCKS_S
        self._writes = episodes.writes
        # A tracker would find unsaved verdicts again, so it is replaced once they are saved.
        self._revision = None if unsaved_verdicts(self._writes, series) else series.revision()
        self.tracker = self._new_tracker()
        self._read_counts: tuple[int, int] | None = None  # the series', when it was last read out
        self._results_every_s = config.influxdb.results_every if config.influxdb else None
        self._recorded_ns, self._recorded_at_s = BEFORE_ALL, -math.inf

    @property
    def is_behind(self) -> bool:
        """Whether its last step may have left work undone."""
        return self._read_counts is None

    @property
    def silent_s(self) -> float | None:
        """Since the last sample arrived; None if none has since the start."""
        return self._clock().monotonic_s - self._stale.silent_since_s if self._stale.heard else None

    @property
    def age_s(self) -> float | None:
        """Of the newest result, by its tag."""
        newest_ns = self.tracker.newest_tag_ns
        return newest_ns and round((self._clock().utc_ns - newest_ns) / SECOND_NS, 3)

    def stability(self, window: str) -> Stability:
        stability = self.tracker.stability(window)
        age_s = None if stability.end_mjd is None else self.age_s
        return replace(stability, warnings=stability.warnings + self._caveats, age=age_s)

    def compliance(self) -> Compliance | None:
        """None if it has no spec. Without fresh samples it does not pass."""
        compliance = self._spec and self._spec.compliance
        is_old = not self._stale.heard or self._episodes.firing("stale", self.series.channel)
        if compliance and compliance.verdict == "pass" and is_old:
            return replace(compliance, verdict="undecided")
        return compliance

    def floor(self) -> dict[str, Corners]:
        """By statistic, what the counter's stated noise alone would give."""
        return floor_of(self.settings, self.settings.statistics)

    def step(self, revision: int | None = None) -> float:
        """Take in new samples, and judge them. Give the series' `revision` to save a query.

        Returns the seconds until its next step, which are infinite if it only awaits samples.
        """
        now_s = self._clock().monotonic_s
        self._stale.judge(self.series.arrived, now_s)
        if self._spec:
            self._spec.fire_if_ready()
        revision = self.series.revision() if revision is None else revision
        if revision != self._revision or self.tracker.has_lost_verdicts:
            if unsaved_verdicts(self._writes, self.series):
                return _WAITING_S
            self._writes.put(lambda _: self.series.recount())  # which waits for other writers
            self.tracker, self._revision, self._read_counts = self._new_tracker(), revision, None
        was_behind = self.is_behind
        self._advance()
        if self._are_results_due(now_s):
            if was_behind:
                self._record_results(now_s)
            else:  # they are costly, so they wait until the other channels have been judged
                self._read_counts = None
        if self.is_behind:
            return 0.0
        return _WAITING_S if self._spec and self._spec.is_waiting else math.inf

    def close(self) -> None:
        pass

    def _new_tracker(self) -> Tracker:
        if self._spec:
            self._spec.forget()
        judged = self._spec.factors if self._spec else {}
        return Tracker(self.series, self.settings, judged, self._jumps.take, self._writes)

    def _advance(self) -> None:
        # `stored` alone could hide a commit, since retention lowers it.
        counts = self.series.stored, self.series.arrived - len(self.series.held)
        if counts == self._read_counts:
            return
        was_rebuilding = self.tracker.rebuilding
        count = self.tracker.advance(self._piece)
        self._read_counts = None if self.tracker.has_more else counts
        if count and not self.tracker.rebuilding:
            self._judge(0 if was_rebuilding else count)

    def _judge(self, new_samples: int) -> None:
        tracker = self.tracker
        if self._spec:
            self._spec.judge(tracker.span, new_samples)
        if new_samples and (newest_ns := tracker.newest_tag_ns):
            judge_spacing(self.series.channel, self.settings, self._episodes, tracker.off_spacing)
            self._jumps.judge(newest_ns)
            self._levels.judge(tracker.span, new_samples, newest_ns)

    def _are_results_due(self, now_s: float) -> bool:
        """For InfluxDB: at intervals of the samples' own time, and when they stop coming."""
        newest_ns, every_s = self.tracker.newest_tag_ns, self._results_every_s
        if not every_s or self.tracker.rebuilding or newest_ns in (None, self._recorded_ns):
            return False
        due = len({ns // (every_s * SECOND_NS) for ns in (newest_ns or 0, self._recorded_ns)}) > 1
        quiet = now_s - self._stale.silent_since_s > _QUIET_S + self.settings.tau0
        return (due or quiet) and now_s >= self._recorded_at_s + _RESULTS_APART_S

    def _record_results(self, now_s: float) -> None:
        name, newest_ns = self.series.channel, self.tracker.newest_tag_ns or 0
        for result in self.tracker.bare_results():
            self._writes.put(
                partial(
                    insert_entry, topic="stability", channel=name, tag_ns=newest_ns, body=result
                )
            )
        self._recorded_ns, self._recorded_at_s = newest_ns, now_s
