"""The terms, the bias and the intervals of MDEV with gaps = "partial", in simulation.

Each record is analysed whole, and again with samples taken out. The noise type is identified,
as it is for a user who gives none.
"""

from collections.abc import Iterator

import numpy as np

from support.coverage import NOISES, true_deviation
from support.reference import power_law
from tauwatch.analysis import Deviation, mdev
from tauwatch.analysis.compiled import Array

POINTS = 2**15
RUNS = 400
FACTORS = [10, 30, 100, 1000, 4000]
# The level of each alpha. In the mix, white PM rules ADEV at taus where white FM rules MDEV.
CLOCKS = {name: {alpha: 1.0} for name, alpha in NOISES.items()} | {"wpm + wfm": {2: 1.0, 0: 0.03}}


def losses(random: np.random.Generator) -> Iterator[tuple[str, Array]]:
    """Yield the name of each kind of loss, and which samples it takes."""
    chance, slots = random.random(POINTS), np.arange(POINTS)
    yield "none", chance < 0
    yield "1 in 3000", chance < 1 / 3000
    yield "the same, and outages", (chance < 1 / 3000) | (slots % 12000 >= 11700)
    yield "1 in 100", chance < 1 / 100
    yield "1 in 30", chance < 1 / 30
    yield "8 in a row of each 350", slots % 350 >= 342


def by_factor(found: Deviation, column: Array) -> Array:
    """Return a column of the result with an entry for each of `FACTORS`, NaN where it has none."""
    row = np.full(len(FACTORS), np.nan)
    row[np.searchsorted(FACTORS, found.m)] = column
    return row


def trials(levels: dict[int, float]) -> dict[str, Array]:
    """Return, for each kind of loss, an array by run, figure and factor."""
    random, rows = np.random.default_rng(1), dict[str, list[list[Array]]]()
    parts = [[v * true_deviation(a, m, True, POINTS) for m in FACTORS] for a, v in levels.items()]
    truth = np.linalg.norm(parts, axis=0)
    for _ in range(RUNS):
        x = np.sum(
            [v * power_law(a - 2, 2 * POINTS, random)[POINTS:] for a, v in levels.items()], 0
        )
        whole = mdev(x, taus=FACTORS, intervals=False)
        for name, is_lost in losses(random):
            damaged = np.where(is_lost, np.nan, x)
            strict = mdev(damaged, taus=FACTORS, intervals=False)
            found = mdev(damaged, taus=FACTORS, confidence=0.95, gaps="partial")
            own_truth = truth[np.searchsorted(FACTORS, found.m)]
            value = by_factor(found, found.value)
            rows.setdefault(name, []).append(
                [
                    np.nan_to_num(by_factor(strict, strict.n)) / whole.n,
                    np.nan_to_num(by_factor(found, found.n)) / whole.n,
                    value**2,
                    np.where(np.isnan(value), np.nan, whole.value**2),
                    by_factor(found, (found.lo < own_truth) & (own_truth < found.hi)),
                ]
            )
    return {name: np.array(some) for name, some in rows.items()}


def percents(shares: Array, decimals: int = 0) -> str:
    return " ".join(f"{100 * share:{4 + decimals}.{decimals}f}" for share in shares)


def main() -> None:
    print("in per cent, at m =", *FACTORS)
    for clock, levels in CLOCKS.items():
        for loss, runs in trials(levels).items():
            means = np.ma.masked_invalid(runs).mean(axis=0).filled(np.nan)
            strict_terms, partial_terms, variance, whole_variance, held = means
            bias = np.sqrt(variance / whole_variance) - 1
            print(
                f"{clock:10}{loss:23} strict terms {percents(strict_terms)}"
                f"  partial terms {percents(partial_terms)}"
                f"  bias {percents(bias, 1)}  held {percents(held)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
