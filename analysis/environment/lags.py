"""An auxiliary quantity as a clock feels it: after a delay, or through a time constant."""

import math
from typing import Literal, NamedTuple

import numpy as np
import scipy  # which loads a part only when it is used

from ..compiled import Array
from .means import Means

LagKind = Literal["delay", "time constant"]

_TIME_CONSTANT_RATIO = 1.3  # from one that is tried to the next
_SETTLING = 4  # time constants
_GAP_SPACINGS = 2.5
_MOST_STEPS = 100_000
_ROUNDING = 1e-12
_DITHERED = 0.15  # noise with this variance, in steps squared, makes the rounding white too


class Lag(NamedTuple):
    """The way in which a clock follows an auxiliary quantity."""

    kind: LagKind
    seconds: float


NO_LAG = Lag("delay", 0.0)


def lags_to_try(longest_s: float, width_s: float) -> list[Lag]:
    """Return the time constants from the longest down, and then the delays from zero up.

    In that order, each gives nearly the same means as the one before.
    """
    if longest_s == 0:
        return [NO_LAG]
    count = max(math.ceil(math.log(8 * longest_s / width_s, _TIME_CONSTANT_RATIO)), 1)
    constants_s = longest_s / _TIME_CONSTANT_RATIO ** np.arange(count)
    delays_s = np.linspace(0, longest_s, math.ceil(2 * longest_s / width_s) + 1)
    lags = [Lag("time constant", seconds) for seconds in constants_s.tolist()]
    return lags + [Lag("delay", seconds) for seconds in delays_s.tolist()]


class Auxiliary:
    """An auxiliary record as a function of time, in which each value holds around its own time."""

    def __init__(self, means: Means) -> None:
        self._times_s = times_s = means.rows["time_s"]
        self.start_s = float(times_s[0])
        self.spacing_s = float(np.median(np.diff(times_s)))
        values = means.rows["value"] - means.rows["value"][0]
        self._white_variance = _white_variance(values)  # of one value
        is_dithered = self._white_variance * means.slots > _DITHERED * means.resolution**2
        self._resolution = 0.0 if is_dithered else means.resolution
        self.is_straight = np.abs(np.diff(values, 2)).max() <= _ROUNDING * np.ptp(values)
        # A time constant needs even steps. Across a gap, they follow a straight line.
        length_s = times_s[-1] - times_s[0]
        steps = min(max(round(length_s / self.spacing_s), 1), _MOST_STEPS)
        self._step_s = length_s / steps
        self._edges_s = times_s[0] + self._step_s * (np.arange(steps + 2) - 0.5)
        self._values = np.interp(self._edges_s[1:] - self._step_s / 2, times_s, values)

    def means(self, lag: Lag, middles_s: Array, width_s: float) -> Array:
        """Return what the clock feels of it, as a mean over each of these blocks of time."""
        values, delay_s = self._values, lag.seconds
        if lag.kind == "time constant":
            pole = math.exp(-self._step_s / lag.seconds)
            values = scipy.signal.lfilter([1 - pole], [1, -pole], values)
            delay_s -= self._step_s * pole / (1 - pole)  # which leaves what the steps lack
        sums = np.r_[0, np.cumsum(values)] * self._step_s

        def sum_until(times_s: Array) -> Array:
            beyond_s = np.maximum(times_s - self._edges_s[-1], 0)
            return np.interp(times_s, self._edges_s, sums) + values[-1] * beyond_s

        starts_s = middles_s - delay_s - width_s / 2
        return (sum_until(starts_s + width_s) - sum_until(starts_s)) / width_s

    def noise_variance(self, means: Array, width_s: float) -> float:
        """Return the variance that the sensor's noise and its rounding leave in these means."""
        variance = self._white_variance / max(width_s / self.spacing_s, 1)
        if step := self._resolution:  # whose error averages out only as the value crosses steps
            steps_crossed = float(np.median(np.abs(np.diff(means)))) / step
            variance += step**2 / 12 / max(steps_crossed, 1)
        return variance

    def covers(self, lag: Lag, middles_s: Array, width_s: float) -> Array:
        """Return for which blocks of time it has the values that `means` needs."""
        is_delay = lag.kind == "delay"
        delay_s, memory_s = (lag.seconds, 0.0) if is_delay else (0.0, lag.seconds)
        times_s = np.r_[-np.inf, self._times_s, np.inf]
        is_gap = np.diff(times_s) > max(_GAP_SPACINGS * self.spacing_s, width_s / 2, memory_s / 2)
        gap_starts_s = times_s[:-1][is_gap] + self.spacing_s / 2
        gap_ends_s = times_s[1:][is_gap] - self.spacing_s / 2 + _SETTLING * memory_s
        starts_s = middles_s - delay_s - width_s / 2
        next_gaps = np.searchsorted(gap_ends_s, starts_s, "right")
        return gap_starts_s[next_gaps] >= starts_s + width_s


def _white_variance(values: Array) -> float:
    """Return the variance of the white noise on values that also wander.

    A second difference has six times that variance, and a part from the wander that doubles when
    its steps are twice as long.
    """
    near = np.diff(values, 2)
    far = values[4:] - 2 * values[2:-2] + values[:-4]
    return max(float(2 * np.mean(near**2) - np.mean(far**2)) / 6, 0.0)
