"""The time and the memory that `tauwatch import` takes for ten million rows, beside the release."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from support.lab import write_config
from support.release import both_versions, print_ratio
from support.servers import TAUWATCH

COUNT = 10**7


def write_record(path: Path, count: int) -> Path:
    phase_s = 2.8e-7 + 1e-11 * np.random.default_rng(0).normal(size=count)
    table = pl.DataFrame({"mjd": 60000 + np.arange(count) / 86400, "phase": phase_s})
    table.write_csv(path, separator=" ", include_header=False)
    return path


def measure(record: Path, count: int, env: dict[str, str]) -> tuple[float, float]:
    """Return the seconds and the peak memory in MB."""
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryFile("w+") as output:
        command = [TAUWATCH, "import", write_config(Path(name)), "cs1", record]
        began_s = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=output, env=env)
        _, _, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began_s
        output.seek(0)
        assert f"stored {count} samples" in (said := output.read()), said
    return seconds, usage.ru_maxrss * 1024 / 1e6


def main(folder: Path) -> None:
    short, long = write_record(folder / "short", 10**5), write_record(folder / "long", COUNT)
    runs = []
    for env in both_versions().values():
        measure(short, 10**5, env)  # the first use ever compiles the kernels
        runs.append(measure(long, COUNT, env))
    times_s, peaks_mb = zip(*runs, strict=True)
    print_ratio("time", times_s, "s")
    print_ratio("peak memory", peaks_mb, "MB", 0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
