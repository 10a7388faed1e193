"""What each format's reader gives: the rows as the file has them, and what it says of them."""

from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from ..model.measurement import Kind, Reduction

COLUMNS = {
    "step": pl.lit(0, pl.Int64),  # slots since the row before, where the file states that
    "skipped": pl.lit(0, pl.Int32),  # stray rows just before
    "breaks": pl.lit(False),  # from the row before
    "flags": pl.lit(0, pl.UInt8),
}
"""What a table can have beside `line`, `value` and `time`, and what it means if it has not."""

SETTINGS = {"kind": "kind", "tau0": "tau0_s", "gate": "gate_s", "reduction": "reduction"}
"""By the word that a file uses, the field of `Rows`."""

_LISTED = 5


@dataclass
class Rows:
    table: pl.DataFrame  # `value` is NaN for a gap; `time` is in ns, if the rows have tags
    format: str = ""  # its name in the table of formats, which `read_files` fills in
    unit: str = ""  # as read; the values are already seconds or fractional
    clock: str = ""
    times: str = ""  # how they are spelled
    dated: bool = False  # `time` counts from 1970
    local: bool = False  # and names no zone
    maybe_local: bool = False  # `time` is UTC, unless the user gives a zone
    behind_tai_s: int | None = None  # for a time scale without leap seconds
    counted: bool = False  # `time` is the number of the sample
    consecutive: bool = False  # each slot has a row
    kind: Kind | None = None
    tau0_s: float | None = None
    gate_s: float | None = None
    nominal_hz: float | None = None
    reduction: Reduction | None = None


def completed(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(**{name: to for name, to in COLUMNS.items() if name not in table})


def listed(things: Collection[object], most: int = _LISTED) -> str:
    shown = ", ".join(str(thing) for thing, _ in zip(things, range(most), strict=False))
    return shown + f" and {len(things) - most} more" * (len(things) > most)


def at_lines(numbers: Collection[int]) -> str:
    return f"line{'s' * (len(numbers) > 1)} {listed(numbers)}"
