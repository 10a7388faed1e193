"""A day of 120 clocks behind an emulated switch, with nuisances, and with faults in the clocks.

python benchmarks/scanning.py [DAY...]
"""

import logging
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from support.scan import Scan
from support.scan_trials import (
    Star,
    adev_of_true_phase,
    findings,
    oadev_points,
    run_with_nuisances,
    watch,
)

CLOCKS, ROUNDS, SWITCH_FAULTS = 120, 240, 20
ALERT_ROUNDS = [*range(14), *range(35, 39)]  # from a fault, to a spec alert and to a jump alert
FACTORS = [1, 4, 16]
DAYS = [  # each fault with its port, and the round in which it begins
    [("clock step", 5, 120), ("clock noise", 7, 160)],
    [("reference step", 0, 120)],
    [("reference noise", 0, 160)],
]


def run_until(scan: Scan, tau0_s: int, fault_rounds: list[int], until_s: float) -> None:
    """Run the scan. It is analysed after each visit in `ALERT_ROUNDS`, else every fourth round."""
    while (now_s := scan.clock.seconds) < until_s:
        round_ = int(now_s // tau0_s)
        end_s = min((round_ + 1) * tau0_s, until_s)
        if any(round_ - at in ALERT_ROUNDS for at in fault_rounds):
            watch(scan, end_s)
            continue
        scan.run(end_s)
        if round_ % 4 == 3:
            scan.analyse()


def print_samples(scan: Scan) -> None:
    errors_s = np.concatenate([scan.errors_s(port) for port in range(CLOCKS)])
    wrong = np.sum(~(np.abs(errors_s) < 1e-15))
    breaks = sum(scan.samples(port)[-1].segment for port in range(CLOCKS))
    print(f"  {len(errors_s)} samples of {CLOCKS * ROUNDS} places, and {breaks} breaks")
    print(f"  not the phase of their own clock at their own tag: {wrong}")


def print_adevs(star: Star, scan: Scan, ports: list[int]) -> None:
    monitors = scan.lab.monitors
    clean = [port for port in ports if not monitors[f"c{port}"].stability("1d").outliers]
    print(f"  healthy clocks with an outlier left out: {len(ports) - len(clean)} of {len(ports)}")
    for m in FACTORS:
        points = [oadev_points(scan, port)[m] for port in ports]
        values = np.array([point.value for point in points])
        of_true_phase = [adev_of_true_phase(scan, port, m) for port in ports]
        errors = np.abs(values / of_true_phase - 1)
        models = np.array([star.adev(port, m * star.tau0_s) for port in ports])
        held = [point.lo <= model <= point.hi for point, model in zip(points, models, strict=True)]
        print(
            f"  ADEV at {m * star.tau0_s} s: within {errors.max():.0e} of the true phase's, "
            f"or {errors[np.isin(ports, clean)].max():.0e} without an outlier; "
            f"{np.sqrt(np.mean((values / models) ** 2)):.3f} of the model's, "
            f"which {np.mean(held):.0%} of the 68 % intervals hold"
        )


def main() -> None:
    logging.disable(logging.WARNING)
    for day in map(int, sys.argv[1:] or range(len(DAYS))):
        faults = DAYS[day]
        print(", ".join(f"{fault} in round {at}" for fault, _, at in faults), flush=True)
        star = Star(CLOCKS, ROUNDS, seed=day)
        for fault, port, at in faults:
            star.lay_in(fault, port, (at + 0.37) * star.tau0_s)
        with (
            tempfile.TemporaryDirectory() as folder,
            star.scan(Path(folder), ROUNDS, tick_s=0.25) as scan,
        ):
            run = partial(run_until, scan, star.tau0_s, [at for _, _, at in faults])
            run_with_nuisances(star, scan, ROUNDS * star.tau0_s, SWITCH_FAULTS, run)
            scan.analyse()
            print_samples(scan)
            if faults[0][0].startswith("clock"):
                faulty = [port for _, port, _ in faults]
                print_adevs(star, scan, [port for port in range(CLOCKS) if port not in faulty])
            for (rule, suspects), count in findings(scan).items():
                print(f"  {rule}, suspecting {suspects or 'nothing'}: {count}")
            alerts = scan.alerts("spec", "phase-jump", "frequency-jump")
            print(f"  incidents among those: {len({alert.incident for alert in alerts})}")
            stale = sorted({(alert.channel, *alert.suspects) for alert in scan.alerts("stale")})
            print(f"  stale: {stale if len(stale) < 9 else len(stale)}")


if __name__ == "__main__":
    main()
