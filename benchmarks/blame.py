"""What the alerts of simulated labs blame, and what the search costs.

python benchmarks/blame.py
"""

import logging
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pytest import MonkeyPatch

from support.network import Network, compares, white_fm
from tauwatch.storage.journal import Journal

RUNS = 12
HOUR, DAY = 3600, 86400
SLOTS, FAULT_SLOT = 1300, 1200


@contextmanager
def network(channels: dict[str, Any]) -> Iterator[Network]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Journal(Path(folder) / "data") as journal,
        MonkeyPatch.context() as monkeypatch,
    ):
        yield Network(Path(folder), journal, monkeypatch, channels)


def star(count: int) -> dict[str, Any]:
    return {f"c{k}": compares(f"x{k}", "R", f"i{k}") for k in range(count)}


def slow_reference(seed: int) -> Counter[str]:
    """Run a triangle in which A is steady at 95 % of its limit, and R worsens over a day."""
    slots = np.arange(DAY + 2 * HOUR)
    levels = 9.5e-12, 2e-12, 1e-12 + 1e-11 * np.clip((slots - 2 * HOUR) / DAY, 0, 1)
    a, b, r = (white_fm(level, len(slots), 3 * seed + k) for k, level in enumerate(levels))
    values = {"AR": a - r, "BR": b - r, "AB": a - b}
    channels = {pair: compares(*pair, pair) | {"windows": ["1h", "1d"]} for pair in values}
    with network(channels) as lab:
        return findings(lab.feed(values, at_once=900))


def sudden_noise(seed: int, is_shared: bool) -> Counter[str]:
    """Run two channels on R. In one second R turns 50 times as noisy, or both other clocks do."""
    level = 1e-10 * (np.arange(SLOTS) >= FAULT_SLOT)
    seeds = [4 * seed + 2, 4 * seed + (2 if is_shared else 3)]
    values = {
        f"c{k}": white_fm(2e-12, SLOTS, 4 * seed + k) + white_fm(level, SLOTS, seeds[k])
        for k in range(2)
    }
    with network(star(2)) as lab:
        return findings(lab.feed(values, FAULT_SLOT).feed(values, at_once=3))


def findings(lab: Network) -> Counter[str]:
    return Counter(" or ".join(alert.suspects) or "nothing" for alert in lab.alerts("spec"))


def step_cpu_s(count: int) -> float:
    """Return the CPU time for each channel, from a step of R until all its alerts have fired."""
    step = 1e-8 * (np.arange(SLOTS) >= FAULT_SLOT)
    values = {f"c{k}": white_fm(2e-12, SLOTS, k) - step for k in range(count)}
    with network(star(count)) as lab:
        lab.feed(values, FAULT_SLOT)
        began_s = time.process_time()
        lab.feed(values)
        assert len(lab.titles()) == 1
        return (time.process_time() - began_s) / count


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("R worsens over a day:", sum(map(slow_reference, range(RUNS)), Counter()))
    for name, is_shared in [("R turns noisy", True), ("two clocks turn noisy", False)]:
        print(f"{name}:", sum((sudden_noise(seed, is_shared) for seed in range(50)), Counter()))
    print(f"CPU for each of 64 channels, over that for 8: {step_cpu_s(64) / step_cpu_s(8):.2f}")
