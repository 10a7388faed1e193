"""Joining the rows of several files into one table."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import polars as pl

from ..model.errors import TauwatchError
from .protocol import load_reader
from .rows import SETTINGS, Rows, at_lines, listed

DescribeLines = Callable[[pl.Series], str]
"""A function that names, for a message, the files and lines with these values of `line`."""

LINES_PER_FILE = 2**32  # so that a row's `line` also says which file it is in


def describe_lines(names: list[str], lines: pl.Series) -> str:
    """Name the files and lines that these values of the column `line` stand for."""
    if len(names) == 1:
        return at_lines(lines)
    files, lines = lines // LINES_PER_FILE, lines % LINES_PER_FILE
    found = files.unique(maintain_order=True)
    return listed([f"{names[n]} {at_lines(lines.filter(files == n))}" for n in found], 3)


def join_files(parts: list[Rows], names: list[str], warnings: list[str]) -> Rows:
    """Join the files' rows: in order of time if they have dates, and otherwise as given."""
    first, stated = parts[0], _shared_settings(parts, names)
    if len(parts) == 1:
        return first
    for number, part in enumerate(parts):
        line = pl.col("line").cast(pl.Int64) + number * LINES_PER_FILE
        part.table = part.table.with_columns(line)
    if first.dated:
        parts = sorted(parts, key=lambda part: part.table["time"].to_numpy().min())
    if join_warning := load_reader(first.format).join_warning:
        warnings.append(join_warning)
    if "time" not in first.table:
        warnings.append("the files have no time tags, and are joined as given, with no gap between")
        return replace(first, table=pl.concat(part.table for part in parts), **stated)
    tables = []
    for part in parts:
        step, is_first = pl.col("step"), pl.int_range(pl.len()) == 0
        if part.consecutive:
            step = pl.when(step == 0).then(pl.col("skipped") + 1).otherwise(step)
        went_back = bool(tables) and part.table["time"][0] < tables[-1]["time"][-1]
        # A log that starts its time afresh starts its phase afresh too.
        restarts = load_reader(part.format).restarts_phase or (went_back and not part.dated)
        tables.append(
            part.table.with_columns(
                step=pl.when(is_first).then(0).otherwise(step),  # its tag says where it belongs
                breaks=pl.when(is_first).then(restarts).otherwise("breaks"),
            )
        )
    return replace(first, table=pl.concat(tables), consecutive=False, **stated)


def _shared_settings(parts: list[Rows], names: list[str]) -> dict[str, Any]:
    """Return the settings that any of the files states. Refuse files that disagree."""

    def timing(rows: Rows) -> tuple[object, ...]:
        return "time" in rows.table, rows.dated, rows.counted, rows.behind_tai_s

    stated: dict[str, Any] = {}
    for name, part in zip(names, parts, strict=True):
        if timing(part) != timing(parts[0]):
            raise TauwatchError(f"{name}: its time tags are of another sort than the first file's")
        if part.kind == "auxiliary" and part.unit != parts[0].unit:
            raise TauwatchError(f"{name}: its unit is {part.unit!r}, and not the first file's")
        if not part.unit and (units := {other.unit for other in parts} - {"", "s", "fractional"}):
            raise TauwatchError(f"{name}: it names no unit, and another {min(units)}: give --unit")
        for word, key in (SETTINGS | {"clock": "clock"}).items():
            if (own := getattr(part, key)) and stated.setdefault(key, own) != own:
                raise TauwatchError(
                    f"{name}: its {word} is {own}, and another file's {stated[key]}"
                )
    return stated
