"""What looking after a journal costs in processor time, beside storing its samples."""

import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from support.journals import LOG_NAME, PHASE, long_old_journal, spoil
from support.lab import ManualClock, append
from tauwatch.storage.backup import back_up
from tauwatch.storage.journal import FILE_NAME, Journal
from tauwatch.storage.retention import Retention
from tauwatch.storage.scrubber import Scrubber
from tauwatch.storage.series import Series, catalogue
from tauwatch.storage.upgrade import Upgrade

CHANNELS, BATCHES, BATCH = 64, 32, 1000
COUNT = CHANNELS * BATCHES * BATCH


@contextmanager
def timed(what: str, count: int = 1, unit: str = "sample") -> Iterator[None]:
    began_s = time.process_time()
    yield
    print(f"{what}: {(time.process_time() - began_s) / count * 1e6:.2f} us a {unit}")


def count_in(journal: Journal) -> int:
    ids = catalogue(journal)
    return journal.samples(lambda store: sum(map(store.count, ids)))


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
        assert back_up(folder, folder / "backup").samples == COUNT
    spoil(folder / FILE_NAME, 0, 100)
    with timed("salvage", COUNT), Journal(folder):
        pass
    with Journal(folder) as journal:
        assert journal.newest_sample_id() == count_in(journal) == COUNT
        scrubber = Scrubber(journal)
        with timed("scrubbing", COUNT):
            for _ in range(CHANNELS):
                scrubber.step()
        clock.seconds = BATCHES * BATCH
        retention = Retention(journal, clock.seconds * 7 / 8, [], dict, lambda: clock().utc_ns)
        with timed("retention", COUNT // 8):
            while retention.step() < 1:
                pass
        assert count_in(journal) == COUNT * 7 // 8
    old = long_old_journal(folder / "old", COUNT // CHANNELS, [f"c{k}" for k in range(CHANNELS)])
    with Journal(old) as journal, timed("upgrading from format 3", COUNT):
        upgrade, log_bytes = Upgrade(journal), 0
        while upgrade.step() < 60:
            log_bytes = max(log_bytes, (old / LOG_NAME).stat().st_size)
        assert count_in(journal) == COUNT + 3
    print(f"meanwhile, the write-ahead log took at most {log_bytes / 1e6:.0f} MB")


logging.disable()
with tempfile.TemporaryDirectory() as name:
    measure(Path(name))
