"""How often 95 % intervals hold the truth, in simulation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from support.reference import power_law
from tauwatch.analysis import mdev, oadev

NOISES = {"wpm": 2, "fpm": 1, "wfm": 0, "ffm": -1, "rwfm": -2}
GAPS = ("none", "a tenth", "one outage")

# For each noise, the m at which its Allan variance equals the sum of those before it.
MIXES = {name: {alpha: 1} for name, alpha in NOISES.items()} | {
    "wpm + fpm": {2: 1, 1: 16},
    "wpm + wfm": {2: 1, 0: 128},
    "wpm + ffm": {2: 1, -1: 64},
    "fpm + wfm": {1: 1, 0: 32},
    "wfm + ffm": {0: 1, -1: 32},
    "wfm + rwfm": {0: 1, -2: 64},
    "all five": {2: 1, 1: 2, 0: 8, -1: 64, -2: 256},
}
DRIFT_EQUAL_AT_M = 128


def true_deviation(alpha, m, modified, count):
    """Of `power_law` phase in its steady state, from its impulse response."""
    k = np.arange(1, count)
    response = np.pad(np.cumprod(np.r_[1, (k - 1 - (alpha - 2) / 2) / k]), (3 * m, 0))
    terms = response[2 * m :] - 2 * response[m:-m] + response[: -2 * m]
    if modified:
        terms = np.convolve(terms, np.ones(m) / m, "valid")
    return np.sqrt(terms @ terms / 2) / m


def coverage(noise, gaps, given, factors, runs, count=4096):
    """By statistic and m. Runs with no terms at a tau do not count, and NaN means too few left."""
    random, alpha = np.random.default_rng(1), NOISES[noise]
    held = np.full((runs, 2, len(factors)), np.nan)
    truths = [[true_deviation(alpha, m, f is mdev, count) for m in factors] for f in (oadev, mdev)]
    for run in held:
        x = power_law(alpha - 2, 2 * count, random)[count:]
        if gaps == "a tenth":
            x[random.random(count) < 0.1] = np.nan
        elif gaps == "one outage":
            x[count // 3 : count // 2] = np.nan
        for row, statistic, truth in zip(run, (oadev, mdev), np.array(truths), strict=True):
            found = statistic(x, taus=factors, confidence=0.95, noise=noise if given else None)
            at = np.searchsorted(factors, found.m)
            row[at] = (found.lo < truth[at]) & (truth[at] < found.hi)
    counted = (~np.isnan(held)).sum(axis=0)
    return np.nansum(held, axis=0) / np.where(counted >= runs / 3, counted, np.nan)


class Score(NamedTuple):
    """Each has a row for OADEV and one for MDEV, and is NaN at an m with no terms."""

    held: np.ndarray
    width: np.ndarray  # the median, over the range of the central 95 % of the values; in logarithms


@lru_cache(5)
def _records(alpha, runs, count):
    random = np.random.default_rng(10 + alpha)
    return np.array([power_law(alpha - 2, 2 * count, random)[count:] for _ in range(runs)])


def score(mix, has_drift, gaps, factors, runs, count=4096):
    """Simulate one of `MIXES`, with nothing told about the noise.

    "outages" takes out a tenth of the record in one piece, and four single points. They are at
    the same places in every run, so that the runs show how wide the interval has to be.
    """

    def variance(scales, m, modified=False):
        return sum((s * true_deviation(a, m, modified, 4 * count)) ** 2 for a, s in scales.items())

    scales = {}
    for alpha, m in mix.items():
        scales[alpha] = np.sqrt((variance(scales, m) or 1) / variance({alpha: 1}, m))
    drift = has_drift * np.sqrt(2 * variance(scales, DRIFT_EQUAL_AT_M)) / DRIFT_EQUAL_AT_M
    truths = [[variance(scales, m, modified) for m in factors] for modified in (False, True)]
    truths = np.sqrt(truths + (drift * np.array(factors)) ** 2 / 2)
    records = sum(scale * _records(alpha, runs, count) for alpha, scale in scales.items())
    records += drift * np.arange(count) ** 2 / 2
    if gaps == "outages":
        records[:, int(0.3 * count) : int(0.4 * count)] = np.nan
        records[:, (np.array([0.05, 0.11, 0.22, 0.47]) * count).astype(int)] = np.nan
    found = np.full((3, runs, 2, len(factors)), np.nan)
    for run, x in enumerate(records):
        for row, statistic in enumerate((oadev, mdev)):
            d = statistic(x, taus=factors, confidence=0.95)
            found[:, run, row, np.searchsorted(factors, d.m)] = d.lo, d.value, d.hi
    lo, value, hi = found
    held = np.where(np.isnan(value[0]), np.nan, np.mean((lo < truths) & (truths < hi), axis=0))
    least, most = np.quantile(value, [0.025, 0.975], axis=0)
    return Score(held, np.median(np.log(hi / lo), axis=0) / np.log(most / least))
