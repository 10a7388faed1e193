"""Pairing the samples of several records by their times, for the cornered hat."""

from collections.abc import Sequence

import numpy as np

from ...model.errors import TauwatchError
from ...model.mjd import SECOND_NS
from ...model.record import RecordContents
from ..compiled import Array


def aligned(records: Sequence[RecordContents]) -> tuple[Array, Array]:
    """Return each record's values on the slots of the first, and where any record breaks."""
    first = records[0]
    measurements = [record.measurement for record in records]
    if len({(m.kind, m.tau0_s, m.tau_unit_s) for m in measurements}) > 1:
        raise TauwatchError("the records must agree in kind, tau0 and gate")
    by_tag = all(record.tagged for record in records)
    if not by_tag and (any(r.tagged for r in records) or len({r.last_slot for r in records}) > 1):
        raise TauwatchError("the records must all have MJDs, or else the same number of rows")
    key, reach = ("tag_ns", first.measurement.tau0_s * SECOND_NS / 2) if by_tag else ("slot", 0.5)
    slots = first.samples["slot"] - first.samples["slot"][0]
    values, breaks = np.full((len(records), slots[-1] + 1), np.nan), np.zeros(slots[-1] + 1, bool)
    for row, record in zip(values, records, strict=True):
        times, wanted = record.samples[key], first.samples[key]
        nearest = np.searchsorted(times[:-1] + np.diff(times) // 2, wanted)
        found = np.abs(times[nearest] - wanted) < reach
        matched, at = record.samples[nearest[found]], slots[found]
        row[at] = matched["value"]
        # Where two logs slip against each other, their samples are no longer evenly paired.
        slipped = np.diff(matched["slot"]) != np.diff(at)
        breaks[at[1:]] |= slipped | (np.diff(matched["segment"]) != 0)
    if np.isnan(values.sum(axis=0)).all():
        raise TauwatchError("the records have no epoch in common")
    return values, breaks
