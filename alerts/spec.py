"""The rule `spec`: a channel's deviations against its limits."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..analysis.outliers import UNSETTLED
from ..analysis.summary import Request
from ..config.channel import ChannelSettings
from ..config.spec import Spec
from ..model.stability import LABELS, Point, Stability
from .episodes import Episodes

# An alert fires when the whole of this interval is over the limit, and resolves when the
# estimate itself is back under it. The distance between the two keeps it from flapping.
_CONFIDENCE = 0.999
_FEWEST_DEGREES_OF_FREEDOM = 8
_TAUS_IN_WINDOW = 16  # gives those to every noise type and statistic, with room for a few gaps


def limit_at(mask: list[list[float]], tau_s: float) -> float:
    """The corners are joined by straight lines on log-log axes."""
    log_taus, log_limits = np.log(mask).T
    return float(f"{math.exp(np.interp(math.log(tau_s), log_taus, log_limits)):.12g}")


@dataclass(frozen=True)
class _Check:
    statistic: str
    window: str
    point: Point
    lo: float
    limit: float


class SpecRule:
    def __init__(self, name: str, channel: ChannelSettings, spec: Spec, episodes: Episodes) -> None:
        self._name = name
        self._channel = channel
        self._masks = spec.masks
        self._episodes = episodes
        self._samples_since_over = 0
        self.factors = {name: channel.factors_within(mask) for name, mask in self._masks.items()}
        self._windows: dict[tuple[str | None, float | None], str] = {}  # by statistic and tau
        factors: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for statistic, judged in self.factors.items():
            for m in judged:
                window = self._window_for(m)
                self._windows[statistic, channel.measurement.tau_s(m)] = window
                factors[window][statistic].append(m)
        self._requests = {
            w: Request(factors[w], channel.noise, _CONFIDENCE, with_trend=False) for w in factors
        }

    def judge(self, results: Callable[[str, Request], Stability], new_samples: int) -> None:
        checks = list(self._checks(results))
        over = any(check.point.value > check.limit for check in checks)
        self._samples_since_over = 0 if over else self._samples_since_over + new_samples
        if failing := [check for check in checks if check.lo > check.limit]:
            self._fire(max(failing, key=lambda c: c.lo / c.limit), len(failing))
        # The first samples of a rise in noise can pass for outliers until their verdicts settle.
        elif self._samples_since_over >= UNSETTLED and self._covers_the_alert(checks):
            summary = f"{self._name} is back within spec {self._channel.spec}"
            self._episodes.resolve("spec", self._name, summary)

    def _checks(self, results: Callable[[str, Request], Stability]) -> Iterator[_Check]:
        for window, request in self._requests.items():
            for statistic, points in results(window, request).statistics.items():
                for point in points:
                    if point.lo is not None and (point.edf or 0) >= _FEWEST_DEGREES_OF_FREEDOM:
                        limit = limit_at(self._masks[statistic], point.tau)
                        yield _Check(statistic, window, point, point.lo, limit)

    def _window_for(self, m: int) -> str:
        """The shortest that is long enough, since it shows a change the soonest.

        It never depends on the data: after a gap, a longer window would judge the past again.
        """
        windows = self._channel.window_slots
        long_enough = (name for name, slots in windows.items() if slots >= _TAUS_IN_WINDOW * m)
        return next(long_enough, list(windows)[-1])

    def _covers_the_alert(self, checks: list[_Check]) -> bool:
        """Having no data at the tau that failed is no recovery."""
        alert = self._episodes.firing("spec", self._name)
        if alert is None or not checks:
            return False
        failed = (alert.statistic, alert.tau)
        if self._windows.get(failed) != alert.window:
            return True  # the config has changed since
        return any((check.statistic, check.point.tau) == failed for check in checks)

    def _fire(self, worst: _Check, failing: int) -> None:
        point = worst.point
        summary = (
            f"{self._name} is out of spec {self._channel.spec}: {LABELS[worst.statistic]} at "
            f"{point.tau:g} s is {point.value:.3g}, {point.value / worst.limit:.2f} times the "
            f"limit of {worst.limit:.3g}, in the {worst.window} window (points over: {failing})"
        )
        self._episodes.fire(
            "spec",
            self._name,
            summary,
            statistic=worst.statistic,
            window=worst.window,
            tau=point.tau,
            value=point.value,
            limit=worst.limit,
        )
