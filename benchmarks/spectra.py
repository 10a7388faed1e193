"""The low end of the spectrum, with and without gaps: its levels, and a daily cycle in a week."""

import sys

import numpy as np

from support.coverage import NOISES
from support.reference import power_law
from support.spectrum_levels import CYCLES, GAPS, levels, span_with
from tauwatch.analysis.spectral.spectra import spectrum_of

TAU0_S, WEEK, DAILY_HZ = 60.0, 7 * 1440, 1 / 86400
PEAK_OVER_NOISE = 500


def daily_cycle(alpha: int, gaps: str, runs: int) -> tuple[float, float]:
    """Return how often the cycle is the one spur, and its median size over the true one."""
    random, sizes = np.random.default_rng(4), []
    sx = 2 * TAU0_S * (2 * np.sin(np.pi * DAILY_HZ * TAU0_S)) ** (alpha - 2)
    rms_s = np.sqrt(PEAK_OVER_NOISE * sx * 1.5 / (WEEK * TAU0_S))  # Hann's bin is 1.5/T wide
    for _ in range(runs):
        angles = 2 * np.pi * (DAILY_HZ * TAU0_S * np.arange(WEEK) + random.random())
        x = power_law(alpha - 2, WEEK, random) + rms_s * np.sqrt(2) * np.sin(angles)
        spurs = spectrum_of(span_with(gaps, x, random, TAU0_S), "welch", None).spurs
        if len(spurs) == 1 and abs(spurs[0].frequency / DAILY_HZ - 1) < 0.05:
            sizes.append(spurs[0].time_rms / rms_s)
    return len(sizes) / runs, float(np.median(sizes or [np.nan]))


def main() -> None:
    runs = int(sys.argv[1]) if sys.argv[1:] else 200
    print("Sy over the truth, up to", *CYCLES[1:], "cycles in the record; per cent of the spectra")
    print("with a false spur, and with a warning of a leak; per cent with the daily spur; its size")
    for gaps in GAPS:
        for noise, alpha in NOISES.items():
            ratios, spectra = levels(alpha, gaps, runs)
            false = np.mean([bool(one.spurs) for one in spectra])
            warned = np.mean(["leaks" in " ".join(one.warnings) for one in spectra])
            found, size = daily_cycle(alpha, gaps, runs // 4)
            cells = " ".join(f"{ratio:6.2f}" for ratio in ratios)
            shares = " ".join(f"{100 * share:5.1f}" for share in (false, warned, found))
            print(f"{gaps:16}{noise:5}{cells}  {shares} {size:5.2f}", flush=True)


if __name__ == "__main__":
    main()
