"""`tauwatch convert`: turning a record into the other kind, or averaging it to a longer tau0."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ...analysis.phase_buffer import Window
from ...analysis.preprocessing import average
from ...formats.record import FileRecord
from ...formats.writers import write_columns
from ...model.errors import TauwatchError
from ...model.measurement import Kind, Measurement
from ...model.mjd import BEFORE_ALL, SECOND_NS
from ...model.samples import Sample


def converted(record: FileRecord, to: Kind | None, m: int) -> FileRecord:
    """Return the record as kind `to`, at `m` times its tau0."""
    changes_kind = to not in (None, record.measurement.kind)
    if record.measurement.has_dead_time and (changes_kind or m > 1):
        raise TauwatchError("readings with dead time give no phase, and no mean over a longer gate")
    record = _other_kind(record) if changes_kind else record
    record = _averaged(record, m) if m > 1 else record
    if len(record.samples) == 0:
        raise TauwatchError("the record has too few values in a row for that")
    return record


def lines_of(record: FileRecord) -> Iterator[str]:
    """Return the lines of a text file that holds the record."""
    samples = (Sample(*row, reading="") for row in record.samples.tolist())
    lines = write_columns([(record.measurement, samples)], tagged=record.tagged)
    if record.tagged:
        return lines
    # Rows are all that align files without tags, so gaps at the ends are written too.
    first, last = record.samples["slot"][[0, -1]].tolist()
    head = list(write_columns([(record.measurement, [])]))
    body = islice(lines, len(head), None)
    return chain(head, ["nan\n" * (first - 1)], body, ["nan\n" * (record.last_slot - last)])


def _other_kind(record: FileRecord) -> FileRecord:
    """Convert phase to frequency, or frequency to phase.

    A frequency has the tag of its end. After a missing one, phase begins a new segment.
    """
    samples, tau0_s = record.samples, record.measurement.tau0_s
    joined = (np.diff(samples["slot"]) == 1) & (np.diff(samples["segment"]) == 0)
    if record.measurement.kind == "phase":
        converted = samples[1:][joined]
        converted["value"] = np.diff(samples["value"])[joined] / tau0_s
        converted["slot"] -= 1
        measurement, last_slot = Measurement("frequency", tau0_s), record.last_slot - 1
        return replace(record, measurement=measurement, samples=converted, last_slot=last_slot)
    ends, is_first = samples.copy(), np.r_[True, ~joined]
    ends["segment"] = np.cumsum(is_first) - 1
    none = np.zeros(len(samples), bool)
    phase_s = Window.whole(samples, record.measurement, none, none).phase * tau0_s
    indices = samples["slot"] - samples["slot"][0] + 1
    ends["value"] = phase_s[indices]
    starts = ends[is_first]
    starts["value"] = phase_s[indices[is_first] - 1]
    starts["slot"] -= 1
    starts["tag_ns"] -= round(tau0_s * SECOND_NS)
    converted = np.insert(ends, np.flatnonzero(is_first), starts)
    converted = converted[np.diff(converted["slot"], prepend=BEFORE_ALL) > 0]  # at a bare break
    converted["slot"] += 1
    measurement, last_slot = Measurement("phase", tau0_s), record.last_slot + 1
    return replace(record, measurement=measurement, samples=converted, last_slot=last_slot)


def _averaged(record: FileRecord, m: int) -> FileRecord:
    """Return the record at `m` times its tau0. A mean across a gap or a break is missing."""
    measurement, samples = record.measurement, record.samples
    if len(samples) == 0:
        return record
    slots, kind = samples["slot"] - 1, measurement.clock_kind
    values, segments = np.full((2, record.last_slot), np.nan)
    values[slots], segments[slots] = samples["value"], samples["segment"]
    means = average(values, m, kind)
    slow = samples[slots % m == (0 if kind == "phase" else m - 1)]  # a mean has its last tag
    places = (slow["slot"] - 1) // m
    slow["slot"], slow["value"] = places + 1, means[places]
    whole = average(segments, m, kind)[places] == slow["segment"]
    how = "pick" if kind == "phase" else "average"
    measurement = replace(measurement, tau0_s=measurement.tau_s(m), gate_s=None, reduction=how)
    return replace(record, measurement=measurement, samples=slow[whole], last_slot=len(means))
