"""Joining the rows of several files into one table."""

from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile
from typing import Any

import polars as pl

from ..model.errors import TauwatchError
from ..model.mjd import format_utc
from .protocol import load_reader
from .rows import SETTINGS, Rows, at_lines, listed

DescribeLines = Callable[[pl.Series], str]
"""A function that names, for a message, the files and lines with these values of `line`."""

LINES_PER_FILE = 2**32  # so that a row's `line` also says which file it is in
_MOST_CLASHES = 2  # rows, as where one daily file ends and the next begins
_USE_COMPARE = "for different clocks, use `tauwatch compare`"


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
        _refuse_two_clocks(parts, names)
        parts = sorted(parts, key=lambda part: part.table["time"].to_numpy().min())
    if join_warning := load_reader(first.format).join_warning:
        warnings.append(join_warning)
    if "time" not in first.table:
        warnings.append(
            "the files have no time tags, and are joined as given, with no gap between; "
            + _USE_COMPARE
        )
        return replace(first, table=pl.concat(part.table for part in parts), **stated)
    tables = []
    for part in parts:
        name = names[part.table["line"][0] // LINES_PER_FILE]
        step, is_first = pl.col("step"), pl.int_range(pl.len()) == 0
        if part.consecutive:
            step = pl.when(step == 0).then(pl.col("skipped") + 1).otherwise(step)
        went_back = bool(tables) and part.table["time"][0] < tables[-1]["time"][-1]
        if went_back and not part.dated:
            warnings.append(
                f"{name}: its time starts again, so it is taken as a later run of the same "
                f"clock; {_USE_COMPARE}"
            )
        # A log that starts its time afresh starts its phase afresh too.
        restarts = load_reader(part.format).restarts_phase or (went_back and not part.dated)
        tables.append(
            part.table.with_columns(
                step=pl.when(is_first).then(0).otherwise(step),  # its tag says where it belongs
                breaks=pl.when(is_first).then(restarts).otherwise("breaks"),
            )
        )
    return replace(first, table=pl.concat(tables), consecutive=False, **stated)


def _refuse_two_clocks(parts: list[Rows], names: list[str]) -> None:
    """Refuse files that have different values for the same time. A row or two may clash."""
    tables = [
        part.table.select("time", "value").filter(pl.col("value").is_not_nan()).sort("time")
        for part in parts
    ]
    spans = sorted((t["time"][0], t["time"][-1], n) for n, t in enumerate(tables) if len(t))
    for place, (_, end_ns, one) in enumerate(spans):
        for _, _, other in takewhile(lambda span, last=end_ns: span[0] <= last, spans[place + 1 :]):
            clashes = _clashing_tags(tables[one], tables[other])
            if len(clashes) > min(_MOST_CLASHES, len(tables[other]) / 2):
                first, last = (format_utc(clashes[k], 0) for k in (0, -1))
                raise TauwatchError(
                    f"{names[one]} and {names[other]} both cover {first} to {last}, with different "
                    f"values, so they are not one record; {_USE_COMPARE}"
                )


def _clashing_tags(one: pl.DataFrame, other: pl.DataFrame) -> pl.Series:
    """Return the tags of the rows of `other` that fall on or between rows of `one`, and differ."""
    step_ns = one.select(pl.col("time").diff().filter(pl.col("time").diff() > 0).median()).item()
    return (
        other.join(one, ["time", "value"], "anti", maintain_order="left")
        .join_asof(one, on="time", strategy="nearest", tolerance=int(0.75 * (step_ns or 0)))
        .filter(pl.col("value") != pl.col("value_right"))["time"]
    )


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
                    f"{name}: its {word} is {own}, and another file's {stated[key]}; {_USE_COMPARE}"
                )
    return stated
