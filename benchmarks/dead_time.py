"""ADEV from one gate in four, over that of the gap-free record: rms of 200 simulated runs."""

import numpy as np

from support.reference import CLOCKS, gate_averages
from tauwatch.analysis import oadev

TAUS = [1, 16, 256, 1024, 2048]


def main() -> None:
    print(f"{'m, of 8192 readings':32}" + "".join(f"{tau:7}" for tau in TAUS))
    for clock, levels in CLOCKS.items():
        random, variances = np.random.default_rng(0), []
        for _ in range(200):
            y = gate_averages(levels, 4 * 8192, random)
            gated, gap_free = (
                oadev(y[::4], 4, "frequency", TAUS, gate=1),
                oadev(y, 1, "frequency", TAUS),
            )
            variances.append(np.square([gated.raw, gated.value, gap_free.value]))
        raw, corrected, truth = np.sqrt(np.mean(variances, axis=0))
        for label, deviation in [("raw", raw), ("corrected", corrected)]:
            print(f"{clock + ', ' + label:32}" + "".join(f"{r:7.2f}" for r in deviation / truth))


if __name__ == "__main__":
    main()
