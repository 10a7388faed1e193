"""Leaving out a file's rows whose dates have strayed, as by a garbled digit or a GPS rollover.

A row that is only out of order leaves no hole where it stands, so it is kept, and sorted later.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..model.mjd import DAY_NS, MJD_OF_1970
from .grid import Integers
from .rows import at_lines, without_rows
from .source import Source

MOST_EMPTY_SLOTS = 10**8

_OFF_THE_LINE = "the tag is off the time line; left out"
_ROLLOVER_NS = 1024 * 7 * DAY_NS
_NEAR_STEPS, _FAR_STEPS = 2.5, 1000  # of the usual step between rows
_CLASH_STEPS = 0.75  # a row that fills a hole is a whole step from the others
_RATE_ERROR = 0.001  # of the usual step, as it is measured
_FEWEST_TRUE_SHARE = 0.1
_MOST_JUMPS = 50  # within one run of strays, which may have gaps of its own
_MOST_BACK_SHARE = 0.05  # of the steps: with more, the rows are in no order
_MOST_UNEXPLAINED = 0.1  # of a jump, if another is to count as the return from it
_FEWEST_ROWS, _END_ROWS, _MOST_FILLERS = 5, 100, 3
_FILLER_STEPS = 10  # of the usual step, for a row with a round MJD; ten times as many for another
_ROUND_MJD_NS = 100 * DAY_NS


class _Spacing(NamedTuple):
    """The usual step between rows, and the usual rise of a tag. Coarse tags rise more at once."""

    usual_ns: float
    rise_ns: float

    @classmethod
    def of(cls, steps_ns: Integers) -> Self:
        rise_ns = float(np.median(steps_ns[steps_ns > 0]))
        usual_ns = steps_ns.mean(where=(steps_ns >= 0) & (steps_ns < 1.5 * rise_ns))
        return cls(float(usual_ns), rise_ns)

    @property
    def far_ns(self) -> float:
        """A jump of about a day, or more if the rows are far apart."""
        return max(_FAR_STEPS * self.usual_ns, 0.9 * DAY_NS)


def without_stray_tags(table: pl.DataFrame, is_consecutive: bool, source: Source) -> pl.DataFrame:
    """Return the table of dated rows with a gap in place of each stray, and warn of them.

    Where the file counts its slots itself, a tag is a stray only if it is about a day off or more.
    """
    tags_ns = table["time"].to_numpy()
    steps_ns = np.diff(tags_ns)
    if len(steps_ns) < 3 or (steps_ns.min() >= 0 and steps_ns.max() < DAY_NS):
        return table
    backs = np.count_nonzero(steps_ns < 0)
    if backs > max(_MOST_BACK_SHARE * len(steps_ns), 2) or steps_ns.max() <= 0:
        return table
    spacing = _Spacing.of(steps_ns)
    counts_slots = is_consecutive or (table["step"] > 0).any()
    least_ns = spacing.far_ns if counts_slots else _NEAR_STEPS * spacing.rise_ns
    is_stray = np.zeros(len(table), bool)
    for rows in _excursions(tags_ns, spacing, least_ns):
        is_stray[rows] = True
    if _have_changed_places(tags_ns, is_stray):
        is_stray[:] = False
    others = np.flatnonzero(~is_stray)
    for rows in _far_ends(tags_ns[others], spacing):
        is_stray[others[rows]] = True
    if not is_stray.any():
        return table
    source.warn(f"{at_lines(table['line'].filter(is_stray))}: {_OFF_THE_LINE}")
    return without_rows(table, is_stray)


def without_fillers(table: pl.DataFrame, is_dated: bool, source: Source) -> pl.DataFrame:
    """Return the table without the rows at its ends that only extend its range, and warn of them.

    A program that interpolates in a table needs such rows.
    """
    if len(table) < _FEWEST_ROWS:
        return table
    before = _count_fillers(table.head(_END_ROWS), is_dated)
    after = _count_fillers(table.tail(_END_ROWS).reverse(), is_dated)
    if not 0 < before + after < len(table) / 2:
        return table
    lines = [*table["line"].head(before), *table["line"].tail(after)]
    source.warn(f"{at_lines(lines)}: {_OFF_THE_LINE}, as a filler row far beyond the data")
    return table.slice(before, len(table) - before - after)


def _count_fillers(end: pl.DataFrame, is_dated: bool) -> int:
    """Return how many rows are fillers, at the start of some rows that go from an end inwards.

    A filler is far from the data, and has a round MJD, or a value of zero or that of its neighbour.
    """
    tags_ns, values = end["time"].to_numpy(), end["value"].to_numpy()
    steps_ns = np.abs(np.diff(tags_ns))
    usual_ns = np.median(steps_ns)
    if usual_ns == 0 or ((end["step"] > 0) | end["breaks"]).any():  # it marks its own gaps
        return 0
    count = 0
    for row, step_ns in enumerate(steps_ns[:_MOST_FILLERS].tolist()):
        is_round = is_dated and (tags_ns[row] + MJD_OF_1970 * DAY_NS) % _ROUND_MJD_NS in (
            0,
            DAY_NS // 2,
        )
        is_made_up = values[row] in (0, values[row + 1])
        if not (is_round or is_made_up):
            break
        is_far = step_ns > (_FILLER_STEPS if is_round else 10 * _FILLER_STEPS) * usual_ns
        if is_far and (step_ns >= DAY_NS or not is_dated):
            count = row + 1
    return count


def _excursions(tags_ns: Integers, spacing: _Spacing, least_ns: float) -> Iterator[slice]:
    """Yield each run of rows whose tags jump away and back, and whose neighbours leave it room.

    If they leave more than that, it may only be out of order, unless it is far off or lands on
    other rows.
    """
    steps_ns, in_order_ns = np.diff(tags_ns), np.sort(tags_ns)
    jumps = np.flatnonzero(np.abs(steps_ns - spacing.usual_ns) > least_ns)  # the rows before them
    backs = np.flatnonzero(steps_ns[jumps] < 0)
    near_a_back = np.unique(backs[:, None] - np.arange(_MOST_JUMPS))
    done = 0
    for index in near_a_back[near_a_back >= 0].tolist():
        if (before := int(jumps[index])) < done:
            continue
        afters, jump_ns = jumps[index + 1 :][:_MOST_JUMPS] + 1, abs(int(steps_ns[before]))
        needed_ns = (afters - before) * spacing.usual_ns
        spare_ns = tags_ns[afters] - tags_ns[before] - needed_ns
        slack_ns = spacing.rise_ns - spacing.usual_ns / 2 + _RATE_ERROR * needed_ns
        reach_ns = round(_CLASH_STEPS * spacing.usual_ns)
        first, stop = in_order_ns.searchsorted(tags_ns[before + 1] + np.array([-1, 1]) * reach_ns)
        gaps_ns = _MOST_UNEXPLAINED * jump_ns if jump_ns > spacing.far_ns or stop > first + 1 else 0
        for after in afters[(-slack_ns < spare_ns) & (spare_ns < slack_ns + gaps_ns)][:1].tolist():
            inner_ns = tags_ns[before + 1 : after]
            if ((inner_ns < tags_ns[before]) | (inner_ns > tags_ns[after])).all():
                yield slice(before + 1, after)
                done = after


def _have_changed_places(tags_ns: Integers, is_stray: NDArray[np.bool_]) -> bool:
    """Return whether the strays' tags belong in each other's places, so that a sort mends them."""
    places = np.cumsum(~is_stray)[is_stray]
    return bool((np.sort(tags_ns[~is_stray].searchsorted(tags_ns[is_stray])) == places).all())


def _far_ends(tags_ns: Integers, spacing: _Spacing) -> Iterator[slice]:
    """Yield the rows at either end that are too far from the rest to belong to the record.

    They are a lone row, the shorter side of a gap that no record may have, or the side that has
    rolled over. That is the one with the earlier dates, unless it is nearly all of the rows.
    """
    steps_ns = np.diff(tags_ns)
    for before in np.flatnonzero(np.abs(steps_ns) > spacing.far_ns).tolist():
        size_ns, share_before = abs(int(steps_ns[before])), (before + 1) / len(tags_ns)
        is_first_side = share_before < 0.5
        is_rollover = abs(size_ns - _ROLLOVER_NS) < DAY_NS
        if is_rollover and _FEWEST_TRUE_SHARE < share_before < 1 - _FEWEST_TRUE_SHARE:
            is_first_side = steps_ns[before] > 0
        is_lone = before in (0, len(steps_ns) - 1) and size_ns > np.ptp(tags_ns[1:-1])
        if is_rollover or is_lone or size_ns > MOST_EMPTY_SLOTS * spacing.usual_ns:
            yield slice(before + 1) if is_first_side else slice(before + 1, None)
