"""Users' files, whatever their format, as one record."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..model.measurement import Measurement
from .columns import read_columns
from .options import ReadOptions
from .record import FileRecord

__all__ = ["ReadOptions", "read_files"]


def read_files(
    paths: Sequence[Path], options: ReadOptions, assume: Measurement | None = None
) -> FileRecord:
    (path,) = paths
    record = read_columns(
        path, options.kind, options.tau0_s, options.gate_s, options.nominal_hz, assume
    )
    kind, tau0_s = record.measurement.kind, record.measurement.tau0_s
    return replace(record, description=f"{kind}, tau0 {tau0_s:g} s, {len(record.samples)} samples")
