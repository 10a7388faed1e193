"""One channel's worker: new samples to results, and results to alerts."""

import math
from dataclasses import replace

from ..alerts.episodes import Episodes
from ..alerts.health import StaleRule, judge_spacing
from ..alerts.spec import SpecRule
from ..config.schema import Config
from ..model.clock import Clock, host_clock
from ..model.compliance import Compliance, Corners
from ..model.mjd import SECOND_NS
from ..model.stability import Stability
from ..storage.entries import Entries
from ..storage.series import Series
from .tracker import MOST_AT_ONCE, Tracker

_IDLE_S = 0.5
_QUIET_S = 2.0


class Monitor:
    def __init__(
        self,
        config: Config,
        series: Series,
        episodes: Episodes,
        results: Entries,
        clock: Clock = host_clock,
    ) -> None:
        name = series.channel
        self.series = series
        self.settings = settings = config.channels[name]
        self._caveats = config.instruments[settings.instrument].caveats(settings)
        self._clock = clock
        self._episodes = episodes
        self._stale = StaleRule(name, settings, episodes, series.arrived, clock().monotonic_s)
        self._spec, self._piece = None, MOST_AT_ONCE
        if settings.spec:
            self._spec = SpecRule(name, settings, config.specs[settings.spec], episodes)
            # A backlog is judged in pieces, so that no episode passes a window unseen.
            self._piece = min(min(settings.window_slots.values()) // 2, MOST_AT_ONCE)
        self.tracker = self._new_tracker()
        self._results = results
        self._results_every_s = config.influxdb.results_every if config.influxdb else None
        self._recorded_ns = -math.inf
        self._recorded_at_s = -math.inf

    @property
    def silent_s(self) -> float | None:
        """Since the last sample arrived; None if none has since the start."""
        return self._clock().monotonic_s - self._stale.silent_since_s if self._stale.heard else None

    def stability(self, window: str) -> Stability:
        stability = self.tracker.stability(window)
        stability = replace(stability, warnings=stability.warnings + self._caveats)
        if stability.end_mjd is None or (newest_ns := self.tracker.newest_tag_ns) is None:
            return stability
        return replace(stability, age=round((self._clock().utc_ns - newest_ns) / SECOND_NS, 3))

    def compliance(self) -> Compliance | None:
        """None if it has no spec."""
        return None

    def floor(self) -> dict[str, Corners]:
        """By statistic, what the counter's stated noise alone would give."""
        return {}

    def step(self) -> float:
        now_s = self._clock().monotonic_s
        self._stale.judge(self.series.arrived, now_s)
        if self.series.revision() != self.tracker.revision:
            self.tracker = self._new_tracker()
        count = self.tracker.advance(self._piece)
        if self.tracker.rebuilding:
            return 0.0
        if count:
            judge_spacing(
                self.series.channel, self.settings, self._episodes, self.tracker.off_spacing
            )
            if self._spec:
                self._spec.judge(self.tracker.results, count)
        self._record_results(now_s)
        return 0.0 if count >= self._piece else _IDLE_S

    def close(self) -> None:
        pass

    def _new_tracker(self) -> Tracker:
        self.series.recount()
        return Tracker(self.series, self.settings, self._spec.factors if self._spec else {})

    def _record_results(self, now_s: float) -> None:
        """For InfluxDB: at intervals of the samples' own time, and when they stop coming."""
        newest_ns = self.tracker.newest_tag_ns
        if not self._results_every_s or newest_ns is None or newest_ns == self._recorded_ns:
            return
        due = abs(newest_ns - self._recorded_ns) >= self._results_every_s * SECOND_NS
        quiet = now_s - self._stale.silent_since_s > _QUIET_S + self.settings.tau0
        if (due or quiet) and now_s >= self._recorded_at_s + _IDLE_S:
            for window in self.settings.window_slots:
                self._results.add(self.series.channel, newest_ns, self.tracker.stability(window))
            self._recorded_ns, self._recorded_at_s = newest_ns, now_s
