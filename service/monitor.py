"""One channel's worker: new samples to results, and results to alerts."""

import math
import time
from dataclasses import replace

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
from ..model.turns import Turns
from ..storage.entries import Entries
from ..storage.series import Series
from .tracker import MOST_AT_ONCE, Tracker

_QUIET_S = 2.0
_SMALLEST_PIECE = 256
_PAUSES_S = (0.5, 1.0, 2.0, 4.0)  # a verdict is due within 5 s of its sample
_SHARE_OF_A_CORE = 0.02  # that all the channels together aim at, by pausing for longer
_BACKLOGS, _ROUNDS, _RECORDINGS = Turns(), Turns(), Turns()


class Monitor:
    def __init__(
        self,
        config: Config,
        series: Series,
        episodes: Episodes,
        clock: Clock = host_clock,
        blame: Blame = lambda _: None,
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
        self.tracker = self._new_tracker()
        self._results = Entries(series.journal, "stability")
        self._results_every_s = config.influxdb.results_every if config.influxdb else None
        self._recorded_ns, self._recorded_at_s = BEFORE_ALL, -math.inf
        self._pause_per_work = len(config.channels) / _SHARE_OF_A_CORE
        self._pause_s, self._is_behind = _PAUSES_S[0], False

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

    def step(self) -> float:
        now_s = self._clock().monotonic_s
        self._stale.judge(self.series.arrived, now_s)
        if self.series.revision() != self.tracker.revision:
            self.series.recount()
            self.tracker = self._new_tracker()
        turns = _BACKLOGS if self._is_behind or self.tracker.rebuilding else _ROUNDS
        with turns.taken() as may_go:
            if not may_go:
                return 0.0
            self._advance()
        if self._are_results_due(now_s):
            self._record_results(now_s)
        # Channels that wake together find their code in the processor's cache.
        return 0.0 if self._is_behind else self._pause_s - time.monotonic() % self._pause_s

    def close(self) -> None:
        pass

    def _new_tracker(self) -> Tracker:
        if self._spec:
            self._spec.forget()
        judged = self._spec.factors if self._spec else {}
        return Tracker(self.series, self.settings, judged, self._jumps.take)

    def _advance(self) -> None:
        began_s, was_rebuilding = time.thread_time(), self.tracker.rebuilding
        count = self.tracker.advance(self._piece)
        self._is_behind = was_rebuilding or count >= self._piece
        if count and not self.tracker.rebuilding:
            self._judge(0 if was_rebuilding else count)
        if not self._is_behind:
            wanted_s = (time.thread_time() - began_s) * self._pause_per_work
            wanted_s = min(wanted_s, 4 * self._pause_s) if count else self._pause_s / 2
            self._pause_s = next((s for s in _PAUSES_S if s >= wanted_s), _PAUSES_S[-1])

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
        return (due or quiet) and now_s >= self._recorded_at_s + _PAUSES_S[0]

    def _record_results(self, now_s: float) -> None:
        with _RECORDINGS.taken() as may_go:
            if may_go and (newest_ns := self.tracker.newest_tag_ns) is not None:
                self._results.add(self.series.channel, newest_ns, *self.tracker.bare_results())
                self._recorded_ns, self._recorded_at_s = newest_ns, now_s
