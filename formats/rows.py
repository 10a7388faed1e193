"""The result of a format's reader, and helpers that name lines in messages."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice

import polars as pl

from ..model.measurement import Kind, Reduction

COLUMNS = {
    "step": pl.lit(0, pl.Int64),  # slots since the row before, where the file states that
    "skipped": pl.lit(0, pl.Int32),  # stray rows just before
    "breaks": pl.lit(False),  # whether a new segment begins at this row
    "flags": pl.lit(0, pl.UInt8),
}
"""The optional columns beside `line`, `value` and `time`, each with its default."""

SETTINGS = {"kind": "kind", "tau0": "tau0_s", "gate": "gate_s", "reduction": "reduction"}
"""The field of `Rows` for each setting, by the word that a file uses for it."""

_MOST_LISTED = 5


@dataclass
class Rows:
    """The rows of a file, before they have slots, and what the file says about them."""

    table: pl.DataFrame  # `value` is NaN for a gap; `time` is in ns, if the rows have tags
    format: str = ""  # its name in the table of formats, which `read_files` fills in
    unit: str = ""  # as read; the values are already seconds or fractional
    clock: str = ""
    times: str = ""  # how the file writes its times, for the description
    dated: bool = False  # `time` counts from 1970
    local: bool = False  # the times are dates that name no zone
    maybe_local: bool = False  # `time` is UTC, unless the user gives a zone
    behind_tai_s: int | None = None  # for a time scale without leap seconds
    counted: bool = False  # `time` is the number of the sample
    consecutive: bool = False  # each slot has a row
    kind: Kind | None = None
    tau0_s: float | None = None
    gate_s: float | None = None
    nominal_hz: float | None = None
    reduction: Reduction | None = None


def with_default_columns(table: pl.DataFrame) -> pl.DataFrame:
    """Return the table with each of `COLUMNS` that it lacks."""
    return table.with_columns(**{name: to for name, to in COLUMNS.items() if name not in table})


def listed(things: Collection[object], most: int = _MOST_LISTED) -> str:
    """Return the first `most` things as a list in words, such as "1, 2 and 7 more"."""
    shown = ", ".join(map(str, islice(things, most)))
    return f"{shown} and {len(things) - most} more" if len(things) > most else shown


def at_lines(numbers: Collection[int]) -> str:
    """Return words such as "line 4" or "lines 4, 9"."""
    return f"{'lines' if len(numbers) > 1 else 'line'} {listed(numbers)}"
