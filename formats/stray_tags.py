"""Leaving out a file's rows whose dates have strayed, as by a garbled digit or a GPS rollover.

A row that is only out of order leaves no hole where it stands, so it is kept, and sorted later.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..model.mjd import DAY_NS
from .grid import Integers
from .rows import at_lines
from .source import Source

MOST_EMPTY_SLOTS = 10**8

_ROLLOVER_NS = 1024 * 7 * DAY_NS
_NEAR_STEPS, _FAR_STEPS = 10, 1000  # of the usual step between rows
_MOST_JUMPS = 50  # within one run of strays, which may have gaps of its own
_MOST_BACK_SHARE = 0.05  # of the steps: with more, the rows are in no order
_MOST_UNEXPLAINED = 0.1  # of a far jump, if another is to count as the return from it


def without_stray_tags(table: pl.DataFrame, is_consecutive: bool, source: Source) -> pl.DataFrame:
    """Return the table of dated rows with a gap in place of each stray, and warn of them.

    Where the file counts its slots itself, a tag is a stray only if it is over a day off.
    """
    tags_ns = table["time"].to_numpy()
    steps_ns = np.diff(tags_ns)
    if len(steps_ns) < 3 or (steps_ns.min() >= 0 and steps_ns.max() < DAY_NS):
        return table
    usual_ns = float(np.median(steps_ns))
    if usual_ns <= 0 or np.count_nonzero(steps_ns < 0) > max(_MOST_BACK_SHARE * len(steps_ns), 2):
        return table
    far_ns = max(_FAR_STEPS * usual_ns, 0.9 * DAY_NS)
    counts_slots = is_consecutive or (table["step"] > 0).any()
    least_ns = far_ns if counts_slots else _NEAR_STEPS * usual_ns
    is_stray = np.zeros(len(table), bool)
    for rows in _excursions(tags_ns, usual_ns, least_ns, far_ns):
        is_stray[rows] = True
    others = np.flatnonzero(~is_stray)
    for rows in _far_ends(tags_ns[others], usual_ns, far_ns):
        is_stray[others[rows]] = True
    if not is_stray.any():
        return table
    source.warn(
        f"{at_lines(table['line'].filter(is_stray))}: the tag is off the time line; left out"
    )
    return _without(table, is_stray)


def _excursions(
    tags_ns: Integers, usual_ns: float, least_ns: float, far_ns: float
) -> Iterator[slice]:
    """Yield each run of rows whose tags jump away and back, and whose neighbours leave it room."""
    steps_ns = np.diff(tags_ns)
    jumps = np.flatnonzero(np.abs(steps_ns - usual_ns) > least_ns)  # each is the row before one
    backs = np.flatnonzero(steps_ns[jumps] < 0)
    near_a_back = np.unique(backs[:, None] - np.arange(_MOST_JUMPS))
    done = 0
    for index in near_a_back[near_a_back >= 0].tolist():
        if (before := int(jumps[index])) < done:
            continue
        afters, jump_ns = jumps[index + 1 :][:_MOST_JUMPS] + 1, abs(int(steps_ns[before]))
        spare_ns = tags_ns[afters] - tags_ns[before] - (afters - before) * usual_ns
        slack_ns = usual_ns * (0.5 + 0.001 * (afters - before))
        gaps_ns = _MOST_UNEXPLAINED * jump_ns if jump_ns > far_ns else 0
        for after in afters[(-slack_ns < spare_ns) & (spare_ns < slack_ns + gaps_ns)][:1].tolist():
            inner_ns = tags_ns[before + 1 : after]
            if ((inner_ns < tags_ns[before]) | (inner_ns > tags_ns[after])).all():
                yield slice(before + 1, after)
                done = after


def _far_ends(tags_ns: Integers, usual_ns: float, far_ns: float) -> Iterator[slice]:
    """Yield the rows at either end that are too far from the rest to belong to the record.

    They are the shorter side of a rollover or of a gap that no record may have, or a lone row.
    """
    sizes_ns = np.abs(np.diff(tags_ns))
    for before in np.flatnonzero(sizes_ns > far_ns).tolist():
        size_ns, is_early = int(sizes_ns[before]), before + 1 < len(tags_ns) / 2
        is_rollover = abs(size_ns - _ROLLOVER_NS) < DAY_NS
        is_lone = before in (0, len(sizes_ns) - 1) and size_ns > np.ptp(tags_ns[1:-1])
        if is_rollover or is_lone or size_ns > MOST_EMPTY_SLOTS * usual_ns:
            yield slice(before + 1) if is_early else slice(before + 1, None)


def _without(table: pl.DataFrame, is_stray: NDArray[np.bool_]) -> pl.DataFrame:
    """Return the other rows. One that follows strays has its tag to go by, and their breaks."""
    kept = np.flatnonzero(~is_stray)
    skipped = np.diff(np.cumsum(table["skipped"].to_numpy() + 1)[kept], prepend=0) - 1
    breaks = np.diff(np.cumsum(table["breaks"].to_numpy())[kept], prepend=0) > 0
    follows_strays = np.diff(kept, prepend=-1) > 1
    return table.filter(~is_stray).with_columns(
        step=pl.when(pl.Series(follows_strays)).then(0).otherwise("step"),
        skipped=pl.Series(skipped, dtype=pl.Int32),
        breaks=breaks,
    )
