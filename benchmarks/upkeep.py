"""What looking after a journal costs in processor time, beside storing its samples."""

import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from support.journals import PHASE, spoil
from support.lab import ManualClock, append
from tauwatch.storage.backup import back_up
from tauwatch.storage.journal import FILE_NAME, Journal
from tauwatch.storage.repair.patrol import Patrol
from tauwatch.storage.retention import Retention
from tauwatch.storage.series import Series

CHANNELS, BATCHES, BATCH = 64, 32, 1000
COUNT = CHANNELS * BATCHES * BATCH


@contextmanager
def timed(what: str, count: int = 1, unit: str = "sample") -> Iterator[None]:
    began_s = time.process_time()
    yield
    print(f"{what}: {(time.process_time() - began_s) / count * 1e6:.1f} us a {unit}")


def measure(folder: Path) -> None:
    noise, clock = np.random.default_rng(0).normal, ManualClock()
    with Journal(folder) as journal, timed("storing", COUNT):
        channels = [Series.current(journal, f"c{k}", PHASE) for k in range(CHANNELS)]
        for series in channels * BATCHES:
            append(series, 1e-9 * noise(size=BATCH))
    print(f"{COUNT} samples, {(folder / FILE_NAME).stat().st_size / COUNT:.0f} bytes each")
    with timed("opening", unit="start"), Journal(folder):
        pass
    with timed("backup", COUNT):
        back_up(folder, folder / "backup")
    spoil(folder / FILE_NAME, 0, 100)
    with timed("salvage", COUNT), Journal(folder):
        pass
    with Journal(folder) as journal:
        patrol = Patrol(journal)
        with timed("patrol", 100, "step"):
            for _ in range(100):
                patrol.step()
        clock.seconds = BATCHES * BATCH
        retention = Retention(journal, clock.seconds * 7 / 8, [], dict, clock)
        with timed("retention", COUNT // 8):
            while retention.step() < 1:
                pass


logging.disable()
with tempfile.TemporaryDirectory() as name:
    measure(Path(name))
