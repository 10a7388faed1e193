"""Ways of reading the journal that only the API needs."""

from collections.abc import Sequence
from typing import Any

from .journal import Journal
from .samples.columns import Samples
from .series import Series, catalogue


def census(series: Series, slots: range) -> tuple[int, int]:
    """The samples in these slots, and the outliers on record among them."""
    return len(series.bulk(slots)), len(series.outlier_slots(slots.start - 1, slots.stop - 1))


def picked(series: Series, slots: range) -> Samples:
    samples = series.bulk(range(slots.start, slots.stop))
    return samples[(samples["slot"] - slots.start) % slots.step == 0]


def stored_after(journal: Journal, id_: int, count: int) -> Sequence[Any]:
    """Rows of id, channel, tag, slot, segment and value, in the order of their storing."""
    samples, _ = journal.samples(lambda store: store.since(id_, count))
    every_series = catalogue(journal)
    rows = samples[["id", "series", "tag_ns", "slot", "segment", "value"]].tolist()
    return [(id_, every_series[series][0], *rest) for id_, series, *rest in rows]
