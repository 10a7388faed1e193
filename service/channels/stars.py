"""The stars among a lab's channels, and their hats, which are kept for a short while."""

import threading
import weakref
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from ...analysis.clocks.clock_network import Pair
from ...analysis.clocks.common_grid import Placed
from ...analysis.clocks.star import FEWEST_CLOCKS
from ...analysis.detrending import detrended, removal_warnings
from ...model.clock import Clock
from ...model.compliance import ClockStability
from ...model.measurement import TrendMethod
from ...model.mjd import SECOND_NS
from ...model.stability import SEPARABLE, Stability
from .monitor import ChannelMonitor
from .rolling_results import RollingResults
from .star_hat import Separation, Spoke, separate_star

# A hat takes passes over the whole window, so its cost for each sample is bounded only if it is
# kept until a share of the window is new. The degrees of freedom cost more, and change slowly.
_HAT_LASTS, _OWN_RESULTS_LAST = 1 / 300, 1 / 20
_FEWEST_KEPT_SAMPLES = 30_000  # a star with fewer is always worked out afresh
_MOST_KEPT = 8  # hats, of other windows or confidences
_DAY_S = 86400


class _Progress(NamedTuple):
    """How far a channel's results had got."""

    results: weakref.ref[RollingResults]  # which an exclusion or an import replaces
    newest_ns: int | None

    @classmethod
    def of(cls, monitor: ChannelMonitor) -> "_Progress":
        results = monitor.results
        return cls(weakref.ref(results), None if results.rebuilding else results.newest_tag_ns)

    def is_within(self, now: "_Progress", lag_s: float) -> bool:
        """Say whether the results are the same ones now, and have moved on by at most `lag_s`."""
        if self.results != now.results or self.newest_ns is None or now.newest_ns is None:
            return self == now
        return abs(now.newest_ns - self.newest_ns) <= lag_s * SECOND_NS


class _Hat(NamedTuple):
    """A star's results, and what they were made from."""

    clocks: dict[str, Separation]
    progress: dict[str, _Progress]
    made_s: float
    lasts_s: float


def stars_among(pairs: Mapping[str, Pair]) -> dict[str, list[str]]:
    """Return the channels of each reference that has three clocks or more, the largest first."""
    channels: dict[str, list[str]] = defaultdict(list)
    for name, pair in pairs.items():
        for clock in pair:
            channels[clock].append(name)
    return {
        reference: names
        for reference, names in sorted(channels.items(), key=lambda star: -len(star[1]))
        if len({frozenset(pairs[name]) for name in names}) >= FEWEST_CLOCKS
    }


class StarHats:
    """The hats of a lab's stars. Any thread may ask for them."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._hats: dict[tuple[str, str, float], _Hat] = {}
        self._own_results: dict[tuple[str, str], tuple[_Progress, Stability]] = {}

    def stability(
        self, reference: str, star: list[ChannelMonitor], window: str | None, confidence: float
    ) -> Iterator[ClockStability]:
        """Yield the own stability of the reference, and of each clock whose channel has the window.

        The default window is the longest of those that the most channels have.
        """
        counts = Counter(name for one in star for name in one.settings.window_slots)
        lengths_s = {
            name: slots * one.settings.tau0
            for one in star
            for name, slots in one.settings.window_slots.items()
        }
        window = window or max(counts, key=lambda name: (counts[name], lengths_s[name]))
        if counts[window] < FEWEST_CLOCKS:
            return
        star = [one for one in star if window in one.settings.window_slots]
        with self._lock:
            hat = self._hat(reference, star, window, confidence)
        methods: set[TrendMethod | None] = {one.settings.remove for one in star}
        removed = star[0].settings.remove if len(methods) == 1 else None
        common = ClockStability(
            reference, window, [*hat.progress], [], {}, None, removed, confidence, reference
        )
        now_ns, notes = self._clock().utc_ns, list(removal_warnings(methods))
        for clock in dict.fromkeys([reference, *(_other_clock(one, reference)[0] for one in star)]):
            if (found := hat.clocks.get(clock)) is None:
                warning = "fewer than three channels that can be compared have usable samples"
                if hat.clocks:
                    warning = "its channel has no usable samples to compare with two others'"
                yield replace(common, clock=clock, warnings=[warning])
                continue
            yield replace(
                common,
                clock=clock,
                channels=found.channels,
                warnings=found.warnings + notes,
                statistics=found.statistics,
                age=round((now_ns - found.end_ns) / SECOND_NS, 3),
            )

    def _hat(
        self, reference: str, star: list[ChannelMonitor], window: str, confidence: float
    ) -> _Hat:
        """Return the star's last hat while that is recent, and otherwise a new one."""
        key, now_s = (reference, window, confidence), self._clock().monotonic_s
        progress = {one.series.channel: _Progress.of(one) for one in star}
        if (hat := self._hats.pop(key, None)) is None or not _is_recent(hat, progress, now_s):
            spokes: dict[str, Spoke] = {}  # of two channels with the same clocks, the newer
            for monitor in sorted(star, key=lambda one: one.results.newest_tag_ns or 0):
                if spoke := self._spoke(monitor, reference, window):
                    spokes[spoke.clock] = spoke
            chosen = {spoke.channel: spoke for spoke in spokes.values()}
            usable = [chosen[name] for name in progress if name in chosen]
            wanted = {name for one in star for name in one.settings.statistics}
            statistics = [name for name in SEPARABLE if name in wanted]
            clocks = separate_star(reference, usable, statistics, confidence)
            hat = _Hat(clocks, progress, now_s, _lasts_s(usable))
        self._hats = dict([*self._hats.items(), (key, hat)][-_MOST_KEPT:])
        return hat

    def _spoke(self, monitor: ChannelMonitor, reference: str, window: str) -> Spoke | None:
        """Return a copy of what the hat needs of a channel, or None if it has nothing to give."""
        settings, results = monitor.settings, monitor.results
        own = self._recent_results(monitor, window)
        clock, sign = _other_clock(monitor, reference)
        took_s = ((own.end_mjd or 0) - (own.start_mjd or 0)) * _DAY_S
        slip_s = took_s - (own.samples + own.missing - 1) * settings.tau0 if own.samples else 0
        with results.span(window) as span:
            # Stuck readings would pass for a perfect copy of the reference.
            if span is None or monitor.repeats.spoil(span):
                return None
            span, newest_ns = detrended(span, settings.remove), results.newest_tag_ns or 0
            placed = Placed.copy_of(span, sign, newest_ns, slip_s)
        return Spoke(monitor.series.channel, clock, placed, settings.factors, own.statistics)

    def _recent_results(self, monitor: ChannelMonitor, window: str) -> Stability:
        key, now = (monitor.series.channel, window), _Progress.of(monitor)
        then, own = self._own_results.get(key, (None, None))
        if then and own and then.is_within(now, _OWN_RESULTS_LAST * own.samples * own.tau0):
            return own
        own = monitor.results.stability(window)
        self._own_results[key] = now, own
        return own


def _other_clock(monitor: ChannelMonitor, reference: str) -> tuple[str, int]:
    """Return the clock that a channel compares with the reference, and the sign that it has."""
    first, second = monitor.settings.clocks or ("", "")
    return (first, 1) if second == reference else (second, -1)


def _lasts_s(spokes: list[Spoke]) -> float:
    """Return for how long the hat of these channels may be kept."""
    spans = [spoke.placed.span for spoke in spokes]
    if sum(span.points for span in spans) < _FEWEST_KEPT_SAMPLES:
        return 0.0
    return _HAT_LASTS * max(span.points * span.measurement.tau0_s for span in spans)


def _is_recent(hat: _Hat, progress: Mapping[str, _Progress], now_s: float) -> bool:
    lag_s = hat.lasts_s if now_s < hat.made_s + hat.lasts_s else 0
    return hat.progress.keys() == progress.keys() and all(
        then.is_within(progress[name], lag_s) for name, then in hat.progress.items()
    )
