"""The test of the level across holes: the steps that it catches, its false alarms and its cost.

    holes.py [TRIALS] [FILE ...]

Each FILE is a real record of phase in seconds, at 1 s, with one value to a line. A trial cuts a gap
into the record at a random place. A step is caught if 19 trials in 20 find it. A false alarm is
a jump of phase or of frequency, at the first test or a later one, where none was added.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from support.lab import START_NS
from support.reference import power_law, samples_of
from tauwatch.analysis.compiled import Array
from tauwatch.analysis.detection.changes import JUMP_SIGMAS, Change, change_across
from tauwatch.analysis.detection.edges import SampleArray
from tauwatch.analysis.detection.holes import HoleDetector
from tauwatch.model.measurement import Measurement
from tauwatch.storage.journal import Journal
from tauwatch.storage.samples.store import SampleStore
from tauwatch.storage.series import Series

PHASE = Measurement("phase", 1.0)
GAPS_S = (8, 60, 600, 3 * 3600)
FOLLOWING = 2100  # samples after the gap, which is enough for its last test
DAY = 86400


class WithGap:
    """A `SampleSource` of a record without gaps, less the samples in some slots."""

    def __init__(self, samples: Array, gap: range) -> None:
        self._before, self._after, self._gap = samples[: gap.start], samples[gap.stop :], gap

    def after(self, slot: int, count: int) -> Array:
        later = self._after[max(0, slot + 1 - self._gap.stop) :][:count]
        return np.concatenate([self._before[slot + 1 :][:count], later])[:count]

    def ending_at(self, slot: int, count: int) -> Array:
        earlier = self._before[: max(0, slot + 1)][-count:]
        if slot < self._gap.stop:
            return earlier
        return np.concatenate([earlier, self._after[: slot + 1 - self._gap.stop][-count:]])[-count:]


def simulated() -> Iterator[tuple[str, Array]]:
    """Yield the name and twelve days' phase of each simulated clock."""
    random, t = np.random.default_rng(0), np.arange(12 * DAY)

    def noise(alpha: int) -> Array:
        return power_law(alpha - 2, len(t), random)

    yield "caesium, 200 ps counter", 1e-11 * noise(0) + 2e-10 * noise(2)
    yield "maser, 20 ps counter", 1e-13 * noise(0) + 2e-11 * noise(2)
    yield "flicker PM", 1e-10 * noise(1)
    ageing = 1e-8 * t + 1e-10 / DAY * t**2 / 2
    daily = 2e-11 * DAY / (2 * np.pi) * np.sin(2 * np.pi * t / DAY)
    yield "OCXO", 1e-12 * noise(-1) + 2e-11 * noise(2) + ageing + daily
    yield "random-walk FM", 1e-13 * noise(-2)
    yield "rubidium, counts of 10 ns", 1e-8 * np.round((1e-11 * noise(0) + 2e-11 * t) / 1e-8)


def smallest_caught(changes: list[Change | None]) -> float:
    """Return the step that would be a jump in 19 of 20 of these trials."""
    needed = [JUMP_SIGMAS * one.sigma - one.size if one else np.inf for one in changes]
    return float(np.quantile(needed, 0.95, method="higher"))


def try_record(name: str, phase: Array, trials: int) -> None:
    samples, random = samples_of(phase), np.random.default_rng(1)
    caught, false_alarms = [], 0
    for gap_s in GAPS_S:
        last = len(phase) - gap_s - FOLLOWING
        starts = random.integers(200, last, trials).tolist()
        for start in starts:
            source = WithGap(samples, range(start, start + gap_s))
            detector = HoleDetector(source, PHASE, start - 1)
            false_alarms += len(detector.detect(source.after(start, FOLLOWING), FOLLOWING - 40))
        # The sensitivity is that of a channel which has been running for a while.
        starts = random.integers(last // 2, last, 100).tolist()
        whole = SampleArray(samples)
        changes = [change_across(whole, PHASE, start - 1, start + gap_s) for start in starts]
        phases, frequencies = map(list, zip(*changes, strict=True))
        phase_ns, frequency = 1e9 * smallest_caught(phases), smallest_caught(frequencies)
        caught.append(f"{phase_ns:9.3g} ns {frequency:8.1e}")
    print(f"{name:26}{''.join(caught)}  {false_alarms} in {trials * len(GAPS_S)}", flush=True)


def cost_s(gap_s: int) -> float:
    """Return the CPU time that the detector takes for a stored day with ten such gaps, or none."""
    samples = samples_of(1e-11 * np.random.default_rng(0).normal(size=3 * DAY))
    samples["tag_ns"] += START_NS
    samples = samples[samples["slot"] % (DAY // 10) >= gap_s]
    with tempfile.TemporaryDirectory() as folder, Journal(Path(folder)) as journal:
        series = Series.current(journal, "cs1", PHASE)
        with journal.transaction() as db:
            SampleStore(db).append({series.id: samples})
        day = samples[samples["slot"] >= 2 * DAY]
        detector, started_s = HoleDetector(series, PHASE, 2 * DAY - 1), time.process_time()
        for start in range(0, len(day) - 40, 4):  # a round of the analysis loop takes up to 4 s
            detector.detect(day[start : start + 40], 4)
        return time.process_time() - started_s


def main() -> None:
    trials, *paths = sys.argv[1:] or ["250"]
    print(f"The smallest steps of phase and frequency, across gaps of {GAPS_S} s; false alarms")
    for path in map(Path, paths):
        try_record(path.parent.name, np.loadtxt(path), int(trials))
    for name, phase in simulated():
        try_record(name, phase, int(trials))
    for gap_s in (0, 1, 60, 3600):
        print(f"CPU for a day at 1 Hz with ten gaps of {gap_s} s: {cost_s(gap_s):.2f} s")


if __name__ == "__main__":
    main()
