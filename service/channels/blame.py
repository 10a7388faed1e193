"""The search for the clock at fault behind an alert."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise

from ...alerts.verdicts import estimate
from ...analysis.clocks.clock_network import Change, at_fault
from ...analysis.clocks.separation import Pair
from ...model.clock import Clock
from ...model.compliance import Check
from ...model.errors import TauwatchError
from ...model.mjd import AFTER_ALL, SECOND_NS
from .hat import SEPARABLE, clock_pairs
from .monitor import ChannelMonitor
from .span import stored_span

PATIENCE_S = 2.0  # for the samples of the other channels

_GIVE_UP_S = 2.5  # when very many channels fail at once, their alerts go out without a name
_MOST_SLOTS = 100_000  # on which a verdict rests; they are read from the journal
_FURTHER_SLOTS = 3  # than the failing result, for channels whose tags differ a little
_NOTABLY_APART = 0.05  # of a window


class FaultFinder:
    """Compares the channels that share a clock, to name the clock at fault."""

    def __init__(self, monitors: Callable[[], Mapping[str, ChannelMonitor]], clock: Clock) -> None:
        self._clock = clock
        self._monitors = monitors

    def blame(self, name: str, check: Check) -> Iterator[str | None]:
        """Yield None while the evidence is awaited, and then the clock at fault if one stands out.

        It reads the journal, since the other channels' results may be ahead or behind.
        """
        monitors = self._monitors()
        pairs, failing = clock_pairs(monitors), monitors.get(name)
        if not failing or name not in pairs or not any(others := _cross_channels(name, pairs)):
            return
        tau0_ns = round(failing.settings.tau0 * SECOND_NS)
        length_ns = min(failing.settings.window_slots[check.window or ""], _MOST_SLOTS) * tau0_ns
        asked = [monitors[other] for other in (name, *others) if other]
        statistic = check.statistic if check.statistic in SEPARABLE else "tdev"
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
