"""Reading through the journal, slowly and for ever, so that damage to old rows is found."""

import random

from ..journal import Journal
from .damage import check_all_but_samples, check_samples, check_unsuspected

_AT_ONCE = 2000
_EVERY_S = 2.0
_ALL_ELSE_EVERY_STEPS = 1800


class Patrol:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._after_id: int | None = None
        self._steps = 0

    def step(self) -> float:
        journal = self._journal
        journal.see_to_damage()
        if self._after_id is None:  # so that restarts do not keep it to the oldest
            self._after_id = random.randint(0, journal.newest_sample_id())
        with journal.reading() as db:
            check_unsuspected(journal.path.parent)
            if self._steps % _ALL_ELSE_EVERY_STEPS == 1:
                check_all_but_samples(db)
            self._after_id = check_samples(db, self._after_id, _AT_ONCE) or 0
        self._steps += 1
        return _EVERY_S

    def close(self) -> None:
        pass
