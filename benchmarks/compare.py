"""How often `compare` calls two records of one clock different, and how often it finds a change.

    python benchmarks/compare.py [RUNS]

A pair of records counts if any of its octave taus is called significant. Nothing is told about the
noise. Each cell is of RUNS records on either side, in ten times as many pairs.
"""

import sys

import numpy as np

from support.coverage import MIXES
from support.false_differences import STATISTICS, curves, share_that_differ

LONG, SHORT, CHANGE = 4096, 512, 1.1
CASES = ["the same", f"{SHORT} with gaps", "with dead time", f"{CHANGE} times the noise"]


def main(runs: int) -> None:
    print(f"% that differ from {LONG} points: {', '.join(CASES)}")
    shares = []
    for name, mix in MIXES.items():
        for has_drift in (False, True):
            cells = []
            for statistic in STATISTICS:
                first = curves(mix, runs, LONG, statistic, has_drift)
                others = [
                    curves(mix, runs, LONG, statistic, has_drift, seed=1),
                    curves(mix, runs, SHORT, statistic, has_drift, flaw="gaps"),
                    curves(mix, runs, LONG, statistic, has_drift, flaw="dead time", seed=3),
                    curves(mix, runs // 5, LONG, statistic, has_drift, scale=CHANGE, seed=2),
                ]
                shares.append([100 * share_that_differ(some, first) for some in others])
                cells.append(statistic + "".join(f"{share:6.1f}" for share in shares[-1]))
            print(f"{name + (', drift' if has_drift else ''):20}", *cells, sep="    ", flush=True)
    for case, column in zip(CASES, np.transpose(shares), strict=True):
        print(f"{case}: {column.min():.1f} to {column.max():.1f} %, mean {column.mean():.1f} %")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
