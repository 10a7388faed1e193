"""How often `compare` calls two records of one clock different, and how often it finds a change.

    python benchmarks/compare.py [RUNS]

A pair of records counts if any of its octave taus is called significant. Nothing is told about the
noise. Each record is paired with ten others.
"""

import sys
from functools import partial

import numpy as np

from support.coverage import MIXES
from support.false_differences import STATISTICS, curves, share_that_differ

LONG, SHORT, CHANGE = 4096, 512, 1.1
CASES = ["alike", "one short, with gaps", "dead time in one", "in both", "one noisier"]


def shares_of(mix: dict[int, int], has_drift: bool, statistic: str, runs: int) -> list[float]:
    """Return the share of the pairs that differ, in each of `CASES`."""
    some = partial(curves, mix, statistic=statistic, has_drift=has_drift)
    whole = some(runs, LONG)
    gated = some(runs // 3, LONG, flaw="dead time", seed=3)  # fewer, since they are slow
    return [
        share_that_differ(some(runs, LONG, seed=1), whole),
        share_that_differ(some(runs, SHORT, flaw="gaps"), whole),
        share_that_differ(gated, whole),
        share_that_differ(gated[::2], gated[1::2]),
        share_that_differ(some(runs // 5, LONG, scale=CHANGE, seed=2), whole),
    ]


def main(runs: int) -> None:
    print(f"% of the pairs that differ: {', '.join(CASES)}")
    shares = []
    for name, mix in MIXES.items():
        for has_drift in (False, True):
            cells = []
            for statistic in STATISTICS:
                shares.append([100 * share for share in shares_of(mix, has_drift, statistic, runs)])
                cells.append(statistic + "".join(f"{share:6.1f}" for share in shares[-1]))
            print(f"{name + (', drift' if has_drift else ''):20}", *cells, sep="    ", flush=True)
    for case, column in zip(CASES, np.transpose(shares), strict=True):
        print(f"{case}: {column.min():.1f} to {column.max():.1f} %, mean {column.mean():.1f} %")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
