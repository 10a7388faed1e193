"""A record of the past into a channel: all of it, or nothing."""

from collections.abc import Callable

import numpy as np

from ..analysis.compiled import Array
from ..analysis.outliers import CONTEXT, screen_all
from ..analysis.summary import scale_warnings
from ..formats.record import FileRecord
from ..model.errors import TauwatchError
from ..model.measurement import Measurement
from ..model.mjd import FUTURE_NS, SECOND_NS, mjd_of
from ..storage import backfill
from ..storage.backfill import Backfill
from ..storage.series import Series

_LARGEST_PHASE_S = 1e5


def rows_for(record: FileRecord, wanted: Measurement, start_ns: int | None, now_ns: int) -> Array:
    """The record's samples, if they can be samples of a channel that measures this."""
    found, rows = record.measurement, record.samples.copy()
    for what, theirs, ours in [
        ("kind", found.kind, wanted.kind),
        ("tau0", f"{found.tau0_s:.9g} s", f"{wanted.tau0_s:.9g} s"),
        ("gate", f"{found.tau_unit_s:.9g} s", f"{wanted.tau_unit_s:.9g} s"),
        ("reduction", _averaging(found), _averaging(wanted)),
    ]:
        if theirs != ours and (what != "reduction" or found.reduction):
            cure = "; `tauwatch convert` can change that" * (what in ("kind", "tau0"))
            raise TauwatchError(f"the file's {what} is {theirs}, and the channel's {ours}{cure}")
    if record.tagged and start_ns is not None:
        raise TauwatchError("the file has its own dates: leave --start out")
    if not record.tagged:
        if start_ns is None:
            raise TauwatchError("the file has no dates: give that of its first row with --start")
        elapsed_ns = np.rint((rows["slot"] - 1) * (found.tau0_s * SECOND_NS))
        if elapsed_ns[-1] > now_ns + FUTURE_NS - start_ns:
            raise TauwatchError("from that --start, the file would end in the future")
        rows["tag_ns"] = start_ns + elapsed_ns.astype(np.int64)
    if (last_ns := int(rows["tag_ns"].max())) > now_ns + FUTURE_NS:
        raise TauwatchError(f"the file goes on to MJD {mjd_of(last_ns):.5f}, which is yet to come")
    if doubt := next(scale_warnings(float(np.median(rows["value"])), found), None):
        raise TauwatchError(doubt)
    if found.kind == "phase" and (size_s := np.median(np.abs(rows["value"]))) > _LARGEST_PHASE_S:
        raise TauwatchError(f"a phase of {size_s:.3g} s is no clock's: check its kind and --unit")
    if found.nominal_hz and wanted.nominal_hz and found.nominal_hz != wanted.nominal_hz:
        raise TauwatchError(f"the channel's nominal is {wanted.nominal_hz:.12g} Hz: drop --nominal")
    # No two samples of a channel share a tag, but coarse ones in a file can.
    order = np.arange(len(rows))
    rows["tag_ns"] = np.maximum.accumulate(rows["tag_ns"] - order) + order
    return rows


def import_rows(
    series: Series,
    rows: Array,
    progress: Callable[[float], None] = lambda _: None,
) -> Backfill:
    with series.journal.transaction() as db:
        found = backfill.plan(series, rows)
        if len(new := found.new) == 0:
            return found
        # They are judged here, so that the service need not read them all to do it.
        judged_slot, last_slot = series.judged_slot(), int(new["slot"][-1])
        first_slot = min(judged_slot + 1, int(new["slot"][0]))
        stored = [
            series.ending_at(first_slot - 1, CONTEXT),
            series.bulk(range(first_slot, last_slot)),
            series.after(last_slot, CONTEXT),
        ]
        merged = np.concatenate([*stored, new])
        merged = merged[order := np.argsort(merged["slot"], kind="stable")]
        unjudged = (order >= len(merged) - len(new)) | (merged["slot"] > judged_slot)
        unjudged &= merged["slot"] <= last_slot
        outliers, events = screen_all(merged, series.measurement)
        wanted = np.isin([event.tag_ns for event in events], merged["tag_ns"][unjudged])
        events = [event for event, is_wanted in zip(events, wanted, strict=True) if is_wanted]
        backfill.store(db, series, new, progress)
        series.add_verdicts(db, last_slot, merged["slot"][outliers & unjudged].tolist(), events)
    return found


def _averaging(measurement: Measurement) -> str:
    averaged = measurement.kind == "phase" and measurement.reduction == "average"
    return "average" if averaged else "none"
