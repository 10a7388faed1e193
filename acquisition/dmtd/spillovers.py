"""The beat's period, measured by the size of the spillovers."""

import math
from collections import deque
from itertools import islice
from statistics import NormalDist, fmean, median, median_low
from typing import NamedTuple

SIGMAS = 5  # of a step's noise: anything smaller does not show in the record

_STEPS = 256
_FEWEST_STEPS = 6
_AVERAGED = (1, 4, 16, 64)  # spillovers
_SIGMAS_OF_MEANS = 3.5
_SURPRISES, _FEWEST_SURPRISES, _USUAL_SURPRISE_FACTOR = 8, 3, 4
_NOISE_STEP_SIGMAS = 1.5  # noise alone crosses the boundary with a mean step of 1.25 sigmas
_NORMAL = NormalDist()


class Spillover(NamedTuple):
    """What one spillover shows."""

    low_s: float  # the intervals on its two sides
    high_s: float
    step_s: float  # that is to be expected across the boundary
    noise_s: float
    is_forced: bool  # the interval was too far from the boundary to get there without a jump

    @property
    def period_s(self) -> float:
        """The beat's period, if no jump came with the spillover."""
        return self.high_s - self.low_s + self.step_s


class Steps:
    """The recent changes of the interval from one slot to the next."""

    def __init__(self, least_noise_s: float) -> None:
        self._steps_s: deque[float] = deque(maxlen=_STEPS)
        self._least_noise_s = least_noise_s
        self._quantum_s = 0.0
        self._usual_s = self._noise_s = 0.0
        self._unmeasured = 0

    def add(self, step_s: float) -> None:
        self._steps_s.append(step_s)
        self._unmeasured += 1
        if self._unmeasured > len(self._steps_s) // 8:
            self._measure()

    @property
    def is_known(self) -> bool:
        """Whether there are enough steps to tell their noise."""
        return len(self._steps_s) >= _FEWEST_STEPS

    @property
    def usual_s(self) -> float:
        return self._usual_s

    @property
    def noise_s(self) -> float:
        """The standard deviation of a step. For a coarse counter, it is at least half a count."""
        return max(self._noise_s, self._quantum_s / 2, self._least_noise_s)

    def spillover(self, before_s: float, after_s: float, slots: int) -> Spillover:
        """Return what a spillover between these two intervals shows."""
        low_s, high_s = sorted([before_s, after_s])
        towards_s = slots * (self.usual_s if before_s > after_s else -self.usual_s)
        noise_s = self.noise_s * math.sqrt(slots)
        # A counter that is still waiting for its stop misses a start, and so makes two steps.
        is_forced = low_s > 2 * max(towards_s, 0) + SIGMAS * noise_s
        return Spillover(low_s, high_s, _crossing_step(towards_s, noise_s), noise_s, is_forced)

    def _measure(self) -> None:
        self._unmeasured = 0
        middle_s = median(self._steps_s)
        errors_s = sorted(abs(step_s - middle_s) for step_s in self._steps_s)
        # Jumps and outliers are left out.
        largest_s = 3 * errors_s[(len(errors_s) - 1) * 9 // 10]
        kept_s = [step_s for step_s in self._steps_s if abs(step_s - middle_s) <= largest_s]
        self._usual_s = fmean(kept_s)
        self._noise_s = math.sqrt(fmean([(step_s - self._usual_s) ** 2 for step_s in kept_s]))
        # Among equal readings, a count shows as several steps of the smallest size.
        counts_s = [error_s for error_s in errors_s if error_s > self._least_noise_s]
        if len(counts_s) > 2 and math.isclose(counts_s[0], counts_s[2], rel_tol=0.01):
            self._quantum_s = counts_s[0]


def _crossing_step(mean_s: float, sigma_s: float) -> float:
    """Return the mean of those normal steps that cross a boundary in the positive direction.

    A step's chance of crossing is in proportion to its size. So where noise makes the spillovers,
    the plain mean would give too short a period, and the record would lose a part of its noise.
    """
    z = max(mean_s / sigma_s, -4)
    below, density = _NORMAL.cdf(z), _NORMAL.pdf(z)
    return sigma_s * ((z * z + 1) * below + z * density) / (z * below + density)


class SpilloverMeter:
    """The meter that averages the periods which the recent spillovers show."""

    def __init__(self) -> None:
        self._recent: deque[Spillover] = deque(maxlen=_AVERAGED[-1])
        self._surprises_s: deque[float] = deque(maxlen=_SURPRISES)

    @property
    def usual_surprise_s(self) -> float:
        """How far a spillover may be from the period in use, by the habit of the recent ones."""
        if len(self._surprises_s) < _FEWEST_SURPRISES:
            return 0.0
        return _USUAL_SURPRISE_FACTOR * median_low(self._surprises_s)

    def add_surprise(self, surprise_s: float) -> None:
        """Record how far a spillover was from the period in use."""
        self._surprises_s.append(abs(surprise_s))

    def add(self, spillover: Spillover) -> tuple[float, float]:
        """Add a spillover, and return the period and a bound on its error.

        The period is the mean of as many spillovers as agree with the newest ones.
        """
        self._recent.appendleft(spillover)
        agreeing, lowest_s, highest_s = [spillover], -math.inf, math.inf
        period_s, period_bound_s = spillover.period_s, math.inf
        for count in _AVERAGED:
            newest = list(islice(self._recent, count))
            mean_s = fmean([one.period_s for one in newest])
            bound_s = _SIGMAS_OF_MEANS * spillover.noise_s / math.sqrt(len(newest))
            if not lowest_s <= mean_s <= highest_s:
                break
            lowest_s, highest_s = max(lowest_s, mean_s - bound_s), min(highest_s, mean_s + bound_s)
            agreeing, period_s, period_bound_s = newest, mean_s, bound_s
        if spillover.step_s < _NOISE_STEP_SIGMAS * spillover.noise_s:
            # Noise brings intervals right up to the boundary, which shows it whatever the noise is.
            range_s = max(one.high_s for one in agreeing) - min(one.low_s for one in agreeing)
            period_s = min(period_s, range_s + 2 * spillover.step_s / (len(agreeing) + 1))
        return period_s, period_bound_s

    def forget_periods(self) -> None:
        self._recent.clear()
