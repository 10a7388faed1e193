"""The level and the noise of a frequency value's neighbours, and the values that stand out."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Array, compiled

EARLIER_NEIGHBOURS = 96
FEWEST_NEIGHBOURS = 12
FAR_SIGMAS = 5
LONGEST_EXCURSION = 8  # samples; a level that lasts longer is the clock's own

_NOISY_COUNT = 5  # this many far neighbours are noise, not outliers
_NOISY_SIGMAS = 1.7  # how far out the nearest of them is taken to be
_APART = LONGEST_EXCURSION + 1  # values this far apart cannot come from one excursion
_CROWDED_TIMES = 3  # neighbours that are close together raise the noise by at most this much
_STAND_INS = 18  # later neighbours, which serve at the start of a record
_ROUNDING_ULPS = 16
_GROUP = 24  # values that are screened together, against the neighbours that they share
_PIECE = 8  # of those neighbours; five such pieces fit among them, `_APART` apart


class Neighbours(NamedTuple):
    """The median of some frequency values, and their noise."""

    level: float
    sigma: float  # with half a count added; 0 if they are all equal, so that no count is known
    scatter: float  # the sigma without that half count

    def threshold(self, sigmas: float, size: float, scale: float = 1.0) -> float:
        """Return the least change that counts, for a sum whose noise is `scale` times a value's.

        That is so many sigmas, or the `size` from the config if it is less and the noise itself
        does not reach it. Among equal values only a size decides: any change could be one count.
        """
        by_noise = sigmas * self.sigma * scale if self.sigma else math.inf
        return min(by_noise, max(size, FAR_SIGMAS * self.scatter * scale))

    def with_noise_of(self, other: "Neighbours") -> "Neighbours":
        """Return this level with the larger of the two noises."""
        sigma = other.sigma
        if self.sigma:  # among equal values, the other may have taken a bad reading for one count
            sigma = min(sigma, other.scatter + self.sigma)
        return Neighbours(self.level, max(self.sigma, sigma), max(self.scatter, other.scatter))


class Suspect(NamedTuple):
    """A frequency value that is far from its earlier neighbours."""

    position: int
    neighbours: Neighbours
    reach: float  # the distance from their level beyond which a value is far
    rounding: float  # the largest difference that floating point alone can make
    has_history: bool  # or else its neighbours are later ones


def neighbours_of(values: Array, rounding: float) -> Neighbours:
    """Return the level and the noise of these values, of which at least one must not be NaN."""
    return Neighbours(*_level_and_noise(values, rounding)[:3])


def find_suspects(
    frequency: Array, weights: Array, values: Array, start: int, size: float
) -> list[Suspect]:
    """Return the frequency values from `start` on that are far from their neighbours.

    `weights` scale each one's distance from their level. `values` are the samples' own, and `size`
    is as for `Neighbours.threshold`.
    """
    return [
        Suspect(position, Neighbours(level, sigma, scatter), reach, rounding, has_history)
        for position, level, sigma, scatter, reach, rounding, has_history in _suspects(
            frequency, weights, values, start, size
        )
    ]


@compiled
def _suspects(
    frequency: Array, weights: Array, values: Array, start: int, size: float
) -> list[tuple[int, float, float, float, float, float, bool]]:
    """Return the fields of each `Suspect`."""
    found = []
    for i in _candidates(frequency, weights, start):
        # From the median value, since a wild reading must not set the rounding.
        recent = np.abs(values[max(0, i - EARLIER_NEIGHBOURS) : max(i + 1, _STAND_INS) : 4])
        magnitude = np.fmax(_level_and_noise(recent, 0.0)[0], 0.0)
        rounding = _ROUNDING_ULPS * np.spacing(magnitude)
        # The value before is no neighbour, since a spike of phase disturbs two.
        earlier = frequency[max(0, i - 1 - EARLIER_NEIGHBOURS) : max(0, i - 1)]
        level, sigma, scatter, count = _level_and_noise(earlier, rounding)
        has_history = count >= FEWEST_NEIGHBOURS
        if not has_history:
            later = frequency[i + LONGEST_EXCURSION + 2 :][:_STAND_INS]
            level, sigma, scatter, count = _level_and_noise(later, rounding)
        reach = max(min(FAR_SIGMAS * sigma, size), FAR_SIGMAS * scatter)
        if count >= FEWEST_NEIGHBOURS and abs(frequency[i] - level) * weights[i] > reach:
            found.append((i, level, sigma, scatter, reach, rounding, has_history))
    return found


@compiled
def _candidates(frequency: Array, weights: Array, start: int) -> list[int]:
    """Return the indices from `start` on of the few values that may be far from their neighbours.

    This only saves work: it never passes over a suspect. A group of values shares most of its
    neighbours. Of those, take the fifth highest and the fifth lowest (`_NOISY_COUNT`): wherever
    the level is, five neighbours are as far from it as either one. The same holds for five
    that are spread out.
    """
    found = []  # np.flatnonzero would have numba import scipy.linalg at every start
    highs, lows = np.empty(_NOISY_COUNT), np.empty(_NOISY_COUNT)
    for first in range(start, len(frequency), _GROUP):
        highs[:], lows[:], count = -np.inf, np.inf, 0
        for j in range(max(0, first + _GROUP - 2 - EARLIER_NEIGHBOURS), first - 1):
            high = low = frequency[j]
            count += not np.isnan(high)
            if high > highs[-1]:
                for k in range(_NOISY_COUNT):
                    highs[k], high = max(highs[k], high), min(highs[k], high)
            if low < lows[-1]:
                for k in range(_NOISY_COUNT):
                    lows[k], low = min(lows[k], low), max(lows[k], low)
        spread_high, spread_low = _levels_that_every_piece_reaches(frequency, first)
        for i in range(first, min(first + _GROUP, len(frequency))):
            is_ordinary = (
                count >= FEWEST_NEIGHBOURS
                and _is_within_noise(frequency[i], highs[-1], lows[-1], 1)
                and _is_within_noise(frequency[i], spread_high, spread_low, _CROWDED_TIMES)
            )
            if (weights[i] > 1 or not is_ordinary) and not np.isnan(frequency[i]):
                found.append(i)
    return found


@compiled
def _is_within_noise(value: float, high: float, low: float, times: int) -> bool:
    """Return whether the value is surely not far, if five neighbours reach each of two levels.

    Five that get as far as `high`, and five as far as `low`, set a least value for the noise.
    `times` multiplies the distance that counts as far.
    """
    middle, half_range = (high + low) / 2, (high - low) / 2
    return abs(value - middle) <= times * FAR_SIGMAS / _NOISY_SIGMAS * half_range


@compiled
def _levels_that_every_piece_reaches(frequency: Array, first: int) -> tuple[float, float]:
    """Return the lowest maximum and the highest minimum of five short pieces before `first`.

    The pieces are too far apart to share an excursion. So five separate neighbours reach each of
    the two levels, which only noise can explain.
    """
    lowest_high, highest_low = np.inf, -np.inf
    for piece in range(_NOISY_COUNT):
        stop = first - 1 - piece * (_PIECE + _APART - 1)
        high, low = -np.inf, np.inf
        for j in range(max(0, stop - _PIECE), stop):
            if not np.isnan(frequency[j]):
                high, low = max(high, frequency[j]), min(low, frequency[j])
        lowest_high, highest_low = min(lowest_high, high), max(highest_low, low)
    return lowest_high, highest_low


@compiled
def _level_and_noise(values: Array, rounding: float) -> tuple[float, float, float, int]:
    """Return the fields of `Neighbours`, and the number of values that are not NaN."""
    ordered = np.sort(values[~np.isnan(values)])
    count = len(ordered)
    if count == 0:
        return np.nan, np.nan, np.nan, 0
    level = ordered[count // 2]
    distances = np.sort(np.abs(ordered - level))
    crowd = _crowd(np.abs(values - level), distances) / _NOISY_SIGMAS
    scatter = max(distances[count // 2] / 0.6745, crowd, rounding)
    # Quantised readings can have a MAD of 0. The true spread may be half a count more.
    for quantum in distances:
        if quantum > rounding:
            sigma = max((distances[count // 2] + quantum / 2) / 0.6745, scatter)
            return level, sigma, scatter, count
    return level, 0.0, scatter, count


@compiled
def _crowd(distances: Array, ordered: Array) -> float:
    """Return the distance from the level that so many neighbours reach that it is their noise.

    They must also be spread out, or one burst of bad readings would hide the next.
    """
    count = len(ordered)
    crowd = ordered[max(count // 2, count - _NOISY_COUNT)]
    if count < 2 * _APART + 2:
        return crowd
    wanted = max(2, _NOISY_COUNT * count // EARLIER_NEIGHBOURS)
    for least in ordered[::-1]:
        found, next_index = 0, 0
        for index in range(len(distances)):
            if index >= next_index and distances[index] >= least:
                found, next_index = found + 1, index + _APART
        if found >= wanted:
            return min(crowd, _CROWDED_TIMES * least)
    return crowd
