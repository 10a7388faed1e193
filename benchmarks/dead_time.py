"""Deviations that are corrected for dead time, against those of the gap-free record.

    python benchmarks/dead_time.py [RUNS]

Each record has 2048 readings, and m goes to a sixteenth of that. A cell gives the rms of the
corrected values over that of the gap-free ones, and how often the 95 % interval held the latter.
TDEV is MDEV times a constant, and has the same figures.
"""

import sys

import numpy as np

from support.gated import unit_noise
from tauwatch.analysis import mdev, oadev

READINGS, TAUS, RATIOS = 2048, [1, 4, 16, 64, 128], (2, 10, 100)
TOLERANCE, FEWEST_HELD = 0.05, 0.92

# The ADEV of each noise at the gate time, by alpha, and what `noise` is set to.
CLOCKS = {
    "white FM": ({0: 1}, "wfm"),
    "flicker FM": ({-1: 1}, None),
    "random-walk FM": ({-2: 1}, None),
    "three FM noises": ({0: 1, -1: 0.3, -2: 0.02}, "wfm"),
    "the same, and drift": ({0: 1, -1: 0.3, -2: 0.02, "drift": 0.001}, "wfm"),
    "flicker PM": ({1: 1}, "fpm"),
    "flicker PM, noise unset": ({1: 1}, None),
    "counter, flicker PM, flicker FM": ({2: 1, 1: 1, -1: 0.1}, "fpm"),
    "counter": ({2: 1}, "wpm"),
    "counter, flicker FM": ({2: 1, -1: 0.3}, "wpm"),
    "counter, low flicker FM": ({2: 1, -1: 0.03}, "wpm"),
    "counter, flicker, random walk": ({2: 1, -1: 0.3, -2: 0.02}, "wpm"),
    "counter, flicker, noise unset": ({2: 1, -1: 0.3}, None),
    "counter, white FM, noise unset": ({2: 1, 0: 0.3, -1: 0.03}, None),
}


def simulate(ratio: int, runs: int) -> np.ndarray:
    """Return lo, value, hi and the gap-free value, by clock, statistic, m and run."""
    random = np.random.default_rng(ratio)
    found = np.zeros((4, len(CLOCKS), 2, len(TAUS), runs))
    for run in range(runs):
        noises = {a: unit_noise(a, ratio * READINGS, random) for a in (2, 1, 0, -1, -2, "drift")}
        for clock, (adevs, noise) in enumerate(CLOCKS.values()):
            y = sum(adev * noises[alpha] for alpha, adev in adevs.items())
            phase = np.r_[0, np.cumsum(y)]
            for row, statistic in enumerate((oadev, mdev)):
                d = statistic(y[::ratio], ratio, "frequency", TAUS, True, 0.95, gate=1, noise=noise)
                whole = statistic(phase, 1, "phase", TAUS, intervals=False)
                found[:, clock, row, :, run] = d.lo, d.value, d.hi, whole.value
    return found


def main(runs: int) -> None:
    cells = []
    for ratio in RATIOS:
        print(f"a reading every {ratio} gates, at m = {TAUS}")
        lo, value, hi, whole = simulate(ratio, runs)
        truth = np.sqrt(np.mean(whole**2, axis=-1, keepdims=True))
        ratios = np.sqrt(np.mean((value / truth) ** 2, axis=-1))
        held = np.mean((lo < truth) & (truth < hi), axis=-1)
        cells.append([ratios, held])
        for clock, name in enumerate(CLOCKS):
            allan, modified = (
                " ".join(f"{r:5.2f} {100 * p:3.0f}" for r, p in zip(*row, strict=True))
                for row in zip(ratios[clock], held[clock], strict=True)
            )
            print(f"  {name:31} OADEV {allan}  MDEV {modified}", flush=True)
    ratios, held = np.swapaxes(cells, 0, 1)
    is_off = np.abs(ratios - 1) > TOLERANCE
    print(
        f"of {is_off.size} cells, {is_off.sum()} are over {TOLERANCE:.0%} off. Their intervals "
        f"held at least {held[is_off].min():.1%}, and {np.sum(held[is_off] < FEWEST_HELD)} of "
        f"them under {FEWEST_HELD:.0%}. The others held at least {held[~is_off].min():.1%}."
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
