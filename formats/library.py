"""The reader for Python users. It imports numpy only when called, so that `--help` is quick."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from ..model.measurement import ChannelKind
from ..model.record import Record
from ..model.units import parse_duration_s
from .options import DateOrder, DecimalMark, ReadOptions, TimeColumn
from .registry import ReadFormat

File = str | os.PathLike[str]


def read_record(
    path_or_paths: File | Iterable[File],
    *,
    kind: ChannelKind | None = None,
    tau0: float | None = None,
    gate: float | None = None,
    nominal: float | None = None,
    unit: str | None = None,
    column: str | int | None = None,
    clock: str | None = None,
    time: TimeColumn | None = None,
    date_order: DateOrder | None = None,
    zone: str | None = None,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
    format: ReadFormat | None = None,
    negate: bool = False,
    consecutive: bool = False,
    wrap: float | str | None = None,
    where: str | Sequence[str] | None = None,
    start: str | float | date | None = None,
    end: str | float | date | None = None,
) -> Record:
    """Read a file of any known format, or several as one record.

    The arguments are the command line's flags, and are needed only where the file leaves something
    open. A `ValueError` then names the flag: for `--date-order`, give `date_order`, and for
    `--from` and `--to`, give `start` and `end`. What was guessed or left out is in the result's
    `warnings`.
    """
    from .reading import read_files

    paths = [path_or_paths] if isinstance(path_or_paths, str | os.PathLike) else path_or_paths
    options = ReadOptions(
        kind=kind,
        tau0_s=None if tau0 is None else float(tau0),
        gate_s=None if gate is None else float(gate),
        nominal_hz=None if nominal is None else float(nominal),
        unit=unit,
        column=None if column is None else str(column),
        clock=clock,
        time=time,
        date_order=date_order,
        zone=zone,
        decimal=decimal,
        sheet=sheet,
        format=format,
        negate=negate,
        consecutive=consecutive,
        takes_auxiliary=True,
        wrap_s=parse_duration_s(wrap) if isinstance(wrap, str) else wrap,
        where=where,
        start=None if start is None else str(start),
        end=None if end is None else str(end),
    )
    files = [Path(path) for path in paths]
    return Record(replace(read_files(files, options), name=files[0].name))
