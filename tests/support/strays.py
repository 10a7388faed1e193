"""Records whose tags leave the time line, stored as the service and its last release did."""

import numpy as np

from support.lab import START_NS
from tauwatch.model.samples import SLOT_IN_DOUBT, TAG_IN_DOUBT, TAG_MOVED, Sample
from tauwatch.storage.samples.store import SampleStore

DAY = 86400
ROLLOVER, DECADES = -1024 * 7 * DAY, 80 * 365 * DAY  # in seconds; the second is in the future


class Record:
    """Samples at 1 Hz, and beside them the true second of each."""

    def __init__(self):
        self.samples, self.seconds = [], []
        self._second = self._slot = self._segment = 0
        self._rng = np.random.default_rng(1)

    def _add(self, count, off=0, flags=0, scattered=False, pace=1):
        for k, value in enumerate(self._rng.normal(0, 1e-9, count).tolist()):
            tag_ns = START_NS + round((self._second + off + k * (pace - 1)) * 1000) * 10**6
            tag_ns += len(self.samples) % 1000 + 1 if off else 0  # no two samples share a tag
            self._segment += scattered
            self.samples.append(Sample(tag_ns, self._slot, self._segment, value, flags, "1"))
            self.seconds.append(self._second)
            self._second, self._slot = self._second + 1, self._slot + 1
        return self

    def _run(self, *how, **more):
        self._segment += 1
        self._add(*how, **more)
        self._segment += 1
        return self

    def good(self, count):
        return self._add(count)

    def gap(self, seconds):
        self._second, self._slot = self._second + seconds, self._slot + seconds
        return self

    def garbled(self, count, off):
        """Unflagged, and each in a segment of its own."""
        return self._run(count, off, scattered=True)

    def doubted(self, count, off):
        """A start with the host's date wrong."""
        return self._run(count, off, TAG_IN_DOUBT)

    def late(self, count, off):
        return self._run(count, off, TAG_IN_DOUBT | SLOT_IN_DOUBT)

    def leaping(self, count, off):
        """A run that the release believed, so that the slots leapt when the tags did."""
        if off > 0:
            self._slot += off
            self._add(count, off)
            self._segment += 1
        else:
            self._segment += 1
            self._add(count, off)
            self._slot -= off
        return self

    def slewed(self, count, off):
        """An untagged channel after a start with a date in the future, which was then put right."""
        self._slot, self._segment = self._slot + off, self._segment + 1
        self._add(3, off)._add(count, off, TAG_MOVED, pace=0.75)
        self._segment += 1
        return self

    @property
    def times_ns(self):
        return [START_NS + second * 10**9 for second in self.seconds]

    def store(self, series, start=0, stop=None):
        with series.journal.transaction() as db:
            SampleStore(db).append({series.id: self.samples[start:stop]})
        series.recount()
        return series
