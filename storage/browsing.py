"""Ways of reading the journal that only the API needs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.samples import SAMPLE_COLUMNS
from .journal import Journal
from .series import Series


def census(series: Series, slots: range) -> tuple[int, int]:
    """The samples in these slots, and the outliers on record among them."""
    where = "WHERE series = ?1 AND slot >= ?2 AND slot < ?3"
    query = f"SELECT (SELECT count(*) FROM samples {where}), count(*) FROM outliers {where}"
    return series.journal.rows(query, series.id, slots.start, slots.stop)[0]


def picked(series: Series, slots: range) -> NDArray[Any]:
    """The samples in slots that have a step, without reading those between."""
    query = (
        "WITH RECURSIVE wanted(at) AS (SELECT ?2 UNION ALL SELECT at + ?4 FROM wanted "
        f"WHERE at + ?4 < ?3) SELECT {', '.join(SAMPLE_COLUMNS.names or ())} "
        "FROM wanted CROSS JOIN samples ON series = ?1 AND slot = at"
    )
    pages = [slots[first : first + 20_000] for first in range(0, len(slots), 20_000)]
    found = (series.journal.rows(query, series.id, p.start, p.stop, p.step) for p in pages)
    return np.concatenate([np.array(rows, SAMPLE_COLUMNS) for rows in found])


def stored_after(journal: Journal, id_: int, count: int) -> Sequence[Any]:
    """Rows of id, channel, tag, slot, segment and value, in the order of their storing."""
    return journal.rows(
        "SELECT samples.id, channel, tag_ns, slot, segment, value "
        "FROM samples CROSS JOIN series ON series.id = samples.series "
        "WHERE samples.id > ? ORDER BY samples.id LIMIT ?",
        id_,
        count,
    )
