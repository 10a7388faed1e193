"""The check that a scanned reading is not another channel's, by what each channel has been reading.

A switch reports what it was told, and not what its contacts did. Some report nothing at all. Only
the readings themselves can show a relay that has stuck.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from ..model.clock import Instant
from ..model.mjd import SECOND_NS
from ..model.samples import Reading
from ..model.units import SECOND_PS
from .sample_builder import SampleBuilder

_FEWEST_POINTS, _POINTS = 4, 16
_SIGMAS, _SIGMA_PER_MAD = 6, 1.4826
_LEAST_TOLERANCE_S = 0.5e-9  # a count of the coarsest counter
_UNLIKE_NOISE = 5  # the ratio at which two records are not of one clock

Point = tuple[int, float]
"""A tag and a value."""


class _Forecast(NamedTuple):
    """The value that a record leads one to expect, and how far off a reading may be."""

    value: float
    tolerance: float


class CrossCheck:
    """The filter that refuses a reading that is far from its own channel's and fits another's."""

    def __init__(self) -> None:
        self._refused: dict[str, deque[Point]] = {}  # in a row, by channel
        self._last_miss = 0.0  # of the last reading that passed, from its own channel's forecast

    def screen(self, reading: Reading, builders: list[SampleBuilder], now: Instant) -> Reading:
        """Return the reading, or a failed visit in its place."""
        own = next((builder for builder in builders if builder.command == reading.command), None)
        if own is None or reading.time_ps is None or own.channel.is_auxiliary:
            return reading
        tag_ns, name = now.counted_on(reading.time_ps / SECOND_PS), own.series.channel
        refused = self._refused.pop(name, deque(maxlen=_POINTS))
        miss, tolerance = _miss(reading, tag_ns, own)
        # A change of the reference moves every channel alike, and some onto others' old values.
        is_common = abs(miss - self._last_miss) < abs(miss) / 2
        margin = abs(miss) / 2 - tolerance
        if is_common or (found := _lookalike(reading, tag_ns, margin, builders)) is None:
            self._last_miss = miss
            return reading
        other, tolerance = found
        refused.append((tag_ns, own.value_of(reading)))
        # A clock that was set to another's time still has its own noise.
        if len(refused) == _POINTS:
            ratio = _forecast(refused, tag_ns, own).tolerance / tolerance
            if not 1 / _UNLIKE_NOISE < ratio < _UNLIKE_NOISE:
                return reading
        self._refused[name] = refused
        reason = f"it read the clock of {other.series.channel}: check the switch and the cables"
        return Reading(reason, math.nan, command=reading.command)


def _lookalike(
    reading: Reading, tag_ns: int, margin: float, builders: list[SampleBuilder]
) -> tuple[SampleBuilder, float] | None:
    """Return a channel that the reading fits, with its tolerance, if that is under `margin`."""
    for other in builders if margin > 0 else ():
        miss, tolerance = _miss(reading, tag_ns, other)
        if abs(miss) < tolerance < margin:
            return other, tolerance
    return None


def _miss(reading: Reading, tag_ns: int, builder: SampleBuilder) -> tuple[float, float]:
    """Return how far the reading is from a channel's forecast, and the tolerance, or NaNs."""
    points = [(sample.tag_ns, sample.value) for sample in builder.newest(_POINTS)]
    if len(points) < _FEWEST_POINTS:
        return math.nan, math.nan
    expected, tolerance = _forecast(points, tag_ns, builder)
    miss = builder.value_of(reading) - expected
    return math.remainder(miss, builder.wrap_s or math.inf), tolerance


def _forecast(points: Sequence[Point], tag_ns: int, builder: SampleBuilder) -> _Forecast:
    """Return the forecast from the last point. Medians keep a step or an outlier out of it.

    The tolerance does not grow in a gap, or a channel would come to accept any clock.
    """
    steps = [(max(b[0] - a[0], 1) / SECOND_NS, b[1] - a[1]) for a, b in pairwise(points)]
    rate = median(change / seconds for seconds, change in steps)
    sigma = _SIGMA_PER_MAD * median(abs(change - rate * seconds) for seconds, change in steps)
    last_ns, last = points[-1]
    least = _LEAST_TOLERANCE_S / (builder.channel.gate or 1)
    return _Forecast(last + rate * (tag_ns - last_ns) / SECOND_NS, _SIGMAS * sigma + least)
