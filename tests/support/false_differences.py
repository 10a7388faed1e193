"""How often two simulated records are called significantly different."""

import numpy as np

from support.coverage import DRIFT_EQUAL_AT_M, true_deviation
from support.reference import power_law
from tauwatch.analysis import mdev, oadev
from tauwatch.analysis.stability.ratios import ratios_between
from tauwatch.analysis.stability.summary import points_of
from tauwatch.model.stability import Stability

STATISTICS = {"oadev": oadev, "mdev": mdev}


def curves(mix, runs, count, statistic, has_drift=False, flaw=None, scale=1.0, seed=0):
    """The curves of so many records of one of `coverage.MIXES`, with nothing told of the noise.

    A `flaw` is "gaps", or "dead time": a frequency reading of one second in every two.
    """

    def variance(scales, m):
        return sum((s * true_deviation(a, m, False, 2**14)) ** 2 for a, s in scales.items())

    random, scales, found = np.random.default_rng([seed, count]), {}, []
    for alpha, m in mix.items():
        scales[alpha] = np.sqrt((variance(scales, m) or 1) / variance({alpha: 1}, m))
    drift = has_drift * np.sqrt(2 * variance(scales, DRIFT_EQUAL_AT_M)) / DRIFT_EQUAL_AT_M
    for _ in range(runs):
        x = sum(s * power_law(alpha - 2, 2 * count, random)[count:] for alpha, s in scales.items())
        x = scale * x + drift * np.arange(count) ** 2 / 2
        if flaw == "gaps":
            x[int(0.3 * count) : int(0.4 * count)] = x[random.integers(count, size=4)] = np.nan
        curve = Stability("phase", 1, None, 0.683)
        if flaw == "dead time":
            x, curve = np.diff(x)[::2], Stability("frequency", 2, 1, 0.683)
        deviation = STATISTICS[statistic](x, kind=curve.kind, tau0=curve.tau0, gate=curve.gate)
        curve.statistics[statistic] = list(points_of(deviation))
        found.append(curve)
    return found


def share_that_differ(some, others, partners=10):
    """Of pairs of one curve from each list, the share that differ significantly at any tau."""
    pairs = [
        (a, others[(i + k) % len(others)]) for i, a in enumerate(some) for k in range(partners)
    ]
    return np.mean(
        [any(r.significant for r in ratios_between(a, b, *a.statistics)) for a, b in pairs]
    )
