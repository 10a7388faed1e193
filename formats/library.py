"""The reader for Python users. It imports numpy only when called, so that `--help` is quick."""

import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..model.errors import TauwatchError
from ..model.measurement import Kind
from ..model.mjd import DAY_NS, MJD_OF_1970
from .options import DateOrder, DecimalMark, ReadOptions, TimeColumn
from .registry import ReadFormat

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from .record import FileRecord

File = str | os.PathLike[str]


class Record:
    """A file's samples, as the functions of `tauwatch.analysis` take them."""

    def __init__(self, record: "FileRecord", samples: "NDArray[Any]") -> None:
        self._record, self._samples = record, samples
        self.kind: Kind = record.measurement.clock_kind
        self.tau0: float = record.measurement.tau0_s
        self.gate: float | None = record.measurement.gate_s
        self.format: str = record.format
        self.description: str = record.description
        self.warnings: list[str] = record.warnings

    def __repr__(self) -> str:
        return f"<Record of {self.description}>"

    @cached_property
    def values(self) -> "NDArray[Any]":
        """The value of each slot, in seconds or as fractional frequency, with NaN in a gap.

        A record of several segments is refused.
        """
        if len(self.segments) > 1:
            raise TauwatchError(
                f"the record has {len(self.segments)} segments, and no term may cross a break: "
                "take the values of each of record.segments"
            )
        return self._by_slot(self._samples["value"])

    @cached_property
    def mjd(self) -> "NDArray[Any] | None":
        """The MJD of each slot, with NaN in a gap, or None if the file has no dates."""
        days = self._samples["tag_ns"] / DAY_NS
        return self._by_slot(days + MJD_OF_1970) if self._record.tagged else None

    @cached_property
    def segments(self) -> list["Record"]:
        """The stretches between breaks in the continuity of phase."""
        import numpy as np

        starts = np.flatnonzero(np.diff(self._samples["segment"])) + 1
        parts = np.split(self._samples, starts)
        return [Record(self._record, part) for part in parts] if len(starts) else [self]

    def _by_slot(self, values: "NDArray[Any]") -> "NDArray[Any]":
        """Return an array with an element for each slot, and NaN in the gaps."""
        import numpy as np

        slots = self._samples["slot"]
        # Rows are all that align files without tags, so the gaps at the ends stay.
        is_whole = len(slots) == len(self._record.samples)
        first, last = (1, self._record.last_slot) if is_whole else (slots[0], slots[-1])
        by_slot = np.full(last - first + 1, np.nan)
        by_slot[slots - first] = values
        return by_slot


def read_record(
    path_or_paths: File | Iterable[File],
    *,
    kind: Kind | None = None,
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
) -> Record:
    """Read a file of any known format, or several as one record.

    The arguments are the command line's flags, and are needed only where the file leaves something
    open. A `ValueError` then names the flag: for `--date-order`, give `date_order`. What was
    guessed or left out is in the result's `warnings`.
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
    )
    record = read_files([Path(path) for path in paths], options)
    return Record(record, record.samples)
