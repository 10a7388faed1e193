"""The one line that says what a file was taken to be."""

from collections.abc import Iterator

import numpy as np

from ..model.mjd import SECOND_NS, format_utc
from ..model.units import counted
from .options import ReadOptions
from .record import FileRecord
from .rows import Rows


def describe_record(record: FileRecord, rows: Rows, options: ReadOptions) -> Iterator[str]:
    """Yield the facts of that line: clock, unit, tau0, counts and dates."""
    measurement, samples = record.measurement, record.samples
    if rows.clock:
        yield rows.clock
    unit = rows.unit or ("s" if measurement.kind == "phase" else "fractional")
    about = f" about {measurement.nominal_hz:.15g} Hz" if measurement.nominal_hz else ""
    in_unit = "fractional frequency" if unit == "fractional" else f"{measurement.kind} in {unit}"
    if measurement.kind == "auxiliary":
        in_unit = f"auxiliary values in {rows.unit}" if rows.unit else "auxiliary values"
    yield in_unit + about + (" negated" if options.negate else "")
    yield from rows.notes
    yield f"tau0 {measurement.tau0_s:.10g} s"
    if measurement.gate_s:
        yield f"gate {measurement.gate_s:.10g} s"
    yield counted(len(samples), "sample")
    slots, segments = samples["slot"], samples["segment"]
    missing = int(slots[-1] - slots[0]) + 1 - len(samples)
    gaps = np.count_nonzero(np.diff(slots) > 1) if missing else 0
    yield counted(int(gaps), "gap") + (f" ({missing} missing)" if missing > 0 else "")
    breaks = np.count_nonzero(np.diff(segments)) if segments[0] != segments[-1] else 0
    yield counted(1 + int(breaks), "segment")
    if rows.times:
        zone = f" taken as {options.zone or 'UTC'}" if rows.local else ""
        yield f"times: {rows.times}{zone}"
    if record.tagged:
        ends_ns = samples["tag_ns"][[0, -1]] + SECOND_NS // 2  # to the nearest second
        yield " to ".join(format_utc(tag_ns, 0) for tag_ns in ends_ns.tolist())
