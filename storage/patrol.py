"""Reading through the samples, slowly and for ever, so that damage to old ones is found."""

import random

from .damage import check_samples, check_unsuspected
from .journal import Journal

_AT_ONCE = 2000
_EVERY_S = 2.0


class Patrol:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._next_id: int | None = None

    def step(self) -> float:
        journal = self._journal
        journal.see_to_damage()
        if self._next_id is None:  # so that restarts do not keep it to the oldest
            self._next_id = random.randint(0, journal.value("SELECT max(id) FROM samples") or 0)
        first_id = journal.value("SELECT min(id) FROM samples WHERE id >= ?", self._next_id)
        with journal.reading() as db:
            check_unsuspected(journal.path.parent)
            if first_id is not None:
                check_samples(db, range(first_id, first_id + _AT_ONCE))
        self._next_id = 0 if first_id is None else first_id + _AT_ONCE
        return _EVERY_S

    def close(self) -> None:
        pass
