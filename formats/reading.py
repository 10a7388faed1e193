"""Reading files of any known format as one record."""

from collections import deque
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
from ..model.measurement import ChannelKind, Measurement, check_range
from ..model.mjd import SECOND_NS
from ..model.samples import OFF_SPACING, SAMPLE_COLUMNS, SET_ASIDE
from ..model.text import printable
from .description import describe_record
from .joining import DescribeLines, describe_lines, join_files
from .last_look import last_look, without_placeholders
from .options import ReadOptions
from .protocol import load_reader
from .record import FileRecord
from .registry import READABLE
from .rows import UNUSABLE, Rows, at_lines, listed, with_default_columns
from .slots import FileSlotAssigner
from .source import Source, open_file
from .span import cut_by_slots, cut_by_tags
from .stray_tags import MOST_EMPTY_SLOTS, without_fillers, without_stray_tags
from .timescales import utc_of_atomic, utc_of_local
from .unread import refuse_unread_text
from .wraps import unwrapped


def read_files(
    paths: Sequence[Path], options: ReadOptions, assume: Measurement | None = None
) -> FileRecord:
    """Read the files as one record. The path `-` is standard input.

    `assume` fills in what neither the options nor the files say.
    """
    if not paths:
        raise TauwatchError("give a file")
    names = ["standard input" if str(path) == "-" else str(path) for path in paths]
    label, warnings = listed(names, 1), list[str]()
    describe = partial(describe_lines, names)
    rows = join_files(_read_each(paths, names, options, assume, warnings), names, warnings)
    with _errors_prefixed(label):
        kind = _kind(rows, options, assume, warnings)
        check_range("tau0", rows.tau0_s)
        rows = cut_by_tags(rows, options)
        assigner = FileSlotAssigner(rows, options, describe)
        tau0_s = assigner.assign(assume and assume.tau0_s)
        measurement = _measurement(rows, kind, tau0_s, options, assume)
        warnings += assigner.warnings
        rows.table = assigner.table
        del assigner  # so that `rows` alone holds the table
        rows = cut_by_slots(rows, options, tau0_s)
        last_slot = _check_slots(rows.table, tau0_s, names, options, warnings)
        rows = _checked(rows, measurement, options, describe, warnings)
        samples = _take_samples(rows, options)
        if len(samples) == 0 and options.where:
            raise TauwatchError("no row meets --where")
        if len(samples) == 0:
            raise TauwatchError("no readings found")
    warnings = list(map(printable, warnings))
    record = FileRecord(measurement, samples, rows.dated, warnings, last_slot, rows.format)
    facts = [load_reader(rows.format).title, *describe_record(record, rows, options)]
    description = printable(f"{label}: {', '.join(facts)}")
    return replace(record, description=description, skipped_s=rows.skipped_s)


def _read_each(
    paths: Sequence[Path],
    names: list[str],
    options: ReadOptions,
    assume: Measurement | None,
    warnings: list[str],
) -> list[Rows]:
    """Return each file's rows, and add its warnings to `warnings`."""
    parts, files_by_warning = [], dict[str, list[str]]()
    for name, path in zip(names, paths, strict=True):
        with _errors_prefixed(name), open_file(path, options, assume) as source:
            parts.append(_read_rows(source))
            for text in source.warnings:
                files_by_warning.setdefault(text, []).append(name)
    for text, files in files_by_warning.items():
        warnings.append(f"{listed(files, 1)}: {text}" if len(paths) > 1 else text)
    return parts


def _checked(
    rows: Rows,
    measurement: Measurement,
    options: ReadOptions,
    describe: DescribeLines,
    warnings: list[str],
) -> Rows:
    """Return the rows without placeholders, and unwrapped if asked. Take a last look at them."""
    if options.wrap_s and measurement.kind != "phase":
        raise TauwatchError(f"--wrap is for phase, and the values are {measurement.kind}")
    if measurement.kind not in ("phase", "frequency"):
        return rows
    rows = without_placeholders(rows, describe, warnings)
    if options.wrap_s:
        rows = unwrapped(rows, options.wrap_s, describe, warnings)
    if doubt := last_look(rows, measurement, describe):
        warnings.append(doubt)
    return rows


def _check_slots(
    table: pl.DataFrame, tau0_s: float, names: list[str], options: ReadOptions, warnings: list[str]
) -> int:
    """Return the last row's slot. Refuse a record with too many empty slots."""
    if table["step"].to_numpy().sum(dtype=float) - len(table) > MOST_EMPTY_SLOTS:
        where = describe_lines(names, table.top_k(1, by="step")["line"])
        raise TauwatchError(
            f"{where}: the rows span more than the limit of {MOST_EMPTY_SLOTS:.0e} empty slots "
            f"of {tau0_s:g} s; is its tag right?"
        )
    if len(off := table["line"].filter(table["flags"] & OFF_SPACING > 0)):
        where = describe_lines(names, off)
        warnings.append(f"{where}: flagged as not tau0 apart, and taken as consecutive")
    for flag, words in _unusable(options).items():
        if len(lines := table["line"].filter(table["flags"] & flag > 0)):
            warnings.append(
                f"{describe_lines(names, lines)}: flagged as {words}, and taken as a gap"
            )
    return int(table["step"].sum())


def _unusable(options: ReadOptions) -> dict[int, str]:
    """Return the flags that make a row a gap, each with its words for the warning."""
    kept = SET_ASIDE if options.keep_excluded else None
    return {flag: words for flag, words in UNUSABLE.items() if flag != kept}


@contextmanager
def _errors_prefixed(name: str) -> Iterator[None]:
    """Put the file's name before the message of any error in the block."""
    try:
        yield
    except (TauwatchError, OSError) as error:
        raise TauwatchError(printable(f"{name}: {reason(error)}")) from None


def _read_rows(source: Source) -> Rows:
    """Read one file with the reader that was asked for, or else the first that recognises it."""
    options = source.options
    if not options.format:
        refuse_unread_text(source.head)
    name = options.format or next(name for name in READABLE if load_reader(name).recognises(source))
    reader = load_reader(name)
    rows = reader.read(source)
    if not source.is_of_clock:
        rows.kind = rows.kind or "auxiliary"
    if rows.kind == "auxiliary" and not (source.assume or options.takes_auxiliary):
        raise TauwatchError("it holds an auxiliary channel's values, and not phase or frequency")
    if rows.table.is_empty():
        raise TauwatchError("no readings found")
    if options.column and not reader.takes_column:
        raise TauwatchError(
            f"--column has no use in a {reader.title} file, unless with --format columns"
        )
    if options.where and not rows.value_column:
        raise TauwatchError(
            f"--where has no use in a {reader.title} file, unless with --format columns"
        )
    if options.clock and not rows.clock:
        source.warn("it holds one clock, so --clock has no effect")
    table = with_default_columns(_with_utc_times(rows, source))
    if "time" in table and not (rows.counted or rows.consecutive):
        table = without_fillers(table, rows.dated, source)
    if rows.dated and not options.consecutive:
        table = without_stray_tags(table, rows.consecutive, source)
    table = table.select(sorted(table.columns))
    return replace(rows, format=name, clock=printable(rows.clock), table=table)


def _with_utc_times(rows: Rows, source: Source) -> pl.DataFrame:
    """Return the table with `--zone` applied, or warn if the times look as if they need it."""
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
) -> ChannelKind:
    """Return the record's kind, and warn where an option overrides the file's kind or tau0."""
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
    rows: Rows, kind: ChannelKind, tau0_s: float, options: ReadOptions, assume: Measurement | None
) -> Measurement:
    """Return what the record measures. `assume` counts only if its kind and tau0 match."""
    gate_s, reduction = options.gate_s or rows.gate_s, rows.reduction
    if assume and (assume.kind, assume.tau0_s) == (kind, tau0_s):
        gate_s, reduction = gate_s or assume.gate_s, reduction or assume.reduction
    if kind == "auxiliary":
        return Measurement.auxiliary(tau0_s, rows.unit, reduction)
    return Measurement(kind, tau0_s, gate_s, rows.nominal_hz, reduction)


def _take_samples(rows: Rows, options: ReadOptions) -> NDArray[Any]:
    """Return the rows as samples, without the gaps, and leave `rows.table` empty.

    The table is freed part by part while the samples are filled, so the two never exist in full.
    """
    samples, count = np.zeros(len(rows.table), SAMPLE_COLUMNS), 0
    slot, segment = 0, -rows.table["breaks"][0]
    rows.table.drop_in_place("line")
    rows.table.insert_column(0, rows.table.drop_in_place("step").shrink_dtype())
    parts = deque(rows.table.iter_slices(2**16))
    rows.table = pl.DataFrame()
    while parts:
        part = parts.popleft()
        out = samples[count : count + len(part)]
        if "time" in part and not rows.counted:
            out["tag_ns"] = part["time"].to_numpy()
        out["slot"] = slot + part["step"].to_numpy().cumsum(dtype=np.int64)
        out["segment"] = segment + part["breaks"].to_numpy().cumsum()
        out["value"] = part["value"].to_numpy() * (-1 if options.negate else 1)
        out["flags"] = part["flags"].to_numpy()
        slot, segment = out["slot"][-1], out["segment"][-1]
        is_gap = np.isnan(out["value"]) | (out["flags"] & sum(_unusable(options)) > 0)
        count += (present := len(out) - np.count_nonzero(is_gap))
        if present < len(out):
            out[:present] = out[~is_gap]
    samples = samples[:count]
    if rows.behind_tai_s is not None:
        samples["tag_ns"] = utc_of_atomic(samples["tag_ns"], rows.behind_tai_s)
    return samples
