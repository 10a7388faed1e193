"""Fitting a record of the past in among a channel's stored samples."""

import sqlite3
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..model.mjd import AFTER_ALL, BEFORE_ALL, SECOND_NS
from ..model.samples import IMPORTED, SAMPLE_COLUMNS, TAG_MOVED
from .samples.columns import Samples, joined
from .samples.store import SampleStore
from .series import Series

_SEGMENTS_IN_REVISION = 10**9  # so that an import's segments are like no others
_AT_ONCE = 50_000


@dataclass(frozen=True)
class Backfill:
    """The outcome of fitting an import's rows in: the new samples, and counts of the others."""

    new: Samples  # with their slots and segments in the series
    same: int  # rows that are stored already
    different: int  # rows at whose time another value is stored
    crowded_out: int  # rows for which the stored samples leave no slot


def plan(series: Series, rows: Samples) -> Backfill:
    """Give the rows their slots and segments in the series, and return those that are new.

    `rows` are in order of slot and of tag. They are changed in place, since they can take most of
    the memory. Call this, and `store`, inside one transaction.
    """
    tau0_ns = series.measurement.tau0_s * SECOND_NS
    span_ns = int(rows["tag_ns"][0] - tau0_ns), int(rows["tag_ns"][-1] + tau0_ns)
    stored = _around(series, span_ns)
    by_tag = joined([stored], SAMPLE_COLUMNS, "tag_ns")
    is_taken, is_same = _matches(by_tag, rows, tau0_ns)
    for other in Series.all_of(series.journal, series.channel):
        if other.id != series.id:
            others = joined([other.read(other.slots_of(*span_ns))], SAMPLE_COLUMNS, "tag_ns")
            is_taken |= _matches(others, rows, tau0_ns)[0]
    segments = rows["segment"]
    np.cumsum(np.r_[False, segments[1:] != segments[:-1]], out=segments)
    segments += (series.revision() + 1) * _SEGMENTS_IN_REVISION

    def steps_to(place: int, neighbour: int, row: int) -> int | None:
        """Return the slots between two rows, if the neighbour is the stored sample at `place`."""
        if 0 <= neighbour < len(rows) and is_same[neighbour]:
            is_there = _nearest(by_tag, rows["tag_ns"][[neighbour]])[0] == place
            if is_there and segments[neighbour] == segments[row]:
                return abs(int(rows["slot"][neighbour] - rows["slot"][row]))
        return None

    is_new = ~is_taken
    for first, last, hole in _runs(rows["tag_ns"], is_new, by_tag["tag_ns"]):
        after = bisect_right(stored["slot"], by_tag["slot"][hole - 1]) if hole else 0
        left, right = stored[after - 1 : after], stored[after : after + 1]
        from_left, to_right = steps_to(hole - 1, first - 1, first), steps_to(hole, last + 1, last)
        if to_right and right["slot"].tolist() != [by_tag["slot"][hole]]:
            to_right = None
        run = rows[first : last + 1]
        _place(run, left, right, from_left, to_right, tau0_ns)
        lowest, highest = max([BEFORE_ALL, *left["slot"]]), min([AFTER_ALL, *right["slot"]])
        is_new[first : last + 1] &= (lowest < run["slot"]) & (run["slot"] < highest)
    new = joined([rows if is_new.all() else rows[is_new]], SAMPLE_COLUMNS)
    new["flags"] |= IMPORTED
    _avoid_strays_tags(series, new)
    same, taken = int(is_same.sum()), int(is_taken.sum())
    return Backfill(new, same, taken - same, len(rows) - taken - len(new))


def store(
    db: sqlite3.Connection, series: Series, new: Samples, progress: Callable[[float], None]
) -> None:
    """Store what `plan` found to be new."""
    for start in range(0, len(new), _AT_ONCE):
        progress(start / len(new))
        SampleStore(db).append({series.id: new[start : start + _AT_ONCE]})
    series.revise(db)


def _avoid_strays_tags(series: Series, new: Samples) -> None:
    """Move each new sample whose tag a stray has taken a nanosecond later, or it would be lost."""

    def taken_ns(store: SampleStore) -> Samples:
        return store.with_tags(series.id, new["tag_ns"])["tag_ns"]

    while len(new) and (is_taken := np.isin(new["tag_ns"], series.journal.samples(taken_ns))).any():
        new["tag_ns"][is_taken] += 1
        new["flags"][is_taken] |= TAG_MOVED


def _around(series: Series, span_ns: tuple[int, int]) -> Samples:
    """Return the samples that are tagged in the span, and on each side the next two."""
    earlier, later = series.slots_of(BEFORE_ALL, span_ns[0]), series.slots_of(span_ns[1], AFTER_ALL)
    ends = [*earlier[-1:], *later[:1], *(within := series.slots_of(*span_ns))[:1], *within[-1:]]
    if not ends:
        return np.zeros(0, SAMPLE_COLUMNS)
    beyond = [*series.ending_at(min(ends) - 1, 1)["slot"], *series.after(max(ends), 1)["slot"]]
    return series.read(range(min(ends + beyond), max(ends + beyond) + 1))


def _matches(stored: Samples, rows: Samples, tau0_ns: float) -> tuple[Samples, Samples]:
    """Return for each row whether a sample is within half a slot, and whether it has its value."""
    is_near, is_same = np.zeros((2, len(rows)), bool)
    if len(stored):
        nearest = _nearest(stored, rows["tag_ns"])
        is_near = np.abs(stored["tag_ns"][nearest] - rows["tag_ns"]) < tau0_ns / 2
        is_same = is_near & (stored["value"][nearest] == rows["value"])
    return is_near, is_same


def _nearest(stored: Samples, wanted_ns: Samples) -> Samples:
    """Return for each tag the index of the nearest of the samples, which are in order of tag."""
    tags_ns = stored["tag_ns"]
    later = np.searchsorted(tags_ns, wanted_ns).clip(0, len(stored) - 1)
    earlier = (later - 1).clip(0)
    is_earlier = np.abs(tags_ns[earlier] - wanted_ns) < np.abs(tags_ns[later] - wanted_ns)
    return np.where(is_earlier, earlier, later)


def _runs(tags_ns: Samples, is_new: Samples, stored_ns: Samples) -> Iterator[tuple[int, int, int]]:
    """Yield the first and the last new row in each hole, and the index of the sample after it."""
    stop = 0
    while stop < len(is_new) and is_new[first := stop + int(is_new[stop:].argmax())]:
        hole = bisect_left(stored_ns, tags_ns[first])
        stop = bisect_right(tags_ns, stored_ns[hole]) if hole < len(stored_ns) else len(tags_ns)
        yield first, stop - 1 - int(is_new[first:stop][::-1].argmax()), hole


def _place(
    run: Samples,
    left: Samples,
    right: Samples,
    from_left: int | None,
    to_right: int | None,
    tau0_ns: float,
) -> None:
    """Move a run of rows into the hole between two samples, either of which may be absent.

    Its phase is taken to go on from a sample only if the rows hold that sample too. `from_left` and
    `to_right` then give the slots between the two.
    """
    first, last, shifts = run[0], run[-1], []
    for tag_ns, slot in left[["tag_ns", "slot"]].tolist():
        steps = from_left or max(1, round((first["tag_ns"] - tag_ns) / tau0_ns))
        shifts.append(slot + steps - first["slot"])
    for tag_ns, slot in right[["tag_ns", "slot"]].tolist():
        steps = to_right or max(1, round((tag_ns - last["tag_ns"]) / tau0_ns))
        shifts.append(slot - steps - last["slot"])
    shift = shifts[-1 if to_right and not from_left else 0] if shifts else -first["slot"]
    run["slot"] += shift
    in_first, in_last = run["segment"] == first["segment"], run["segment"] == last["segment"]
    if to_right and shift == shifts[-1]:
        run["segment"][in_last] = right["segment"]
    if from_left:
        run["segment"][in_first] = left["segment"]
