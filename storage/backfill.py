"""Fitting a record of the past in among a channel's stored samples."""

import sqlite3
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.mjd import AFTER_ALL, BEFORE_ALL, SECOND_NS
from ..model.samples import IMPORTED, SAMPLE_COLUMNS
from .samples.store import SampleStore
from .series import Series

Samples = NDArray[Any]

_SEGMENTS_IN_REVISION = 10**9  # so that an import's segments are like no others
_AT_ONCE = 50_000


@dataclass(frozen=True)
class Backfill:
    new: Samples  # with their slots and segments in the series
    same: int  # rows that are stored already
    different: int  # rows at whose time another value is stored
    crowded_out: int  # rows for which the stored samples leave no slot


def plan(series: Series, rows: Samples) -> Backfill:
    """`rows` are in order of slot and of tag. Call it, and `store`, inside one transaction.

    A row's phase is taken to go on from a stored sample's only if the rows hold that sample too.
    """
    tau0_ns = series.measurement.tau0_s * SECOND_NS
    span_ns = int(rows["tag_ns"][0] - tau0_ns), int(rows["tag_ns"][-1] + tau0_ns)
    taken = np.zeros(len(rows), bool)
    for other in Series.all_of(series.journal, series.channel):
        if other.id != series.id:
            taken |= _nearest(_by_tag(other.bulk(other.slots_of(*span_ns))), rows, tau0_ns)[1]
    stored = _by_tag(_around(series, span_ns))
    nearest, known = _nearest(stored, rows, tau0_ns)
    same = np.zeros(len(rows), bool)
    same[known] = stored["value"][nearest[known]] == rows["value"][known]
    fresh = np.flatnonzero(~(known | taken))
    holes = np.searchsorted(stored["tag_ns"], rows["tag_ns"][fresh])

    def follows(row: int, neighbour: int, place: int) -> bool:
        return bool(
            0 <= neighbour < len(rows)
            and same[neighbour]
            and nearest[neighbour] == place
            and rows["segment"][neighbour] == rows["segment"][row]
        )

    in_order, placed = np.sort(stored, order="slot"), [np.zeros(0, SAMPLE_COLUMNS)]
    own_segments = np.cumsum(np.diff(rows["segment"], prepend=rows["segment"][0]) != 0)
    own_segments += (series.revision() + 1) * _SEGMENTS_IN_REVISION
    for start, stop in pairwise([*np.flatnonzero(np.diff(holes, prepend=-1)), len(fresh)]):
        run, hole = rows[fresh[start:stop]], int(holes[start])
        first, last = int(fresh[start]), int(fresh[stop - 1])
        after = np.searchsorted(in_order["slot"], stored["slot"][hole - 1], "right") if hole else 0
        left, right = in_order[after - 1 : after], in_order[after : after + 1]
        steps = np.rint(np.diff(np.r_[left["tag_ns"], run["tag_ns"][0]]) / tau0_ns).clip(1)
        back = np.rint(np.diff(np.r_[run["tag_ns"][-1], right["tag_ns"]]) / tau0_ns).clip(1)
        if from_left := follows(first, first - 1, hole - 1):
            steps = np.diff(rows["slot"][first - 1 : first + 1])
        if to_right := follows(last, last + 1, hole) and right["slot"] == stored["slot"][hole]:
            back = np.diff(rows["slot"][last : last + 2])
        shifts = [  # that put it after the sample on its left, and before that on its right
            *(left["slot"] + steps.astype(int) - run["slot"][0]),
            *(right["slot"] - back.astype(int) - run["slot"][-1]),
        ] or [-run["slot"][0]]
        shift = shifts[-1] if to_right and not from_left else shifts[0]
        run["slot"] += shift
        run["segment"] = segments = own_segments[fresh[start:stop]]
        if to_right and shift == shifts[-1]:
            run["segment"][segments == segments[-1]] = right["segment"]
        if from_left:
            run["segment"][segments == segments[0]] = left["segment"]
        lowest, highest = max([BEFORE_ALL, *left["slot"]]), min([AFTER_ALL, *right["slot"]])
        placed.append(run[(lowest < run["slot"]) & (run["slot"] < highest)])
    new = np.sort(np.concatenate(placed), order="slot", kind="stable")
    new["flags"] |= IMPORTED
    clashes = int(np.count_nonzero((known | taken) & ~same))
    return Backfill(new, int(same.sum()), clashes, len(fresh) - len(new))


def store(
    db: sqlite3.Connection, series: Series, new: Samples, progress: Callable[[float], None]
) -> None:
    for start in range(0, len(new), _AT_ONCE):
        progress(start / len(new))
        SampleStore(db).append({series.id: new[start : start + _AT_ONCE]})
    series.revise(db)


def _around(series: Series, span_ns: tuple[int, int]) -> Samples:
    """Those tagged in the span, and on each side the next two."""
    earlier, later = series.slots_of(BEFORE_ALL, span_ns[0]), series.slots_of(span_ns[1], AFTER_ALL)
    ends = [*earlier[-1:], *later[:1], *(within := series.slots_of(*span_ns))[:1], *within[-1:]]
    if not ends:
        return series.bulk(range(0))
    beyond = series.ending_at(min(ends) - 1, 1), series.after(max(ends), 1)
    return np.concatenate([beyond[0], series.bulk(range(min(ends), max(ends) + 1)), beyond[1]])


def _by_tag(samples: Samples) -> Samples:
    return samples[np.argsort(samples["tag_ns"], kind="stable")]


def _nearest(stored: Samples, rows: Samples, tau0_ns: float) -> tuple[Samples, Samples]:
    """For each row, the index of the nearest sample, and whether that is within half a slot."""
    tags_ns, wanted_ns = stored["tag_ns"], rows["tag_ns"]
    if len(stored) == 0:
        return np.zeros(len(rows), int), np.zeros(len(rows), bool)
    later = np.searchsorted(tags_ns, wanted_ns).clip(0, len(stored) - 1)
    earlier = (later - 1).clip(0)
    is_earlier = np.abs(tags_ns[earlier] - wanted_ns) < np.abs(tags_ns[later] - wanted_ns)
    nearest = np.where(is_earlier, earlier, later)
    return nearest, np.abs(tags_ns[nearest] - wanted_ns) < tau0_ns / 2
