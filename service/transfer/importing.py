"""Importing a past record into a channel. Either all of it is stored, or nothing."""

import sqlite3
from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ...analysis.compiled import Array
from ...analysis.detection.edges import SampleArray
from ...analysis.detection.holes import HoleDetector
from ...analysis.detection.outliers import CONTEXT, detect_all
from ...formats.record import FileRecord
from ...model.errors import TauwatchError
from ...model.events import NO_SIZES, Event, JumpSizes
from ...model.measurement import Measurement, scale_warnings
from ...model.mjd import FUTURE_NS, MJD_STEP_NS, SECOND_NS, mjd_of
from ...model.samples import SAMPLE_COLUMNS, SET_ASIDE
from ...storage import backfill
from ...storage.annotations import Annotations
from ...storage.backfill import Backfill
from ...storage.samples.columns import joined
from ...storage.series import Series

_LARGEST_PHASE_S = 1e5
_AT_ONCE = 2**16  # samples


def rows_for(record: FileRecord, wanted: Measurement, start_ns: int | None, now_ns: int) -> Array:
    """Return the record's samples with their tags set, or raise if they do not suit the channel.

    The array is the record's own, and is changed in place.
    """
    found, rows = record.measurement, record.samples
    for what, theirs, ours in [
        ("kind", found.kind, wanted.kind),
        ("unit", repr(found.unit), repr(wanted.unit)),
        ("tau0", f"{found.tau0_s:.9g} s", f"{wanted.tau0_s:.9g} s"),
        ("gate", f"{found.tau_unit_s:.9g} s", f"{wanted.tau_unit_s:.9g} s"),
        ("reduction", _averaging(found), _averaging(wanted)),
    ]:
        if theirs != ours and (what != "reduction" or found.reduction):
            advice = "; `tauwatch convert` can change that" if what in ("kind", "tau0") else ""
            if "auxiliary" in (found.kind, wanted.kind):
                advice = "; if they are the same, give that as --unit" if what == "unit" else ""
            raise TauwatchError(f"the file's {what} is {theirs}, and the channel's {ours}{advice}")
    if record.tagged and start_ns is not None:
        raise TauwatchError("the file has its own dates: leave --start out")
    if not record.tagged:
        if start_ns is None:
            raise TauwatchError("the file has no dates: give that of its first row with --start")
        elapsed_ns = np.rint((rows["slot"] - 1) * (found.tau0_s * SECOND_NS))
        start_ns += round(record.skipped_s * SECOND_NS)
        if elapsed_ns[-1] > now_ns + FUTURE_NS - start_ns:
            raise TauwatchError("from that --start, the file would end in the future")
        rows["tag_ns"] = start_ns + elapsed_ns.astype(np.int64)
    if (last_ns := int(rows["tag_ns"].max())) > now_ns + FUTURE_NS:
        raise TauwatchError(f"the file goes on to MJD {mjd_of(last_ns):.5f}, which is yet to come")
    values = rows["value"][:: 1 + len(rows) // _AT_ONCE]
    if doubt := next(scale_warnings(float(np.median(values)), found), None):
        raise TauwatchError(doubt)
    if found.kind == "phase" and (size_s := np.median(np.abs(values))) > _LARGEST_PHASE_S:
        raise TauwatchError(f"a phase of {size_s:.3g} s is no clock's: check its kind and --unit")
    if found.nominal_hz and wanted.nominal_hz and found.nominal_hz != wanted.nominal_hz:
        raise TauwatchError(f"the channel's nominal is {wanted.nominal_hz:.12g} Hz: drop --nominal")
    # No two samples of a channel share a tag, but coarse ones in a file can.
    if (rows["tag_ns"][1:] <= rows["tag_ns"][:-1]).any():
        order = np.arange(len(rows))
        rows["tag_ns"] = np.maximum.accumulate(rows["tag_ns"] - order) + order
    return rows


def import_rows(
    series: Series,
    rows: Array,
    progress: Callable[[float], None] = lambda _: None,
    sizes: JumpSizes = NO_SIZES,
) -> Backfill:
    """Store the rows that are new to the series, in one transaction. It changes `rows`.

    Rows that are flagged as excluded are stored too, under a new exclusion.
    """
    excluded_runs = _excluded_runs(rows)
    rows["flags"] &= ~SET_ASIDE
    with series.journal.transaction() as db, ThreadPoolExecutor(1) as thread:
        found = backfill.plan(series, rows)
        if len(found.new):
            verdicts = thread.submit(_find_outliers_and_steps, series, found.new, sizes)
            backfill.store(db, series, found.new, progress)
            series.add_verdicts(db, int(found.new["slot"][-1]), *verdicts.result())
            for run in excluded_runs:
                first, stop = found.new["tag_ns"].searchsorted(run.span_ns)
                if first < stop:  # or else a second import would add it again
                    _add_exclusion(db, series, run)
    return found


class _ExcludedRun(NamedTuple):
    """Rows in a row that a file flags as excluded."""

    span_ns: tuple[int, int]
    is_continuous: bool  # the file has no break from the row before them to the row after


def _excluded_runs(rows: Array) -> list[_ExcludedRun]:
    is_excluded = rows["flags"] & SET_ASIDE > 0
    edges = np.flatnonzero(np.diff(is_excluded, prepend=False, append=False))
    runs, tags_ns, segments = [], rows["tag_ns"], rows["segment"]
    for first, stop in edges.reshape(-1, 2).tolist():
        span_ns = int(tags_ns[first]) - MJD_STEP_NS, int(tags_ns[stop - 1]) + MJD_STEP_NS
        is_inside = first > 0 and stop < len(rows)
        runs.append(_ExcludedRun(span_ns, is_inside and segments[first - 1] == segments[stop]))
    return runs


def _add_exclusion(db: sqlite3.Connection, series: Series, run: _ExcludedRun) -> None:
    annotations, why = Annotations(series.journal), "flagged as excluded in the imported file"
    annotations.add("exclusion", series.channel, *run.span_ns, why, within=db)
    if run.is_continuous:
        annotations.add("join", series.channel, *run.span_ns, why, within=db)


def _find_outliers_and_steps(
    series: Series, new: Array, sizes: JumpSizes
) -> tuple[list[int], list[Event]]:
    """Return the outliers' slots and the steps, in the new samples and unchecked earlier ones.

    This saves the service the work. The series is read as it was committed, and so without the
    new samples.
    """
    judged_slot, last_slot = series.judged_slot(), int(new["slot"][-1])
    slot, outlier_slots, steps = min(judged_slot, int(new["slot"][0]) - 1), [], []
    holes = HoleDetector(_WithNewSamples(series, new), series.measurement, slot, sizes)
    unchecked_ns: deque[Array] = deque(maxlen=2)  # a jump in a hole can show a chunk later
    while slot < last_slot:
        done = bisect_right(new["slot"], slot)
        earlier = [series.ending_at(slot, CONTEXT), new[:done][-CONTEXT:]]
        later = [series.after(slot, _AT_ONCE + CONTEXT), new[done:][: _AT_ONCE + CONTEXT]]
        samples = joined(earlier + later, SAMPLE_COLUMNS)
        start = sum(map(len, earlier))
        samples = samples[: start + _AT_ONCE + CONTEXT]
        slots = samples["slot"]
        stop_slot = min(int(slots[start:][:_AT_ONCE][-1]), last_slot)
        is_unchecked = (slots > judged_slot) | ~np.isin(slots, later[0]["slot"], assume_unique=True)
        is_unchecked &= (slot < slots) & (slots <= stop_slot)
        outliers, events = detect_all(samples, series.measurement, sizes)
        outlier_slots += slots[outliers & is_unchecked].tolist()
        steps += [e for e in events if is_unchecked[samples["tag_ns"] == e.tag_ns].any()]
        unchecked_ns.append(samples["tag_ns"][is_unchecked])
        in_holes = holes.detect(
            samples[start:], int(slots.searchsorted(stop_slot, "right")) - start
        )
        steps += [e for e in in_holes if any(e.tag_ns in tags_ns for tags_ns in unchecked_ns)]
        slot = stop_slot
    return outlier_slots, sorted(steps, key=lambda step: step.tag_ns)


class _WithNewSamples:
    """A `SampleSource` of a series as it will be once the new samples are stored."""

    def __init__(self, series: Series, new: Array) -> None:
        self._parts = series, SampleArray(new)

    def after(self, slot: int, count: int) -> Array:
        return joined((part.after(slot, count) for part in self._parts), SAMPLE_COLUMNS)[:count]

    def ending_at(self, slot: int, count: int) -> Array:
        found = joined((part.ending_at(slot, count) for part in self._parts), SAMPLE_COLUMNS)
        return found[-count:]


def _averaging(measurement: Measurement) -> str:
    averaged = measurement.kind == "phase" and measurement.reduction == "average"
    return "average" if averaged else "none"
