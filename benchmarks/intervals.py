"""How often the 95 % intervals of OADEV and MDEV hold the truth, and how wide they are.

    python benchmarks/intervals.py [RUNS]

The records have 4096 points. In the first table the noise is given. In the second, nothing is told
about it, and m goes to an eighth of the record.
"""

import sys

import numpy as np

from support.coverage import GAPS, MIXES, NOISES, coverage, score

FACTORS = [2**power for power in range(10)]
FEWEST_HELD, WIDEST = 0.92, 1.3


def print_with_noise_given(runs: int) -> None:
    print("% held with the noise given: the least and the most, to m = 1024")
    for noise in NOISES:
        held = {gaps: 100 * coverage(noise, gaps, True, [*FACTORS, 1024], runs) for gaps in GAPS}
        cells = (f"{gaps}: {np.nanmin(p):.0f} to {np.nanmax(p):.0f}" for gaps, p in held.items())
        print(f"{noise:5}", *cells, sep="   ")


def print_with_nothing_told(runs: int) -> None:
    print(f"% held, and the width over what is needed, at m = {FACTORS}")
    held, widths = [], []
    for name, levels in MIXES.items():
        for has_drift in (False, True):
            for gaps in ("none", "outages"):
                found = score(levels, has_drift, gaps, FACTORS, runs)
                held.append(found.held)
                widths.append(found.width)
                cells = [
                    " ".join(f"{100 * p:3.0f} {w:4.2f}" for p, w in zip(*row, strict=True))
                    for row in zip(*found, strict=True)
                ]
                case = f"{name}{', drift' if has_drift else ''}, gaps: {gaps}"
                print(f"{case:42} OADEV {cells[0]}  MDEV {cells[1]}", flush=True)
    held, widths = np.array(held), np.array(widths)
    print(f"held: {np.nanmin(held):.1%} to {np.nanmax(held):.1%}, mean {np.nanmean(held):.1%}")
    print(f"width: {np.nanmin(widths):.2f} to {np.nanmax(widths):.2f}")
    print(
        f"of {np.isfinite(held).sum()} cells, {np.sum(held < FEWEST_HELD)} held under "
        f"{FEWEST_HELD:.0%}, and {np.sum(widths > WIDEST)} were over {WIDEST} times too wide"
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 600
    print_with_noise_given(count)
    print_with_nothing_told(count)
