"""The counter's floor: what its own white phase noise adds to each statistic."""

import math
from collections.abc import Iterable
from functools import lru_cache

from scipy.special import ndtri

from ..analysis.stability import deadtime
from ..analysis.stability.statistics import STATISTICS
from ..config.channel import ChannelSettings
from ..model.compliance import Corners
from ..model.measurement import Measurement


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


@lru_cache(maxsize=2**12)
def floor_per_noise(measurement: Measurement, name: str, m: int, points: int) -> float:
    """Return the statistic's value at m, for so many points of white phase noise of unit rms."""
    statistic = STATISTICS[name]
    if statistic.is_range:  # the range of all the points, which its windows can at most reach
        return -2 * float(ndtri(0.5 / points))
    key = statistic.filter(m)
    variance = key.width * math.comb(2 * key.order, key.order) / statistic.divisor(m)
    if (ratio := measurement.dead_time_ratio) > 1:
        variance *= deadtime.bias({deadtime.WHITE_PM: 1.0}, key, ratio)
    return math.sqrt(variance) / (1 if statistic.entry.in_seconds else measurement.tau_s(m))
