"""The counter's floor: what its own white phase noise adds to each statistic."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from ..analysis.span import Filter, Span
from ..analysis.stability import deadtime
from ..analysis.stability.covariances import WHITE_PM
from ..analysis.stability.statistics import STATISTICS
from ..config.channel import ChannelSettings
from ..model.compliance import Corners
from ..model.measurement import Measurement

_SIGMAS = 4  # of room for the scatter of the noise that is seen
_FEWEST_TERMS = 30
_NEWEST_POINTS = 1000


def floor_of(channel: ChannelSettings, statistics: Iterable[str]) -> dict[str, Corners]:
    """Return each statistic's floor at the channel's taus, or nothing if no noise is stated.

    It is before any correction for dead time.
    """
    if not (noise_s := channel.counter_noise_s):
        return {}
    measurement, points = channel.measurement, channel.longest_slots
    return {
        name: [
            [measurement.tau_s(m), noise_s * floor_per_noise(measurement, name, m, points)]
            for m in channel.factors
        ]
        for name in statistics
        if name in STATISTICS and STATISTICS[name].rolling_term(1)
    }


def noise_seen_s(span: Span) -> float:
    """Return the most white phase noise that the span can hold, as the rms of one point.

    It is infinite if the span is too short to tell.
    """
    squares, terms = span.sums(Filter(2, 1))
    if terms < _FEWEST_TERMS:
        return math.inf
    measurement, mean_square = span.measurement, squares / terms * span.unit_s**2
    # White PM adds the same to the mean square at lags 1 and 2. White FM adds twice as much at
    # lag 2, so it cancels here. With dead time the two look alike, and all may be the counter's.
    white_part = mean_square
    squares_at_2, terms_at_2 = span.sums(Filter(2, 2))
    if terms_at_2 >= terms / 2 and not measurement.has_dead_time:
        white_part = min(2 * mean_square - squares_at_2 / terms_at_2 * span.unit_s**2, mean_square)
    scatter = mean_square * 3 / math.sqrt(terms)
    adev = math.sqrt((max(white_part, 0) + _SIGMAS * scatter) / 2) / measurement.tau_unit_s
    return max(adev / floor_per_noise(measurement, "oadev", 1, 1), _half_count_s(span))


def _half_count_s(span: Span) -> float:
    """Return half a count if the newest readings mostly repeat, and otherwise 0.

    So coarse a counter has a rounding error that changes too slowly to show as white noise.
    """
    newest = span.part(max(0, span.points - _NEWEST_POINTS), _NEWEST_POINTS)
    steps = np.abs(newest.differences(1 + span.integrated, 1))
    steps = steps[~np.isnan(steps)]
    changes = steps[steps > 1e-6 * steps.max(initial=0)]  # summed frequency is not exact
    if len(changes) > len(steps) / 2:
        return 0.0
    return float(changes.min(initial=math.inf)) * span.unit_s / 2


@lru_cache(maxsize=2**12)
def floor_per_noise(measurement: Measurement, name: str, m: int, points: int) -> float:
    """Return the statistic's value at m, for so many points of white phase noise of unit rms."""
    statistic = STATISTICS[name]
    if statistic.is_range:  # the range of all the points, which its windows can at most reach
        return -2 * float(ndtri(0.5 / points))
    key = statistic.filter(m)
    variance = key.width * math.comb(2 * key.order, key.order) / statistic.divisor(m)
    if (ratio := measurement.dead_time_ratio) > 1:
        variance *= deadtime.bias(WHITE_PM, key, ratio)
    return math.sqrt(variance) / (1 if statistic.entry.in_seconds else measurement.tau_s(m))
