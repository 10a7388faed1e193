"""One line that says what a file was taken to be."""

from collections.abc import Iterator

import numpy as np

from ..model.mjd import SECOND_NS, format_utc
from .options import ReadOptions
from .record import FileRecord
from .rows import Rows


def description_of(record: FileRecord, rows: Rows, options: ReadOptions) -> Iterator[str]:
    def counted(count: int, thing: str) -> str:
        return f"{count} {thing}{'s' * (count != 1)}"

    measurement, samples = record.measurement, record.samples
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
        ends_ns = samples["tag_ns"][[0, -1]] + SECOND_NS // 2  # to the nearest second
        yield " to ".join(format_utc(tag_ns, 0) for tag_ns in ends_ns.tolist())
