"""The hat for a star: its cost beside that of the channels alone, and its intervals.

python benchmarks/star.py cost [SECONDS]     # of simulated time, for each size
python benchmarks/star.py coverage [RUNS]
"""

import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic_core import to_json

from support.coverage import NOISES, true_deviation
from support.reference import power_law
from support.served import store_record
from support.star_lab import StarLab, table
from tauwatch.analysis.clocks.common_grid import Placed
from tauwatch.analysis.phase_buffer import Window
from tauwatch.analysis.stability.summary import Request, summarise
from tauwatch.model.measurement import Measurement
from tauwatch.model.samples import SAMPLE_COLUMNS
from tauwatch.service.channels.star_hat import Spoke, separate_star
from tauwatch.storage.series import commit_pending

DAY_S, ASKED_EVERY_S = 86400, 5  # as the dashboard asks
FACTORS, POINTS = [1, 8, 64, 256], 2048


def full_lab(stack: ExitStack, clocks: int, is_star: bool) -> StarLab:
    """Return a lab of so many channels at 1 Hz, whose windows of an hour and a day are full."""
    keys = 'windows = ["1h", "1d"]\n' + ('clocks = ["c{}", "reference"]' if is_star else "")
    tables = [table(f"c{k}", keys.format(k)) for k in range(clocks)]
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    lab, random = stack.enter_context(StarLab(folder, *tables)), np.random.default_rng(0)
    reference = random.normal(0, 1e-11, DAY_S)
    for series in lab.lab.series.values():
        store_record(series, random.normal(0, 1e-11, DAY_S) - reference)
    lab.restart()
    return lab.settle()


def cost(seconds: int) -> None:
    """Run the channels alone, and a star with each of its windows on a dashboard, by turns."""
    print("clocks   alone    with the hat of 1h    with the hat of 1d    one hat of 1d")
    for clocks in (16, 64):
        with ExitStack() as stack:
            alone, star = (full_lab(stack, clocks, is_star) for is_star in (False, True))
            star.lab.hat.stability("1h", 0.5)  # which loads the compiled loops
            random, cpu_s = np.random.default_rng(1), dict.fromkeys([alone, star, "1h", "1d"], 0.0)
            for second in range(DAY_S, DAY_S + seconds):
                values = random.normal(0, 1e-11, (clocks, 1)) - random.normal(0, 1e-11)
                for lab in (alone, star):
                    lab.clock.seconds = second
                    for k, value in enumerate(values):
                        lab.give(f"c{k}", value, second)
                    began_s = time.process_time()
                    commit_pending(lab.lab.series.values())
                    for monitor in lab.lab.monitors.values():
                        monitor.step()
                    cpu_s[lab] += time.process_time() - began_s
                for window in ("1h", "1d") if second % ASKED_EVERY_S == 0 else ():
                    began_s = time.process_time()
                    to_json(star.lab.hat.stability(window))
                    cpu_s[window] += time.process_time() - began_s
            began_s = time.process_time()
            star.lab.hat.stability("1d", 0.9)
            once_s = time.process_time() - began_s
        ratios = ((cpu_s[star] + cpu_s[window]) / cpu_s[alone] for window in ("1h", "1d"))
        cells = "".join(f"{ratio:16.2f} times" for ratio in ratios)
        print(f"{clocks:6}{100 * cpu_s[alone] / seconds:6.1f} %{cells}{once_s:15.2f} s", flush=True)


class Case(NamedTuple):
    variances: list[float]  # at m = 64, with the reference's last
    noise: str = "wfm"
    statistic: str = "oadev"
    missing: float = 0.0  # the share of the samples
    is_scanned: bool = False  # the channels are read at even steps through the round


CASES = {
    "3 clocks, a good reference": Case([1, 1, 1, 0.1]),
    "3 clocks, a poor reference": Case([1, 1, 1, 100]),
    "1 good clock and 2 poor": Case([1, 100, 100, 0.3]),
    "8 clocks, flicker FM, MDEV": Case([0.1, 1, 1, 1, 1, 1, 3, 1e4, 0.3], "ffm", "mdev"),
    "8 clocks, a tenth missing": Case([1] * 9, missing=0.1),
    "8 clocks, scanned": Case([1] * 9, is_scanned=True),
    "20 clocks, scanned": Case([1] * 20 + [4], is_scanned=True),
}


def intervals(case: Case, random: np.random.Generator) -> np.ndarray:
    """Return the 95 % bounds of each clock over its true deviation, by clock and factor."""
    clocks, alpha = len(case.variances) - 1, NOISES[case.noise]
    steps, is_modified = clocks if case.is_scanned else 1, case.statistic == "mdev"
    count = POINTS * steps
    at_64, *true = (true_deviation(alpha, m * steps, is_modified, count) for m in [64, *FACTORS])
    scales = np.sqrt(case.variances) / at_64
    *x, reference = (scale * power_law(alpha - 2, 2 * count, random)[count:] for scale in scales)
    spokes = []
    for k, own in enumerate(x):
        samples, place = np.zeros(POINTS, SAMPLE_COLUMNS), k % steps
        samples["slot"], samples["value"] = np.arange(POINTS), (own - reference)[place::steps]
        left_out = random.random(POINTS) < case.missing
        window = Window.whole(samples, Measurement("phase", steps), left_out, left_out)
        points = summarise(window, Request({case.statistic: FACTORS}, is_bare=True)).statistics
        spokes.append(Spoke(str(k), str(k), Placed(window, 1, place * 10**9, 0), FACTORS, points))
    found = separate_star(str(clocks), spokes, [case.statistic], 0.95)
    rows = [found[str(k)].statistics[case.statistic] for k in range(clocks + 1)]
    bounds = np.array([[(point.lo or 0, point.hi) for point in row] for row in rows])
    return bounds / np.outer(scales, true)[..., None]


def coverage(runs: int) -> None:
    print("per cent held at m =", *FACTORS, "by the first clock, all the clocks, the reference")
    for name, case in CASES.items():
        random = np.random.default_rng(1)
        bounds = np.array([intervals(case, random) for _ in range(runs)])
        held = 100 * np.mean((bounds[..., 0] <= 1) & (bounds[..., 1] >= 1), axis=0)
        shares = (held[0], held[:-1].mean(axis=0), held[-1])
        cells = "   ".join(" ".join(f"{share:3.0f}" for share in some) for some in shares)
        print(f"{name:30}{cells}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["coverage"]:
        coverage(int(sys.argv[2]) if sys.argv[2:] else 200)
    else:
        cost(int(sys.argv[2]) if sys.argv[2:] else 570)
