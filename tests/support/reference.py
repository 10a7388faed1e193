"""Slow, obvious versions of the statistics, and data of known truth."""

import itertools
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


def slow_deviation(name, values, m, tau0=1.0, kind="phase", segments=None, gaps="strict"):
    """(raw deviation, terms) straight from the definitions, in exact arithmetic."""
    x, piece = _exact_phase(values, Fraction(tau0), kind, segments)
    tau, taps = (
        m * Fraction(tau0),
        {"tierms": [-1, 1], "hdev": [-1, 3, -3, 1], "ohdev": [-1, 3, -3, 1]},
    )
    if name in ("adev", "oadev", "hdev", "ohdev", "tierms") or (name, m) in [
        ("pdev", 1),
        ("htotdev", 1),
    ]:
        weights = taps.get("hdev" if name == "htotdev" else name, [1, -2, 1])
        reach = m * (len(weights) - 1)
        starts = range(0, len(x) - reach, m if name in ("adev", "hdev") else 1)
        groups = [x[i : i + reach + 1 : m] for i in starts if piece[i] == piece[i + reach]]
        squares = [_dot(weights, group) ** 2 for group in groups if None not in group]
        scale = {2: 1, 3: 2 * tau**2, 4: 6 * tau**2}[len(weights)]
        return (math.sqrt(sum(squares) / len(squares) / scale), len(squares)) if squares else None
    if name == "mtie":
        return _mtie(x, piece, m)
    if name in ("mdev", "tdev") and gaps == "partial":
        terms = list(_partial_terms(x, piece, m))
        scale = 3 if name == "tdev" else tau**2
        return (math.sqrt(sum(terms) / len(terms) / scale), len(terms)) if terms else None
    keys = [None if value is None else p for value, p in zip(x, piece, strict=True)]
    runs = itertools.groupby(zip(keys, x, strict=True), lambda pair: pair[0])
    stretches = [[value for _, value in run] for key, run in runs if key is not None]
    terms = [term for stretch in stretches for term in _IN_A_STRETCH[name](stretch, m)]
    if not terms:
        return None
    scale = 3 if name in ("tdev", "ttotdev") else tau**2
    return math.sqrt(sum(terms) / len(terms) / scale), len(terms) * (
        m // 2 if name == "theo1" else 1
    )


def _exact_phase(values, tau0, kind, segments):
    """The phase points, None where one is missing, and which of them are continuous."""
    exact = [None if math.isnan(value) else Fraction(value) for value in values]
    segments = [0] * len(values) if segments is None else list(segments)
    if kind == "phase":
        return exact, segments
    x, piece = [0], [0]
    for k, y in enumerate(exact):
        if k and segments[k] != segments[k - 1]:  # a point that both segments need is given twice
            x, piece = [*x, x[-1]], [*piece, piece[-1] + 1]
        x.append(x[-1] + (y or 0) * tau0)
        piece.append(piece[-1] + (y is None))
    return x, piece


def _dot(weights, values):
    return sum(weight * value for weight, value in zip(weights, values, strict=True))


def _windows(values, size):
    return [values[i : i + size] for i in range(len(values) - size + 1)]


def _second_difference_of_means(values, m):
    return Fraction(sum(values[:m]) - 2 * sum(values[m : 2 * m]) + sum(values[2 * m :]), m)


def _in_one_segment(values, piece, size):
    return [w for i, w in enumerate(_windows(values, size)) if piece[i] == piece[i + size - 1]]


def _partial_terms(x, piece, m):
    """Half the squared mean of the second differences that exist, where at least 90 % do."""
    for w in _in_one_segment(x, piece, 3 * m):
        triples = [w[k::m] for k in range(m)]
        seconds = [_dot([1, -2, 1], triple) for triple in triples if None not in triple]
        if len(seconds) >= Fraction(9, 10) * m:
            yield (sum(seconds) / len(seconds)) ** 2 / 2


def _mtie(x, piece, m):
    """The widest range of the points present in a window, and the windows with both ends."""
    windows = _in_one_segment(x, piece, m + 1)
    present = [[value for value in w if value is not None] for w in windows]
    count = sum(None not in (w[0], w[-1]) for w in windows)
    return (float(max(max(w) - min(w) for w in present if w)), count) if count else None


def _total(x, m):
    if len(x) <= 2 * m:
        return []
    wide = [2 * x[0] - v for v in x[:0:-1]] + x + [2 * x[-1] - v for v in x[-2::-1]]
    inner = range(len(x), 2 * len(x) - 2)
    return [(wide[i - m] - 2 * wide[i] + wide[i + m]) ** 2 / Fraction(2) for i in inner]


def _reflected(values, m):
    half = 3 * m // 2
    for window in _windows(values, 3 * m):
        slope = Fraction(sum(window[-half:]) - sum(window[:half]), half * (3 * m - half))
        level = [value - slope * k for k, value in enumerate(window)]
        wide = _windows(level[::-1] + level + level[::-1], 3 * m)[: 6 * m]
        yield sum(_second_difference_of_means(part, m) ** 2 for part in wide) / (6 * m)


def _theo1(x, m):
    for w in _windows(x, m + 1):
        terms = [(w[0] - w[k] + w[m] - w[m - k]) ** 2 / Fraction(k) for k in range(1, m // 2 + 1)]
        yield sum(terms) / Fraction(3, 4)


def _parabolic(x, m):
    ramp = [Fraction(m - 1, 2) - k for k in range(m)]
    for w in _windows(x, 2 * m + 1):
        yield 72 * (_dot(ramp, w[:m]) - _dot(ramp, w[m:-1])) ** 2 / m**4


_IN_A_STRETCH = {
    "mdev": lambda x, m: [_second_difference_of_means(w, m) ** 2 / 2 for w in _windows(x, 3 * m)],
    "totdev": _total,
    "mtotdev": lambda x, m: [term / 2 for term in _reflected(x, m)],
    "htotdev": lambda x, m: [
        term * m**2 / 6 for term in _reflected([b - a for a, b in itertools.pairwise(x)], m)
    ],
    "theo1": _theo1,
    "pdev": _parabolic,
}
_IN_A_STRETCH |= {"tdev": _IN_A_STRETCH["mdev"], "ttotdev": _IN_A_STRETCH["mtotdev"]}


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
    "a steeper mix": {0: 10, -1: 0.3, -2: 0.05},
    "a mix with weak drift": {0: 10, -1: 0.3, -2: 0.003, "drift": 1e-5},
    "a mix with drift": {0: 10, -1: 0.3, -2: 0.003, "drift": 1e-4},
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
