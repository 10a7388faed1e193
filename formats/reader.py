"""Users' files, whatever their format, as one record."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..model.errors import TauwatchError, reason
from ..model.measurement import Kind, Measurement, check_range
from ..model.mjd import SECOND_NS
from ..model.samples import OFF_SPACING, SAMPLE_COLUMNS
from .description import description_of
from .joining import LINES_A_FILE, joined, places
from .options import ReadOptions
from .protocol import load_reader
from .record import FileRecord
from .registry import READABLE
from .rows import Rows, at_lines, completed, listed
from .slots import Placer
from .source import Source, opened
from .timescales import utc_of_atomic, utc_of_local

__all__ = ["ReadOptions", "read_files"]

MOST_EMPTY_SLOTS = 10**8


def read_files(
    paths: Sequence[Path], options: ReadOptions, assume: Measurement | None = None
) -> FileRecord:
    """`-` is standard input. `assume` fills in what neither the options nor the files say."""
    if not paths:
        raise TauwatchError("give a file")
    names = ["standard input" if str(path) == "-" else str(path) for path in paths]
    label, parts, warned = listed(names, 1), [], dict[str, list[str]]()
    for number, (name, path) in enumerate(zip(names, paths, strict=True)):
        with _named(name), opened(path, options, assume) as source:
            parts.append(_rows_of(source, number))
            for text in source.warnings:
                warned.setdefault(text, []).append(name)
    warnings = [f"{listed(of, 1)}: " * (len(paths) > 1) + text for text, of in warned.items()]

    rows, at = joined(parts, names, warnings), partial(places, names)
    with _named(label):
        kind = _kind(rows, options, assume, warnings)
        check_range("tau0", rows.tau0_s)
        placer = Placer(rows, options, at)
        measurement = _measurement(
            rows, kind, placer.place(assume and assume.tau0_s), options, assume
        )
        warnings += placer.warnings
        table = placer.table
        if table["step"].to_numpy().sum(dtype=float) - len(table) > MOST_EMPTY_SLOTS:
            raise TauwatchError(
                f"{at(table.top_k(1, by='step')['line'])}: the rows span more than the limit of "
                f"{MOST_EMPTY_SLOTS:.0e} empty slots of {measurement.tau0_s:g} s; is its tag right?"
            )
        if len(off := table.filter(pl.col("flags") & OFF_SPACING > 0)["line"]):
            warnings.append(f"{at(off)}: flagged as not tau0 apart, and taken as consecutive")
        samples = _samples(table, rows, options)
        if len(samples) == 0:
            raise TauwatchError("no readings found")
    record = FileRecord(
        measurement, samples, rows.dated, warnings, int(table["step"].sum()), rows.format
    )
    facts = [load_reader(rows.format).title, *description_of(record, rows, options)]
    return replace(record, description=f"{label}: {', '.join(facts)}")


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except (TauwatchError, OSError) as error:
        raise TauwatchError(f"{name}: {reason(error)}") from None


def _rows_of(source: Source, number: int) -> Rows:
    options = source.options
    name = options.format or next(name for name in READABLE if load_reader(name).recognises(source))
    reader = load_reader(name)
    rows = reader.read(source)
    if rows.table.is_empty():
        raise TauwatchError("no readings found")
    if options.column and not reader.takes_column:
        raise TauwatchError(
            f"--column has no use in a {reader.title} file, unless with --format columns"
        )
    if options.clock and not rows.clock:
        source.warn("it holds one clock, so --clock has no effect")
    table = completed(_in_utc(rows, source))
    table = table.with_columns(pl.col("line").cast(pl.Int64) + number * LINES_A_FILE)
    return replace(rows, format=name, table=table.select(sorted(table.columns)))


def _in_utc(rows: Rows, source: Source) -> pl.DataFrame:
    table, zone = rows.table, source.options.zone
    if zone and (rows.local or rows.maybe_local):
        return table.with_columns(time=utc_of_local(table["time"].to_numpy(), zone))
    if zone:
        source.warn("its times are not local ones, so --zone has no effect")
    elif rows.local:
        step_ns = pl.col("time").diff()
        off_ns = ((step_ns - step_ns.median()).abs() - 3600 * SECOND_NS).abs()
        jumps = table.filter(off_ns < step_ns.median().clip(upper_bound=SECOND_NS))["line"]
        if 0 < len(jumps) <= 2:
            source.warn(f"{at_lines(jumps)}: a jump of an hour; for daylight saving, give --zone")
    return table


def _kind(
    rows: Rows, options: ReadOptions, assume: Measurement | None, warnings: list[str]
) -> Kind:
    for name, given, own in [
        ("kind", options.kind, rows.kind),
        ("tau0", options.tau0_s, rows.tau0_s),
    ]:
        if given and own and given != own:
            warnings.append(f"its {name} is {own}, and --{name} {given} overrides that")
    gated = "frequency" if options.gate_s or rows.gate_s else None
    if (kind := options.kind or rows.kind or gated or (assume and assume.kind)) is None:
        raise TauwatchError("phase or frequency? Give --kind phase or --kind frequency")
    return kind


def _measurement(
    rows: Rows, kind: Kind, tau0_s: float, options: ReadOptions, assume: Measurement | None
) -> Measurement:
    gate_s, reduction = options.gate_s or rows.gate_s, rows.reduction
    if assume and (assume.kind, assume.tau0_s) == (kind, tau0_s):
        gate_s, reduction = gate_s or assume.gate_s, reduction or assume.reduction
    return Measurement(kind, tau0_s, gate_s, rows.nominal_hz, reduction)


def _samples(table: pl.DataFrame, rows: Rows, options: ReadOptions) -> NDArray[Any]:
    samples, count = np.zeros(len(table), SAMPLE_COLUMNS), 0
    slot, segment = 0, -table["breaks"][0]
    for part in table.iter_slices(2**16):  # so that nothing else is as large as the samples
        out = samples[count : count + len(part)]
        if "time" in part and not rows.counted:
            out["tag_ns"] = part["time"].to_numpy()
        out["slot"] = slot + part["step"].to_numpy().cumsum()
        out["segment"] = segment + part["breaks"].to_numpy().cumsum()
        out["value"] = part["value"].to_numpy() * (-1 if options.negate else 1)
        out["flags"] = part["flags"].to_numpy()
        slot, segment, is_gap = out["slot"][-1], out["segment"][-1], np.isnan(out["value"])
        count += (present := len(out) - np.count_nonzero(is_gap))
        if present < len(out):
            out[:present] = out[~is_gap]
    samples = samples[:count]
    if rows.behind_tai_s is not None:
        samples["tag_ns"] = utc_of_atomic(samples["tag_ns"], rows.behind_tai_s)
    return samples
