"""The cornered hat: each clock's own stability."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ...analysis.clocks.clock_network import Pair, loops, own_variances
from ...analysis.compiled import Array
from ...analysis.detrending import removal_warnings
from ...analysis.span import Filter
from ...analysis.stability.estimator import ONE_SIGMA
from ...model.clock import Clock
from ...model.compliance import ClockPoint, ClockStability
from ...model.stability import SEPARABLE, Stability
from .monitor import ChannelMonitor
from .stars import StarHats, stars_among

_MOST_APART, _NOTABLY_APART = 0.5, 0.05  # of a window
_NEWEST_POINTS = 10
_STEADY_RISE = 4  # the most that steady noise gives


class CorneredHat:
    """Results for single clocks, from the channels whose config names their two clocks."""

    def __init__(self, monitors: Callable[[], Mapping[str, ChannelMonitor]], clock: Clock) -> None:
        self._monitors = monitors
        self._star_hats = StarHats(clock)

    def stability(
        self, window: str | None = None, confidence: float = ONE_SIGMA
    ) -> dict[str, ClockStability]:
        """Return each clock's own stability, by the clock's name.

        It comes from the clock's loop, or else from the largest star that gives it any value.
        """
        monitors = self._monitors()
        pairs = clock_pairs(monitors)
        found = self._by_loops(monitors, pairs, window, confidence)
        for reference, names in stars_among(pairs).items():
            if all(_has_value(found.get(clock)) for name in names for clock in pairs[name]):
                continue
            star = [monitors[name] for name in names]
            for own in self._star_hats.stability(reference, star, window, confidence):
                known = found.get(own.clock)
                if known is None or (_has_value(own) and not _has_value(known)):
                    found[own.clock] = own
        return found

    @staticmethod
    def _by_loops(
        monitors: Mapping[str, ChannelMonitor],
        pairs: dict[str, Pair],
        window: str | None,
        confidence: float,
    ) -> dict[str, ClockStability]:
        """Return the clocks in loops. The default window is the longest that a whole loop has."""
        found = {}
        for names in loops(pairs):
            windows = [monitors[name].settings.window_slots for name in names]
            common = [w for w in windows[0] if all(w in some for some in windows)]
            if not (chosen := window or next(reversed(common), None)) or chosen not in common:
                continue
            results = [monitors[name].stability(chosen) for name in names]
            rises = np.array([_variance_rise(monitors[name], chosen) for name in names])
            statistics, warnings = separate_results(
                [pairs[name] for name in names], results, confidence, rises
            )
            is_alike = len({result.remove for result in results}) == 1
            removed = results[0].remove if is_alike else None
            age = max((result.age for result in results if result.age is not None), default=None)
            for clock in dict.fromkeys(clock for name in names for clock in pairs[name]):
                own = {name: by_clock[clock] for name, by_clock in statistics.items()}
                found[clock] = ClockStability(
                    clock, chosen, names, warnings, own, age, removed, confidence
                )
        return found


def _has_value(own: ClockStability | None) -> bool:
    return bool(own and any(point.value for some in own.statistics.values() for point in some))


def clock_pairs(monitors: Mapping[str, ChannelMonitor]) -> dict[str, Pair]:
    """Return the two clocks of each channel that names them and is not computed."""
    measured = {name: m.settings.clocks for name, m in monitors.items() if not m.settings.combine}
    return {name: (c[0], c[1]) for name, c in measured.items() if c}


def _variance_rise(monitor: ChannelMonitor, window: str) -> float:
    """Return the variance of the newest samples, divided by that of the window."""
    with monitor.results.span(window) as span:
        if span is None or span.points < _NEWEST_POINTS:
            return 1.0
        newest = span.part(span.points - _NEWEST_POINTS, _NEWEST_POINTS)
        (squares, terms), (all_squares, all_terms) = (s.sums(Filter(2, 1)) for s in (newest, span))
    return squares / terms / (all_squares / all_terms) if squares else 1.0


def separate_results(
    pairs: list[Pair], results: list[Stability], confidence: float, rises: Array
) -> tuple[dict[str, dict[str, list[ClockPoint]]], list[str]]:
    """Return each clock's own points, by statistic and clock, and the warnings.

    `rises` has the variance of each channel's newest samples, over that of all its samples.
    """
    spans = np.array([[r.start_mjd, r.end_mjd] for r in results], float)
    shared_s = (spans[:, 1].min() - spans[:, 0].max()) * 86400 + results[0].tau0
    unshared = 1 - shared_s / (np.ptp(spans) * 86400 + results[0].tau0)
    if not unshared < _MOST_APART:
        return {}, ["the channels of its loop have too little time in common"]
    unshared += max((r.missing + r.excluded) / (r.samples + r.missing) for r in results)
    # The windows end a few samples apart, which counts for much just after a clock has failed.
    apart = np.ptp(spans[:, 1]) * 86400 / results[0].tau0 + 1
    doubts = np.minimum(apart * rises / [r.samples for r in results], 1) * (rises > _STEADY_RISE)
    warnings, statistics = [], {}
    if unshared > _NOTABLY_APART:
        warnings.append(f"its channels lack {unshared:.0%} of each other's time")
    for name in (name for name in SEPARABLE if all(name in r.statistics for r in results)):
        by_tau = [{point.tau: point for point in r.statistics[name]} for r in results]
        if not (taus := [tau for tau in by_tau[0] if all(tau in points for points in by_tau)]):
            continue
        rows = np.array([[(p[tau].value ** 2, p[tau].edf or 1) for tau in taus] for p in by_tau])
        edf = np.maximum(rows[..., 1] / max(1, rises.max() / _STEADY_RISE), 1)
        own = own_variances(pairs, rows[..., 0], edf, confidence, min(unshared, 1), doubts)
        statistics[name] = {clock: list(_points(taus, *own[clock])) for clock in own}
        if np.isnan(own[pairs[0][0]].variance).all() and name == next(iter(statistics)):
            warnings.append("a loop of an even number of clocks only bounds each: add a diagonal")
    return statistics, warnings + list(removal_warnings({result.remove for result in results}))


def _points(taus: list[float], *variances: Array) -> Iterator[ClockPoint]:
    for tau, *some in zip(taus, *variances, strict=True):
        yield ClockPoint(tau, *(math.sqrt(variance) if variance > 0 else None for variance in some))
