"""The estimates that a spec is checked against, kept current at little cost."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from ..analysis.phase_buffer import Window
from ..analysis.span import Sums
from ..analysis.stability.statistics import STATISTICS
from ..config.channel import ChannelSettings
from .verdicts import Criterion, Estimate, Estimates, Factors, estimate

_FULL_ESTIMATES_LAST = 0.05  # of the window, or of the terms


class _FullEstimates(NamedTuple):
    """A window's last full estimates, and the sums that they came from.

    Degrees of freedom and corrections cost far more than sums, and change slowly.
    """

    slot: int
    estimates: Estimates
    sums: dict[tuple[str, int], Sums]


class WindowEstimates:
    """The estimates of one channel's windows, at the factors that `by_window` gives for each."""

    def __init__(
        self, channel: ChannelSettings, criterion: Criterion, by_window: Mapping[str, Factors]
    ) -> None:
        self._channel, self._criterion, self._by_window = channel, criterion, by_window
        self._known: dict[str, _FullEstimates] = {}

    def forget(self) -> None:
        """Have the next estimates worked out in full."""
        self._known.clear()

    def of(self, window: str, span: Window, is_rough: bool) -> Estimates:
        """Return the window's estimates, with the known degrees of freedom while those are recent.

        With `is_rough`, old ones also do if no value is over its limit, since none can then fail.
        """
        factors, known = self._by_window[window], self._known.get(window)
        sums = {
            (name, m): found
            for name, some in factors.items()
            for m in some
            if (statistic := STATISTICS[name]).points(m) <= span.points
            and (found := statistic.sums(span, m, 0, 1))[1]
        }
        if known:
            with suppress(LookupError, ZeroDivisionError):
                scaled = {key: _scaled(known, key, *now) for key, now in sums.items()}
                is_recent = span.last_slot - known.slot < _FULL_ESTIMATES_LAST * span.points
                if is_recent or (is_rough and self.are_all_under(scaled)):
                    return scaled
        noises = self._channel.noise, self._channel.counter_noise_s
        estimates = estimate(span, factors, *noises, edf=self._criterion.spec.decide == "interval")
        self._known[window] = _FullEstimates(span.last_slot, estimates, sums)
        return estimates

    def are_all_under(self, estimates: Estimates) -> bool:
        return all(found.value <= self._criterion.limit(*key) for key, found in estimates.items())


def _scaled(known: _FullEstimates, key: tuple[str, int], squares: float, terms: float) -> Estimate:
    """Return a known estimate, scaled to the present sums."""
    earlier, (earlier_squares, earlier_terms) = known.estimates[key], known.sums[key]
    if terms < (1 - _FULL_ESTIMATES_LAST) * earlier_terms:
        raise LookupError("gaps have taken degrees of freedom")
    change = squares / terms / (earlier_squares / earlier_terms)
    return earlier._replace(value=earlier.value * math.sqrt(change))
