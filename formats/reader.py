"""Users' files, whatever their format, as one record."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..model.errors import TauwatchError, reason
from ..model.measurement import Kind, Measurement
from ..model.mjd import SECOND_NS, format_utc
from ..model.samples import OFF_SPACING, SAMPLE_COLUMNS
from . import captures, clock_files, exported, logs, plain, stable32, timelab
from .options import ReadOptions, check_range
from .record import FileRecord
from .rows import Rows, at_lines, completed, listed
from .slots import Placer
from .source import Source, opened
from .timescales import utc_of_atomic, utc_of_local

__all__ = ["ReadOptions", "read_files"]

MOST_EMPTY_SLOTS = 10**8
_LINES_A_FILE = 2**32  # a row's `line` also says which file it is in


class Reader(NamedTuple):
    title: str
    recognises: Callable[[Source], bool]
    read: Callable[[Source], Rows]


READERS = {
    "csv": Reader("tauwatch's CSV", exported.is_exported, exported.read_exported),
    "rinex": Reader("RINEX clock", clock_files.is_rinex, clock_files.read_rinex),
    "stable32": Reader("Stable32", stable32.is_stable32, stable32.read_stable32),
    "timelab": Reader("TimeLab", timelab.is_timelab, timelab.read_timelab),
    "tempo2": Reader("TEMPO2 clock", clock_files.is_tempo2, clock_files.read_tempo2),
    "openttp": Reader("OpenTTP", logs.is_openttp, logs.read_openttp),
    "loopstats": Reader("ntpd loopstats", logs.is_loopstats, logs.read_loopstats),
    "chrony": Reader("chrony log", logs.is_chrony, logs.read_chrony),
    "ptp4l": Reader("linuxptp log", logs.is_ptp4l, logs.read_ptp4l),
    "kk": Reader("K+K log", logs.is_kk, logs.read_kk),
    "53131a": Reader("53131A printout", captures.is_53131a, captures.read_53131a),
    "ticc": Reader("TICC log", captures.is_ticc, captures.read_ticc),
    "columns": Reader("columns", lambda _: True, plain.read_plain),
}


def read_files(
    paths: Sequence[Path], options: ReadOptions, assume: Measurement | None = None
) -> FileRecord:
    """`-` is standard input. `assume` fills in what neither the options nor the files say."""
    if not paths:
        raise TauwatchError("give a file")
    names = ["standard input" if str(path) == "-" else str(path) for path in paths]
    label, parts, warnings = listed(names, 1), [], []
    for number, (name, path) in enumerate(zip(names, paths, strict=True)):
        with _named(name), opened(path, options, assume) as source:
            parts.append(_rows_of(source, number))
            warnings += [f"{name}: " * (len(paths) > 1) + text for text in source.warnings]

    def places(lines: pl.Series) -> str:
        files, lines = lines // _LINES_A_FILE, lines % _LINES_A_FILE
        if len(names) == 1:
            return at_lines(lines)
        found = files.unique(maintain_order=True)
        return listed([f"{names[n]} {at_lines(lines.filter(files == n))}" for n in found], 3)

    rows = _joined(parts, names, warnings)
    with _named(label):
        kind = _kind(rows, options, assume, warnings)
        check_range("tau0", rows.tau0_s)
        placer = Placer(rows, options, places)
        measurement = _measurement(
            rows, kind, placer.place(assume and assume.tau0_s), options, assume
        )
        warnings += placer.warnings
        table = placer.table
        if table["step"].cast(pl.Float64).sum() - len(table) > MOST_EMPTY_SLOTS:
            raise TauwatchError(
                f"{places(table.top_k(1, by='step')['line'])}: the rows span more than the limit of "
                f"{MOST_EMPTY_SLOTS:.0e} empty slots of {measurement.tau0_s:g} s; is its tag right?"
            )
        if len(off := table.filter(pl.col("flags") & OFF_SPACING > 0)["line"]):
            warnings.append(f"{places(off)}: flagged as not tau0 apart, and taken as consecutive")
        samples = _samples(table, rows, options)
        if len(samples) == 0:
            raise TauwatchError("no readings found")
    record = FileRecord(
        measurement, samples, rows.dated, warnings, int(table["step"].sum()), rows.format
    )
    return replace(record, description=f"{label}: {', '.join(_description(record, rows, options))}")


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except (TauwatchError, OSError) as error:
        raise TauwatchError(f"{name}: {reason(error)}") from None


def _rows_of(source: Source, number: int) -> Rows:
    options = source.options
    name = options.format or next(name for name in READERS if READERS[name].recognises(source))
    rows = READERS[name].read(source)
    if rows.table.is_empty():
        raise TauwatchError("no readings found")
    if options.column and name not in ("columns", "stable32", "openttp", "timelab", "kk"):
        raise TauwatchError(
            f"--column has no use in a {READERS[name].title} file, unless with --format columns"
        )
    if options.clock and not rows.clock:
        source.warn("it holds one clock, so --clock has no effect")
    table = completed(rows.table).with_columns(
        pl.col("line").cast(pl.Int64) + number * _LINES_A_FILE
    )
    if (
        options.zone
        and rows.dated
        and (rows.local or (rows.format == "columns" and "MJD" in rows.times))
    ):
        table = table.with_columns(time=utc_of_local(table["time"].to_numpy(), options.zone))
    elif options.zone:
        source.warn("its times are not local ones, so --zone has no effect")
    elif rows.local:
        off_ns = (pl.col("time").diff() - pl.col("time").diff().median()).abs() - 3600 * SECOND_NS
        jumps = table.filter(
            off_ns.abs() < pl.min_horizontal(pl.col("time").diff().median(), SECOND_NS)
        )
        if 0 < len(jumps) <= 2:
            source.warn(
                f"{at_lines(jumps['line'] % _LINES_A_FILE)}: the time jumps by an hour; "
                "if that is daylight saving, give --zone"
            )
    return replace(rows, table=table.select(sorted(table.columns)))


def _joined(parts: list[Rows], names: list[str], warnings: list[str]) -> Rows:
    """Dated files in the order of their dates, and others as they were given."""
    first = parts[0]
    settings = {"kind": "kind", "tau0": "tau0_s", "gate": "gate_s", "reduction": "reduction"}
    stated = {
        key: next(filter(None, (getattr(p, key) for p in parts)), None) for key in settings.values()
    }
    for name, part in zip(names, parts, strict=True):
        differing = [
            word for word, key in settings.items() if getattr(part, key) not in (None, stated[key])
        ]
        differing += ["clock"] * (part.clock != first.clock and bool(part.clock and first.clock))
        differing += ["sort of time tags"] * (_timing(part) != _timing(first))
        if differing:
            raise TauwatchError(f"{name}: its {differing[0]} differs from the other files'")
    if len(parts) == 1:
        return first
    if first.dated:
        parts = sorted(parts, key=lambda part: part.table["time"].min())
    tables = [part.table for part in parts]
    for k, (before, table) in enumerate(zip(tables, tables[1:], strict=False), 1):
        if "time" in table:  # a file's first row has only its tag to say where it belongs
            restarts = not first.dated and table["time"][0] < before["time"][-1]
            tables[k] = table.with_columns(
                step=table["step"].clone().scatter(0, 0),
                breaks=table["breaks"].clone().scatter(0, restarts or first.format == "timelab"),
            )
    if "time" not in first.table:
        warnings.append("the files have no time tags, and are joined as given, with no gap between")
    if first.format == "rinex":
        warnings.append(
            "each RINEX file is a solution of its own, so the phase can jump between them"
        )
    table = pl.concat(tables)
    if first.dated and any(part.consecutive for part in parts):
        # Only within a file: between two, the tags count the slots.
        is_inner = pl.col("line").diff().abs().fill_null(0) < _LINES_A_FILE // 2
        own = (
            pl.when(is_inner & (pl.col("step") == 0)).then(pl.col("skipped") + 1).otherwise("step")
        )
        table = table.with_columns(step=own)
    return replace(first, table=table, consecutive=first.consecutive and not first.dated, **stated)


def _timing(rows: Rows) -> tuple[object, ...]:
    return "time" in rows.table, rows.dated, rows.counted, rows.behind_tai_s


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
    has_times = "time" in table and not rows.counted
    table = table.select(
        tag_ns="time" if has_times else pl.repeat(0, len(table), dtype=pl.Int64),
        slot=pl.col("step").cum_sum(),
        segment=pl.col("breaks").cum_sum() - pl.col("breaks").first(),
        value=-pl.col("value") if options.negate else "value",
        flags="flags",
    ).filter(pl.col("value").is_not_nan())
    samples = np.empty(len(table), SAMPLE_COLUMNS)
    for start in range(0, len(table), 2**16):  # in pieces that stay in the cache
        for column in table.slice(start, 2**16):
            samples[column.name][start : start + 2**16] = column.to_numpy()
    if rows.behind_tai_s is not None:
        samples["tag_ns"] = utc_of_atomic(samples["tag_ns"], rows.behind_tai_s)
    return samples


def _description(record: FileRecord, rows: Rows, options: ReadOptions) -> Iterator[str]:
    def counted(count: int, thing: str) -> str:
        return f"{count} {thing}{'s' * (count != 1)}"

    measurement, samples = record.measurement, record.samples
    yield READERS[record.format].title
    if rows.clock:
        yield rows.clock
    unit = rows.unit or ("s" if measurement.kind == "phase" else "fractional")
    about = f" about {measurement.nominal_hz:.15g} Hz" if measurement.nominal_hz else ""
    in_unit = "fractional frequency" if unit == "fractional" else f"{measurement.kind} in {unit}"
    yield in_unit + about + " negated" * options.negate
    yield f"tau0 {measurement.tau0_s:.10g} s"
    if measurement.gate_s:
        yield f"gate {measurement.gate_s:.10g} s"
    yield counted(len(samples), "sample")
    missing = int(samples["slot"][-1] - samples["slot"][0]) + 1 - len(samples)
    gaps = np.count_nonzero(np.diff(samples["slot"]) > 1) if missing else 0
    yield counted(int(gaps), "gap") + f" ({missing} missing)" * (missing > 0)
    is_one = samples["segment"][0] == samples["segment"][-1]
    yield counted(
        1 if is_one else 1 + int(np.count_nonzero(np.diff(samples["segment"]))), "segment"
    )
    if rows.times:
        zone = f" taken as {options.zone or 'UTC'}" * rows.local
        yield f"times: {rows.times}{zone}"
    if record.tagged:
        yield " to ".join(f"{format_utc(tag)[:19]}Z" for tag in samples["tag_ns"][[0, -1]].tolist())
