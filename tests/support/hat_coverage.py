"""How often the cornered hat's 95 % intervals hold the truth, in simulation."""

from typing import NamedTuple

import numpy as np

from support.coverage import NOISES, true_deviation
from support.reference import power_law
from tauwatch.analysis import cornered_hat

TRIANGLE, COMPLETE = "AB BC CA", "AB AC AD BC BD CD"


class Case(NamedTuple):
    pairs: str
    variances: list[float]  # of the clocks A, B and so on, at m = 64
    noises: str = "wfm"  # of each clock, or one for all
    statistic: str = "oadev"
    method: str = "hat"
    counter: float = 0  # the variance at m = 64 of each counter's white PM
    has_gaps: bool = False


CASES = {
    "three equal clocks": Case(TRIANGLE, [1, 1, 1]),
    "one with a tenth": Case(TRIANGLE, [0.1, 1, 1]),
    "a tenth, flicker FM, MDEV": Case(TRIANGLE, [0.1, 1, 1], "ffm", "mdev"),
    "a tenth, with gaps": Case(TRIANGLE, [0.1, 1, 1], has_gaps=True),
    "one 100 times the others": Case(TRIANGLE, [100, 1, 1]),
    "unlike noises": Case(TRIANGLE, [1, 1, 1], "rwfm wpm wfm"),
    "four, one with a tenth": Case(COMPLETE, [0.1, 1, 1, 1]),
    "four, one 10,000 times the others": Case(COMPLETE, [1, 1, 1, 1e4]),
    "five on a reference, and a diagonal": Case("AB AC AD AE BC", [0.1, 1, 1, 1, 1]),
    "noisy counters, Groslambert": Case(TRIANGLE, [0.1, 1, 1], method="groslambert", counter=0.3),
    "noisy counters, hat": Case(TRIANGLE, [0.1, 1, 1], counter=0.3),
    "noisy counters, one noisy clock, hat": Case(TRIANGLE, [0.1, 0.1, 30], counter=0.3),
}


def hat_coverage(case, factors, runs, count=4096):
    """Return the share of runs that hold the truth, and the intervals' width, by clock and m.

    The width is the median in variance, over that of the central 95 % of the estimates. In the
    plain hat, half a counter's variance is part of each clock's truth.
    """
    random, is_modified = np.random.default_rng(1), case.statistic == "mdev"
    names, noises = "ABCDE"[: len(case.variances)], case.noises.split() * len(case.variances)

    def source(noise, variance):
        """Return a maker of this noise's phase, and its true variance at each m."""
        alpha = NOISES[noise]
        at_64, *true = (true_deviation(alpha, m, is_modified, count) for m in [64, *factors])
        scale = np.sqrt(variance) / at_64
        curve = (scale * np.array(true)) ** 2
        return lambda: scale * power_law(alpha - 2, 2 * count, random)[count:], curve

    makers, truths = zip(*map(source, noises, case.variances), strict=False)
    counter, of_counter = source("wpm", case.counter)
    truths = np.array(truths) + (of_counter / 2 if case.method == "hat" else 0)
    options = {"statistic": case.statistic, "method": case.method, "confidence": 0.95}
    results = []
    for _ in range(runs):
        x = {name: make() for name, make in zip(names, makers, strict=True)}
        if case.has_gaps:
            x["A"][random.random(count) < 0.05] = x["B"][count // 3 : count // 2] = np.nan
        pairs = {(a, b): x[a] - x[b] for a, b in case.pairs.split()}
        if case.counter:
            pairs = {pair: values + counter() for pair, values in pairs.items()}
        found = cornered_hat(pairs, taus=factors, **options)
        results.append([[found[n].lo ** 2, found[n].variance, found[n].hi ** 2] for n in names])
    lo, variance, hi = np.transpose(results, (2, 0, 1, 3))
    needed = np.diff(np.quantile(variance, [0.025, 0.975], axis=0), axis=0)[0]
    return np.mean((lo <= truths) & (truths <= hi), axis=0), np.median(hi - lo, axis=0) / needed
