"""The result of a format's reader, and helpers that name lines in messages."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..model.measurement import ChannelKind, Reduction
from ..model.samples import SET_ASIDE, SLOT_IN_DOUBT

COLUMNS = {
    "step": pl.lit(0, pl.Int64),  # slots since the row before, where the file states that
    "skipped": pl.lit(0, pl.Int32),  # stray rows just before
    "breaks": pl.lit(False),  # whether a new segment begins at this row
    "flags": pl.lit(0, pl.UInt16),
}
"""The optional columns beside `line`, `value` and `time`, each with its default."""

SETTINGS = {"kind": "kind", "tau0": "tau0_s", "gate": "gate_s", "reduction": "reduction"}
"""The field of `Rows` for each setting, by the word that a file uses for it."""

UNUSABLE = {SET_ASIDE: "excluded", SLOT_IN_DOUBT: "having a slot in doubt"}
"""The flags that make a row a gap, with their words in a warning."""

_MOST_LISTED = 5


@dataclass
class Rows:
    """The rows of a file, before they have slots, and what the file says about them."""

    table: pl.DataFrame  # `value` is NaN for a gap; `time` is in ns, if the rows have tags
    format: str = ""  # its name in the table of formats, which `read_files` fills in
    unit: str = ""  # as read; the values are already seconds or fractional
    unit_size: float = 1  # in seconds, in Hz or as a fraction
    clock: str = ""
    times: str = ""  # how the file writes its times, for the description
    dated: bool = False  # `time` counts from 1970
    local: bool = False  # the times are dates that name no zone
    maybe_local: bool = False  # `time` is UTC, unless the user gives a zone
    behind_tai_s: int | None = None  # for a time scale without leap seconds
    counted: bool = False  # `time` is the number of the sample
    consecutive: bool = False  # each slot has a row
    kind: ChannelKind | None = None
    tau0_s: float | None = None
    gate_s: float | None = None
    nominal_hz: float | None = None
    carrier_hz: float | None = None  # of phase that the file has in cycles or as an angle
    reduction: Reduction | None = None
    value_column: int = 0  # from 1, in a table whose rows `--where` can pick
    skipped_s: float = 0  # from the file's first row to the first that `--from` kept
    notes: tuple[str, ...] = ()  # more facts for the description


class Readings(NamedTuple):
    """The rows that are no gaps, of a table whose rows have their slots."""

    rows: NDArray[np.intp]  # their places in the table
    values: NDArray[np.float64]
    slots: NDArray[np.int64]
    joined: NDArray[np.bool_]  # for each but the last: whether the next is in the same segment

    @classmethod
    def of(cls, table: pl.DataFrame) -> "Readings":
        values = table["value"].to_numpy()
        rows = np.flatnonzero(~np.isnan(values) & (table["flags"].to_numpy() & sum(UNUSABLE) == 0))
        segments = table["breaks"].to_numpy().cumsum(dtype=np.int32)[rows]
        slots = table["step"].to_numpy().cumsum()[rows]
        return cls(rows, values[rows], slots, segments[1:] == segments[:-1])

    def only(self, is_kept: NDArray[np.bool_]) -> "Readings":
        segments = np.cumsum(np.r_[False, ~self.joined])[is_kept]
        rows, values, slots = self.rows[is_kept], self.values[is_kept], self.slots[is_kept]
        return Readings(rows, values, slots, segments[1:] == segments[:-1])


def with_default_columns(table: pl.DataFrame) -> pl.DataFrame:
    """Return the table with each of `COLUMNS` that it lacks."""
    return table.with_columns(**{name: to for name, to in COLUMNS.items() if name not in table})


def without_rows(table: pl.DataFrame, is_left_out: NDArray[np.bool_]) -> pl.DataFrame:
    """Return the table with gaps in place of some tagged rows.

    The row after them has its tag to go by, and takes over their breaks.
    """
    table, kept = with_default_columns(table), np.flatnonzero(~is_left_out)
    skipped = np.diff(np.cumsum(table["skipped"].to_numpy() + 1)[kept], prepend=0) - 1
    breaks = np.diff(np.cumsum(table["breaks"].to_numpy())[kept], prepend=0) > 0
    follows_gap = np.diff(kept, prepend=-1) > 1
    return table.filter(~is_left_out).with_columns(
        step=pl.when(pl.Series(follows_gap)).then(0).otherwise("step"),
        skipped=pl.Series(skipped, dtype=pl.Int32),
        breaks=breaks,
    )


def listed(things: Collection[object], most: int = _MOST_LISTED) -> str:
    """Return the first `most` things as a list in words, such as "1, 2 and 7 more"."""
    shown = ", ".join(map(str, islice(things, most)))
    return f"{shown} and {len(things) - most} more" if len(things) > most else shown


def at_lines(numbers: Collection[int]) -> str:
    """Return words such as "line 4" or "lines 4, 9"."""
    return f"{'lines' if len(numbers) > 1 else 'line'} {listed(numbers)}"
