"""What the readers of clock servos' logs share."""

from dataclasses import replace

import polars as pl

from ...model.units import counted
from ..rows import Rows, at_lines, without_rows
from ..scaling import scale_for
from ..scan import by_pattern, scan
from ..source import Source


def read_offsets(
    source: Source, pattern: str, unit: str, others: str | None, **columns: pl.Expr
) -> Rows:
    """Read the offsets in the group `cell` of a pattern. Lines that match `others` are ignored."""
    scale = scale_for(source, unit)
    columns["value"] = scale.convert(pl.col("cell"))
    return scale.annotate(scan(source, [by_pattern(pattern)], columns, ignored=others), "phase")


def only_locked(rows: Rows, source: Source) -> Rows:
    """Return the rows with gaps in place of those that are not `locked`, and warn of those.

    A servo that never locks is one that was told only to measure, so its rows are all kept.
    """
    is_unlocked, table = ~rows.table["locked"], rows.table.drop("locked")
    if is_unlocked.all():
        source.warn("the servo never locks, so all its rows are read, as those of a free clock")
        return replace(rows, table=table)
    if len(lines := table["line"].filter(is_unlocked)):
        source.warn(
            f"{at_lines(lines)}: the servo is not locked in {counted(len(lines), 'row')}, "
            f"taken as {'a gap' if len(lines) == 1 else 'gaps'}"
        )
        table = without_rows(table, is_unlocked.to_numpy())
    return replace(rows, table=table, notes=("a servo's residual and no free clock",))
