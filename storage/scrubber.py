"""Reading through the journal, slowly and for ever, so that damage to old rows is found."""

import random

from ..model.mjd import BEFORE_ALL
from .checksums import check_tables
from .journal import Journal
from .repair.files import check_unsuspected
from .samples.store import SampleStore

_EVERY_S = 5.0
_TABLES_EVERY_STEPS = 720


class Scrubber:
    """A task that checks some blocks of samples in each step, and the other tables hourly."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._waiting: list[int] = []  # the series of this round; the last is being checked
        self._slot = BEFORE_ALL
        self._steps = 0

    def step(self) -> float:
        self._journal.handle_damage()
        with self._journal.reading() as db:
            check_unsuspected(self._journal.path.parent)
            if self._steps % _TABLES_EVERY_STEPS == 1:
                check_tables(db, with_outliers=True)
            if not self._waiting:
                self._waiting = [id_ for (id_,) in db.execute("SELECT id FROM series")]
                random.Random().shuffle(self._waiting)  # or restarts would keep it to the first
            if self._waiting:
                next_slot = SampleStore(db).verify(self._waiting[-1], self._slot)
                self._slot = BEFORE_ALL if next_slot is None else next_slot
                if next_slot is None:
                    self._waiting.pop()
        self._steps += 1
        return _EVERY_S
