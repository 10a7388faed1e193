"""Reading ten million rows of an MJD and a value, against numpy.loadtxt."""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from tauwatch.formats.reading import ReadOptions, read_files

ROWS = int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**7
LAYOUTS = {"all digits": "%.15f %.16e\n", "few digits": "%.8f %.6e\n"}
RUNS = 3


def write(path: Path, layout: str) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        for start in range(0, ROWS, 10**5):
            mjds = 60000 + np.arange(start, min(start + 10**5, ROWS)) / 86400
            rows = np.c_[mjds, 1e-9 * rng.normal(size=len(mjds))]
            file.write(layout * len(rows) % tuple(rows.ravel().tolist()))


def ours(path: Path) -> None:
    assert len(read_files([path], ReadOptions("phase")).samples) == ROWS


def measured(read: Callable[[Path], object], path: Path) -> tuple[float, float, float]:
    """Seconds on the clock and on the CPUs, and the bytes by which the process grew."""
    before_kib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start_s, start_cpu_s = time.perf_counter(), time.process_time()
    read(path)
    grown_kib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kib
    return time.perf_counter() - start_s, time.process_time() - start_cpu_s, 1024 * grown_kib


def main() -> None:
    fresh = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        for name, layout in LAYOUTS.items():
            write(path := Path(folder, "record.txt"), layout)
            runs = [
                [fresh.submit(measured, read, path).result() for read in (ours, np.loadtxt)]
                for _ in range(RUNS)
            ]
            (ours_s, ours_cpu_s, grown), (loadtxt_s, loadtxt_cpu_s, _) = np.min(runs, axis=0)
            print(
                f"{name}: {ours_s:.2f} s, loadtxt {loadtxt_s:.2f} s, "
                f"ratio {ours_s / loadtxt_s:.2f}, of CPU time {ours_cpu_s / loadtxt_cpu_s:.2f}; "
                f"{grown / ROWS:.0f} bytes a sample"
            )


if __name__ == "__main__":
    main()
