"""Each clock's own stability, and which clock is at fault, from the channels that name theirs."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..alerts.verdicts import estimate
from ..analysis.compiled import Array
from ..analysis.loops import Change, at_fault, loops, own_variances
from ..analysis.separation import Pair
from ..model.compliance import Check, ClockPoint, ClockStability
from ..model.errors import TauwatchError
from ..model.mjd import SECOND_NS
from ..model.stability import Stability
from .stored import stored_span

if TYPE_CHECKING:
    from .monitor import Monitor

_SEPARABLE = ("oadev", "mdev", "tdev", "ohdev")
_MOST_APART, _NOTABLY_APART = 0.5, 0.05  # of a window
_MOST_SLOTS = 100_000  # on which a verdict rests; they are read from the journal
_PATIENCE_S = 2.0


class Hats:
    def __init__(self, monitors: Callable[[], Mapping[str, "Monitor"]]) -> None:
        self._monitors = monitors

    def stability(self, window: str | None = None) -> dict[str, ClockStability]:
        """By default, over the longest window that a loop's channels all have."""
        monitors, found = self._monitors(), {}
        pairs = _pairs(monitors)
        for names in loops(pairs):
            windows = [monitors[name].settings.window_slots for name in names]
            common = [w for w in windows[0] if all(w in some for some in windows)]
            if not (chosen := window or next(reversed(common), None)) or chosen not in common:
                continue
            results = [monitors[name].stability(chosen) for name in names]
            statistics, warnings = _separated([pairs[name] for name in names], results)
            age = max((result.age for result in results if result.age is not None), default=None)
            for clock in dict.fromkeys(clock for name in names for clock in pairs[name]):
                own = {name: by_clock[clock] for name, by_clock in statistics.items()}
                found[clock] = ClockStability(clock, chosen, names, warnings, own, age)
        return found

    def blame(self, name: str, check: Check) -> str | None:
        """From the journal, since the other channels' results may be ahead or behind."""
        monitors = self._monitors()
        pairs, failing = _pairs(monitors), monitors.get(name)
        if not failing or name not in pairs or not any(others := _witnesses(name, pairs)):
            return None
        slots = min(failing.settings.window_slots[check.window or ""], _MOST_SLOTS)
        end_ns = failing.tracker.newest_tag_ns or 0
        length_ns = round(slots * failing.settings.tau0 * SECOND_NS)
        asked = [monitors[other] for other in (name, *others) if other]
        if not (edges_ns := _common_halves(asked, end_ns, length_ns)):
            return None
        statistic = check.statistic if check.statistic in _SEPARABLE else "tdev"
        found = {m.series.channel: _change(m, statistic, check.tau, edges_ns) for m in asked}
        if not (own := found[name]):
            return None
        first, second = (found.get(other or "") for other in others)
        # The noisier clock need not be the one whose offset or steps break a limit on time error.
        closed = statistic == check.statistic and _close_a_triangle(others, pairs)
        side = at_fault(own[0], first and first[0], second and second[0], own[1], closed)
        return None if side is None else pairs[name][side]


def _pairs(monitors: Mapping[str, "Monitor"]) -> dict[str, Pair]:
    return {name: (c[0], c[1]) for name, m in monitors.items() if (c := m.settings.clocks)}


def _separated(
    pairs: list[Pair], results: list[Stability]
) -> tuple[dict[str, dict[str, list[ClockPoint]]], list[str]]:
    """By statistic and clock, and the warnings."""
    spans = np.array([[r.start_mjd, r.end_mjd] for r in results], float)
    shared_s = (spans[:, 1].min() - spans[:, 0].max()) * 86400 + results[0].tau0
    unshared = 1 - shared_s / (np.ptp(spans) * 86400 + results[0].tau0)
    if not unshared < _MOST_APART:
        return {}, ["the channels of its loop have too little time in common"]
    unshared = min(1, unshared + max(r.missing / (r.samples + r.missing) for r in results))
    warnings = [f"its channels lack {unshared:.0%} of each other's time"]
    warnings, statistics = warnings * bool(unshared > _NOTABLY_APART), {}
    for name in (name for name in _SEPARABLE if all(name in r.statistics for r in results)):
        by_tau = [{point.tau: point for point in r.statistics[name]} for r in results]
        if not (taus := [tau for tau in by_tau[0] if all(tau in points for points in by_tau)]):
            continue
        rows = np.array([[(p[tau].value ** 2, p[tau].edf or 1) for tau in taus] for p in by_tau])
        own = own_variances(pairs, rows[..., 0], rows[..., 1], unshared)
        statistics[name] = {clock: list(_points(taus, *own[clock])) for clock in own}
        if np.isnan(own[pairs[0][0]].variance).all() and name == next(iter(statistics)):
            warnings.append("a loop of an even number of clocks only bounds each: add a diagonal")
    return statistics, warnings


def _points(taus: list[float], *variances: Array) -> Iterator[ClockPoint]:
    for tau, *some in zip(taus, *variances, strict=True):
        yield ClockPoint(tau, *(math.sqrt(variance) if variance > 0 else None for variance in some))


def _witnesses(name: str, pairs: dict[str, Pair]) -> tuple[str | None, str | None]:
    """For each of its clocks, a channel with a third; the same third, if there is one."""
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


def _close_a_triangle(witnesses: tuple[str | None, str | None], pairs: dict[str, Pair]) -> bool:
    first, second = (set(pairs.get(name or "", ())) for name in witnesses)
    return bool(first & second)


def _common_halves(monitors: list["Monitor"], end_ns: int, length_ns: int) -> list[int] | None:
    """The edges of two spans in a row, up to `end_ns`, in which they all have samples."""
    deadline_s = time.monotonic() + _PATIENCE_S
    while True:
        last_ns = min(end_ns, *(m.series.latest_tag_in_channel() or 0 for m in monitors))
        late_s = (end_ns - last_ns) / SECOND_NS - 2 * max(m.settings.tau0 for m in monitors)
        if late_s <= 0 or time.monotonic() > deadline_s:
            break
        time.sleep(0.1)  # their samples may still be on the way
    found = [(m.series, m.series.slots_of(last_ns - 2 * length_ns, last_ns)) for m in monitors]
    if late_s * SECOND_NS > _NOTABLY_APART * length_ns or not all(slots for _, slots in found):
        return None
    first_ns = max(series.tag_at(slots.start) for series, slots in found)
    return [first_ns, (first_ns + last_ns) // 2, last_ns]


def _change(
    monitor: "Monitor", statistic: str, tau_s: float, edges_ns: list[int]
) -> tuple[Change, float] | None:
    """And its degrees of freedom."""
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
