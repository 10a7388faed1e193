"""Reading the samples on each side of a hole, and rows like them from the record before it.

A hole is a gap or a break. A run is a row of usable samples with no break and no long gap in it.
"""

from typing import Protocol

import numpy as np

from ...model.samples import OFF_SPACING, SAMPLE_COLUMNS, SET_ASIDE, SLOT_IN_DOUBT
from ..compiled import Array

LONGEST_STEP_SLOTS = 4  # within a run; across a longer gap, the clock may have drifted anywhere
SHORTEST_RUN = 8  # samples; fewer have no level that an outlier could not spoil
UNUSABLE = OFF_SPACING | SET_ASIDE | SLOT_IN_DOUBT

_SEARCH_PAGE, _SEARCH_PAGES = 4096, 64  # so a search for a run gives up after 3 days at 1 Hz
_SPARE_SAMPLES = 128  # are read with a row, in case it meets a hole
_LONGEST_SKIP_SLOTS = 1024  # reading fewer samples than these is cheaper than skipping them


class SampleSource(Protocol):
    """Samples that can be read by slot, such as a stored series."""

    def after(self, slot: int, count: int) -> Array:
        """Return the next `count` samples after this slot."""
        ...

    def ending_at(self, slot: int, count: int) -> Array:
        """Return the last `count` samples up to this slot."""
        ...


class SampleArray:
    """A `SampleSource` of samples that are in memory, in order of slot."""

    def __init__(self, samples: Array) -> None:
        self._samples = samples
        self._slots = np.ascontiguousarray(samples["slot"])  # or each search would copy them

    def after(self, slot: int, count: int) -> Array:
        return self._samples[self._slots.searchsorted(slot, "right") :][:count]

    def ending_at(self, slot: int, count: int) -> Array:
        stop = int(self._slots.searchsorted(slot, "right"))
        return self._samples[max(0, stop - count) : stop]


def continues_run(samples: Array, unusable_flags: int = UNUSABLE) -> Array:
    """Return for each sample whether it is in one run with the sample before it."""
    slots, segments = samples["slot"], samples["segment"]
    usable = samples["flags"] & unusable_flags == 0
    continues = np.zeros(len(samples), bool)
    continues[1:] = usable[1:] & usable[:-1] & (segments[1:] == segments[:-1])
    continues[1:] &= slots[1:] - slots[:-1] <= LONGEST_STEP_SLOTS
    return continues


def runs_in(samples: Array, shortest: int = SHORTEST_RUN) -> tuple[Array, Array]:
    """Return the index at which each run of `shortest` or more starts, and that where it stops."""
    bounds = np.append(np.flatnonzero(~continues_run(samples)), len(samples))
    long_enough = np.flatnonzero(bounds[1:] - bounds[:-1] >= shortest)
    return bounds[long_enough], bounds[long_enough + 1]


def edge_before(source: SampleSource, slot: int, count: int) -> Array:
    """Return up to `count` samples from the end of the last run up to this slot, or none."""
    for size in (count, *[_SEARCH_PAGE] * _SEARCH_PAGES):
        page = source.ending_at(slot, size)
        starts, stops = runs_in(page)
        if len(starts):
            page = source.ending_at(int(page["slot"][stops[-1] - 1]), count)
            return page[runs_in(page)[0][-1] :]
        if len(page) < size:
            break
        slot = int(page["slot"][SHORTEST_RUN - 2])  # a run can lie across two pages
    return np.zeros(0, SAMPLE_COLUMNS)


def edge_after(source: SampleSource, slot: int, count: int) -> Array:
    """Return up to `count` samples from the start of the first run from this slot on, or none."""
    for size in (count, *[_SEARCH_PAGE] * _SEARCH_PAGES):
        page = source.after(slot - 1, size)
        starts, _ = runs_in(page)
        if len(starts):
            page = source.after(int(page["slot"][starts[0]]) - 1, count)
            return page[: runs_in(page)[1][0]]
        if len(page) < size:
            break
        slot = int(page["slot"][1 - SHORTEST_RUN])
    return np.zeros(0, SAMPLE_COLUMNS)


def earlier_rows(source: SampleSource, last_slot: int, lag: int, rows: int, count: int) -> Array:
    """Return up to `rows` rows of `count` samples, about `lag` slots apart, the oldest first.

    Each lies within one run, and the last ends at `last_slot`. A row that would meet a hole is
    taken from just before it. However long the lag, little more than the rows is read.
    """
    ends = last_slot - lag * np.arange(rows)
    page_size = count + _SPARE_SAMPLES
    if lag <= _LONGEST_SKIP_SLOTS + page_size:
        samples = source.ending_at(last_slot, lag * rows + count)
    else:
        pages = [source.ending_at(last_slot, page_size)]
        for end in ends[1:].tolist():
            if len(pages[-1]) == page_size and end < pages[-1]["slot"][0]:
                pages.append(source.ending_at(end, page_size))
        samples = np.concatenate(pages[::-1])
    starts, stops = runs_in(samples, count)
    wanted = np.ascontiguousarray(samples["slot"]).searchsorted(ends, "right")
    run = (starts + count).searchsorted(wanted, "right") - 1
    row_stops = np.unique(np.minimum(wanted[run >= 0], stops[run[run >= 0]]))
    return samples.take(row_stops[:, None] + np.arange(-count, 0))
