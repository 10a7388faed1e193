"""The cornered hat: each clock's own stability, and which clock is at fault."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise

import numpy as np

from ...alerts.verdicts import estimate
from ...analysis.clocks.clock_network import Change, at_fault, loops, own_variances
from ...analysis.clocks.separation import Pair
from ...analysis.compiled import Array
from ...analysis.span import Filter
from ...model.clock import Clock
from ...model.compliance import Check, ClockPoint, ClockStability
from ...model.errors import TauwatchError
from ...model.mjd import AFTER_ALL, SECOND_NS
from ...model.stability import Stability
from .monitor import ChannelMonitor
from .span import stored_span

PATIENCE_S = 2.0  # for the samples of the other channels

_GIVE_UP_S = 2.5  # when very many channels fail at once, their alerts go out without a name
_SEPARABLE = ("oadev", "mdev", "tdev", "ohdev")
_MOST_APART, _NOTABLY_APART = 0.5, 0.05  # of a window
_MOST_SLOTS = 100_000  # on which a verdict rests; they are read from the journal
_FURTHER_SLOTS = 3  # than the failing result, for channels whose tags differ a little
_NEWEST_POINTS = 10
_STEADY_RISE = 4  # the most that steady noise gives


class CorneredHat:
    """Results for single clocks, from the channels whose config names their two clocks."""

    def __init__(self, monitors: Callable[[], Mapping[str, ChannelMonitor]], clock: Clock) -> None:
        self._clock = clock
        self._monitors = monitors

    def stability(self, window: str | None = None) -> dict[str, ClockStability]:
        """Return each clock's own stability, by the clock's name.

        The default window is the longest that all channels of the clock's loop have.
        """
        monitors, found = self._monitors(), {}
        pairs = _pairs(monitors)
        for names in loops(pairs):
            windows = [monitors[name].settings.window_slots for name in names]
            common = [w for w in windows[0] if all(w in some for some in windows)]
            if not (chosen := window or next(reversed(common), None)) or chosen not in common:
                continue
            results = [monitors[name].stability(chosen) for name in names]
            rises = np.array([_variance_rise(monitors[name], chosen) for name in names])
            statistics, warnings = _separated([pairs[name] for name in names], results, rises)
            age = max((result.age for result in results if result.age is not None), default=None)
            for clock in dict.fromkeys(clock for name in names for clock in pairs[name]):
                own = {name: by_clock[clock] for name, by_clock in statistics.items()}
                found[clock] = ClockStability(clock, chosen, names, warnings, own, age)
        return found

    def blame(self, name: str, check: Check) -> Iterator[str | None]:
        """Yield None while the evidence is awaited, and then the clock at fault if one stands out.

        It reads the journal, since the other channels' results may be ahead or behind.
        """
        monitors = self._monitors()
        pairs, failing = _pairs(monitors), monitors.get(name)
        if not failing or name not in pairs or not any(others := _cross_channels(name, pairs)):
            return
        tau0_ns = round(failing.settings.tau0 * SECOND_NS)
        length_ns = min(failing.settings.window_slots[check.window or ""], _MOST_SLOTS) * tau0_ns
        asked = [monitors[other] for other in (name, *others) if other]
        statistic = check.statistic if check.statistic in _SEPARABLE else "tdev"
        # The noisier clock need not be the one whose offset or steps break a limit on time error.
        closed = statistic == check.statistic and _close_a_triangle(others, pairs)
        end_ns = failing.results.newest_tag_ns or 0
        furthest_ns = end_ns + _FURTHER_SLOTS * tau0_ns
        tried_ns = end_ns - round(_NOTABLY_APART * length_ns) - tau0_ns - 1  # too early to count
        began_s, waited_s = self._clock().monotonic_s, -math.inf
        while waited_s < PATIENCE_S and tried_ns < furthest_ns:
            yield None  # at first too, so that every channel is checked before this costly part
            if (waited_s := self._clock().monotonic_s - began_s) > _GIVE_UP_S:
                return
            if (common_ns := min(furthest_ns, *map(_newest_stored_ns, asked))) <= tried_ns:
                continue
            tried_ns = common_ns
            edges_ns = _halves(asked, common_ns - 2 * length_ns, common_ns)
            found = {m.series.channel: _change(m, statistic, check.tau, edges_ns) for m in asked}
            if own := found[name]:
                first, second = (found.get(other or "") for other in others)
                side = at_fault(own[0], first and first[0], second and second[0], own[1], closed)
                if side is not None:
                    yield pairs[name][side]
                    return


def _pairs(monitors: Mapping[str, ChannelMonitor]) -> dict[str, Pair]:
    return {name: (c[0], c[1]) for name, m in monitors.items() if (c := m.settings.clocks)}


def _variance_rise(monitor: ChannelMonitor, window: str) -> float:
    """Return the variance of the newest samples, divided by that of the window."""
    with monitor.results.span(window) as span:
        if span is None or span.points < _NEWEST_POINTS:
            return 1.0
        newest = span.part(span.points - _NEWEST_POINTS, _NEWEST_POINTS)
        (squares, terms), (all_squares, all_terms) = (s.sums(Filter(2, 1)) for s in (newest, span))
    return squares / terms / (all_squares / all_terms) if squares else 1.0


def _separated(
    pairs: list[Pair], results: list[Stability], rises: Array
) -> tuple[dict[str, dict[str, list[ClockPoint]]], list[str]]:
    """Return each clock's own points, by statistic and clock, and the warnings."""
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
    for name in (name for name in _SEPARABLE if all(name in r.statistics for r in results)):
        by_tau = [{point.tau: point for point in r.statistics[name]} for r in results]
        if not (taus := [tau for tau in by_tau[0] if all(tau in points for points in by_tau)]):
            continue
        rows = np.array([[(p[tau].value ** 2, p[tau].edf or 1) for tau in taus] for p in by_tau])
        edf = np.maximum(rows[..., 1] / max(1, rises.max() / _STEADY_RISE), 1)
        own = own_variances(pairs, rows[..., 0], edf, min(unshared, 1), doubts)
        statistics[name] = {clock: list(_points(taus, *own[clock])) for clock in own}
        if np.isnan(own[pairs[0][0]].variance).all() and name == next(iter(statistics)):
            warnings.append("a loop of an even number of clocks only bounds each: add a diagonal")
    return statistics, warnings


def _points(taus: list[float], *variances: Array) -> Iterator[ClockPoint]:
    for tau, *some in zip(taus, *variances, strict=True):
        yield ClockPoint(tau, *(math.sqrt(variance) if variance > 0 else None for variance in some))


def _cross_channels(name: str, pairs: dict[str, Pair]) -> tuple[str | None, str | None]:
    """Return, for each of the channel's clocks, a channel that compares it with a third clock.

    Both use the same third clock if that is possible.
    """
    first, second = (
        {
            third: other
            for other, pair in pairs.items()
            for third in set(pair) - set(pairs[name])
            if clock in pair
        }
        for clock in pairs[name]
    )
    if both := [third for third in first if third in second]:
        return first[both[0]], second[both[0]]
    return next(iter(first.values()), None), next(iter(second.values()), None)


def _close_a_triangle(others: tuple[str | None, str | None], pairs: dict[str, Pair]) -> bool:
    first, second = (set(pairs.get(name or "", ())) for name in others)
    return bool(first & second)


def _newest_stored_ns(monitor: ChannelMonitor) -> int:
    return int(monitor.series.ending_at(AFTER_ALL, 1)["tag_ns"].max(initial=0))


def _halves(monitors: list[ChannelMonitor], start_ns: int, end_ns: int) -> list[int]:
    """Return the three edges of two equal spans, from where all these channels have samples."""
    found = [(m.series, m.series.slots_of(start_ns, end_ns)) for m in monitors]
    first_ns = max(series.tag_at(slots.start) if slots else end_ns for series, slots in found)
    return [first_ns, (first_ns + end_ns) // 2, end_ns]


def _change(
    monitor: ChannelMonitor, statistic: str, tau_s: float, edges_ns: list[int]
) -> tuple[Change, float] | None:
    """Return the variance in each of two spans, and the fewer degrees of freedom of the two."""
    series, settings, points = monitor.series, monitor.settings, []
    try:
        (m,) = series.measurement.factors([tau_s], 10**12)
    except TauwatchError:
        return None
    for start_ns, end_ns in pairwise(edges_ns):
        span = stored_span(series, settings, series.slots_of(start_ns, end_ns))
        found = estimate(span.window, {statistic: [m]}, settings.noise, None, True) if span else {}
        if not found:
            return None
        points += found.values()
    return Change(*(point.value**2 for point in points)), min(point.edf for point in points)
