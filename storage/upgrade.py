"""Moving the samples of formats 1 to 3 into blocks, while the service runs."""

import logging
import shutil
import time

from ..model.errors import TauwatchError
from .journal import Journal
from .samples.store import SampleStore

log = logging.getLogger(__name__)

NEEDED_BYTES = 32 * 10**6  # for the write-ahead log; the blocks take the pages that the rows free

_AT_ONCE = 10_000  # samples; few, since a commit of new samples waits for each step
_DONE_S = 3600.0


class Upgrade:
    """A task that seals old samples, the newest first.

    Each step is one transaction, and the store reads both forms, so a kill at any moment is safe.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._has_begun = False

    def step(self) -> float:
        journal, began_s = self._journal, time.monotonic()
        samples = journal.samples(lambda store: store.newest_plain_rows(_AT_ONCE))
        if len(samples) == 0:
            if self._has_begun:
                log.info("the journal's upgrade is complete")
            self._has_begun = False
            return _DONE_S
        needs = f"upgrading the journal needs {NEEDED_BYTES / 1e6:.0f} MB free on its disk"
        if shutil.disk_usage(journal.path.parent).free < NEEDED_BYTES:
            raise TauwatchError(f"{needs}; it waits for that, and new samples are still stored")
        if not self._has_begun:
            log.info("%s, and goes on in the background", needs)
            self._has_begun = True
        with journal.transaction() as db:
            SampleStore(db).seal(samples)
        return min((time.monotonic() - began_s) / 2, 1.0)  # the other workers' turn
