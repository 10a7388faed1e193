"""Slow, obvious versions of the statistics, and data of known truth."""

import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from tauwatch.model.samples import SAMPLE_COLUMNS

SHARED_DATA = Path(__file__).parents[3] / "shared" / "data"


def shared(name):
    if not (path := SHARED_DATA / name).exists():
        pytest.skip(f"the reference record {name} is not on this machine")
    return path


def assert_matches_stable32(statistics, record):
    for name in ("oadev", "mdev", "tdev"):
        points = {point["m"]: point for point in statistics[name]}
        table = np.loadtxt(shared(f"stable32/{record}/{name}.txt"))
        assert len(table) >= 14
        for m, tau, terms, _, _, value, _ in table:
            assert (points[m]["tau"], points[m]["n"]) == (tau, terms)
            assert points[m]["value"] == pytest.approx(value, rel=1e-4, abs=0)


def slow_deviation(name, values, m, tau0=1.0, kind="phase", segments=None):
    """(deviation, terms) by the definitions in NIST SP 1065, in exact arithmetic."""
    exact = [None if math.isnan(value) else Fraction(value) for value in values]
    segments = [0] * len(values) if segments is None else list(segments)

    def frequency_change(i):
        used = [i, i + m, i + 2 * m] if kind == "phase" else range(i, i + 2 * m)
        if used[-1] >= len(exact) or any(exact[k] is None for k in used):
            return None
        if segments[used[0]] != segments[used[-1]]:
            return None
        if kind == "phase":
            return (exact[i + 2 * m] - 2 * exact[i + m] + exact[i]) / (m * Fraction(tau0))
        return (sum(exact[i + m : i + 2 * m]) - sum(exact[i : i + m])) / m

    changes = [frequency_change(i) for i in range(len(exact))]
    width = 1 if name == "oadev" else m
    groups = [changes[i : i + width] for i in range(len(changes) - width + 1)]
    terms = [sum(group) / width for group in groups if None not in group]
    if not terms:
        return None
    deviation = math.sqrt(sum(term**2 for term in terms) / len(terms) / 2)
    return deviation * (m * tau0 / math.sqrt(3) if name == "tdev" else 1), len(terms)


def power_law(exponent, count, random):
    """Noise whose spectrum goes as f**exponent, by Kasdin and Walter's filter."""
    k = np.arange(1, count)
    response = np.cumprod(np.r_[1, (k - 1 - exponent / 2) / k])
    spectrum = np.fft.rfft(response, 2 * count) * np.fft.rfft(random.normal(size=count), 2 * count)
    return np.fft.irfft(spectrum)[:count]


CLOCKS = {
    "white FM": {0: 1},
    "flicker FM": {-1: 1},
    "random-walk FM": {-2: 1},
    "a mix": {0: 10, -1: 0.3, -2: 0.003},
    "a mix with drift": {0: 10, -1: 0.3, "drift": 1e-4},
}


def gate_averages(levels, gates, random):
    """Gap-free frequency readings, each the mean of eight finer steps."""
    y = sum(
        level * (np.arange(8 * gates) if alpha == "drift" else power_law(alpha, 8 * gates, random))
        for alpha, level in levels.items()
    )
    return y.reshape(gates, 8).mean(axis=1)


def samples_of(values, segments=0):
    """One a second, without the NaNs."""
    samples = np.zeros(len(values), SAMPLE_COLUMNS)
    samples["slot"] = np.arange(len(values))
    samples["tag_ns"] = samples["slot"] * 10**9
    samples["value"], samples["segment"] = values, segments
    return samples[~np.isnan(samples["value"])]
