"""The writers of stored samples. `reading.py` reads back what each of them writes."""

import csv
import math
import re
from collections.abc import Container, Iterable, Iterator
from datetime import UTC, datetime
from itertools import chain, islice

from ..model.errors import TauwatchError
from ..model.measurement import Measurement
from ..model.mjd import SECOND_NS, format_mjd, format_utc
from ..model.samples import (
    COPIED,
    IMPORTED,
    JOINED,
    OFF_EPOCH,
    OFF_SPACING,
    SET_ASIDE,
    SLOT_IN_DOUBT,
    TAG_IN_DOUBT,
    TAG_MOVED,
    Sample,
)
from .lines.plain import NUMBER, SEGMENT_LINE
from .protocol import SeriesSamples, Stray, Writer

FLAG_NAMES = {
    OFF_SPACING: "off-spacing",
    TAG_MOVED: "tag-moved",
    IMPORTED: "imported",
    COPIED: "copied",
    SET_ASIDE: "excluded",
    JOINED: "joined",
    TAG_IN_DOUBT: "tag-in-doubt",
    SLOT_IN_DOUBT: "slot-in-doubt",
    OFF_EPOCH: "off-epoch",
}
# The flags that a `# flags:` line gives.
LINE_FLAGS = OFF_SPACING | OFF_EPOCH | TAG_IN_DOUBT | SET_ASIDE | SLOT_IN_DOUBT
CSV_SETTINGS = ("kind", "tau0", "gate", "reduction")
CSV_HEADINGS = ("mjd", "utc", "value", "slot", "segment", "flags", *CSV_SETTINGS, "reading")
STABLE32_ZERO = 1e-99

# Where the list separator is a semicolon, a spreadsheet begins a cell after each one.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@])")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def write_columns(
    series: SeriesSamples, outlier_tags_ns: Container[int] = (), *, tagged: bool = True
) -> Iterator[str]:
    """Yield `MJD value` lines that read back as the same tags, values, gaps and breaks.

    Outliers are not marked. Without `tagged`, a line is the value alone, and a gap is `nan`.
    """
    previous, gated, reduced = None, False, False
    for measurement, samples in series:
        yield f"# kind: {measurement.kind}\n# tau0: {measurement.tau0_s!r}\n"
        if measurement.kind == "auxiliary":
            yield f"# unit: {measurement.unit}\n"
        if gated := gated or measurement.gate_s is not None:
            yield f"# gate: {measurement.tau_unit_s!r}\n"
        if reduced := reduced or measurement.reduction is not None:
            yield f"# reduction: {measurement.reduction or 'none'}\n"
        tau0_ns = measurement.tau0_s * SECOND_NS
        for sample in samples:
            if previous:
                missing, breaks = _gap_and_break(previous, sample)
                if breaks:
                    yield f"{SEGMENT_LINE}\n"
                is_odd = abs((sample.tag_ns - previous.tag_ns) / tau0_ns - 1) > 0.2
                if not tagged:
                    yield "nan\n" * missing
                elif missing or is_odd:
                    yield f"# missing: {missing}\n"
            if (sample.flags ^ (previous.flags if previous else 0)) & LINE_FLAGS:
                yield f"{_flags_line(sample)}\n"
            mjd = f"{format_mjd(sample.tag_ns)} " if tagged else ""
            yield f"{mjd}{sample.value!r}\n"
            previous = sample


def write_csv(series: SeriesSamples, outlier_tags_ns: Container[int] = ()) -> Iterator[str]:
    """Yield CSV with headings and rows but no comments, so that any program reads it.

    Auxiliary values have one more column, with their unit.
    """
    series = list(series)
    has_unit = any(measurement.kind == "auxiliary" for measurement, _ in series)
    yield _csv_line((*CSV_HEADINGS, "unit") if has_unit else CSV_HEADINGS)
    for measurement, samples in series:
        unit = [_escape_formulas(measurement.unit or "")] if has_unit else []
        settings = measurement.kind, measurement.tau0_s, measurement.gate_s, measurement.reduction
        for sample in samples:
            tag_ns, slot, segment, value, flags, reading = sample
            names = [name for flag, name in FLAG_NAMES.items() if flags & flag]
            if tag_ns in outlier_tags_ns:
                names.append("outlier")
            if isinstance(sample, Stray):
                names.append(f"stored-mjd:{format_mjd(sample.stored_tag_ns)}")
            times = format_mjd(tag_ns), format_utc(tag_ns)
            text = _escape_formulas(reading)
            yield _csv_line((*times, value, slot, segment, " ".join(names), *settings, text, *unit))


class _Echo:
    """A stand-in for a file, whose `write` returns the line."""

    def write(self, line: str, /) -> str:
        return line


_csv_line = csv.writer(_Echo(), lineterminator="\n").writerow  # it returns what `write` does


def _escape_formulas(cell: str) -> str:
    """Return the cell on one line, with an apostrophe before what a spreadsheet would evaluate."""
    return cell if NUMBER.fullmatch(cell) else _FORMULA.sub(r"\1'", _CONTROL.sub(" ", cell))


def write_stable32(series: SeriesSamples, outlier_tags_ns: Container[int] = ()) -> Iterator[str]:
    """Yield a Stable32 file, with one row for each slot.

    The samples are iterated twice, because the header counts them.
    """
    series = list(series)
    if any(measurement.kind == "auxiliary" for measurement, _ in series):
        raise TauwatchError("a Stable32 file holds phase or frequency: export this as text or CSV")
    if len({(m.kind, m.tau0_s, m.tau_unit_s) for m, _ in series}) > 1:
        raise TauwatchError(
            "a Stable32 file has one kind, tau0 and gate, and these samples have several: "
            "export a time range in which they do not change, or only one series"
        )
    if not series:
        return
    measurement = series[0][0]

    def included() -> Iterator[Sample]:  # Stable32 knows no flags, so a guessed slot is a gap
        return (s for _, samples in series for s in samples if not s.flags & SLOT_IN_DOUBT)

    count, lengths, holes = _segments(included())
    # Stable32 knows no breaks, so each becomes a gap. Frequency has no step to hide.
    widths = [max(hole, 1) for hole in holes]
    if measurement.kind == "phase":
        widths = _widths_of_breaks(lengths, holes, max(lengths) // 2)
    paddings = [width - hole for width, hole in zip(widths, holes, strict=True)]
    points = sum(lengths) + sum(holes) + sum(paddings)
    samples = islice(included(), count)
    for line in chain(_stable32_header(measurement, points), _stable32_rows(samples, paddings)):
        yield f"{line}\r\n"


def _gap_and_break(previous: Sample, sample: Sample) -> tuple[int, bool]:
    """Return the number of empty slots between two samples, and whether there is a break."""
    missing = sample.slot - previous.slot - 1
    return max(missing, 0), sample.segment != previous.segment or missing < 0


def _flags_line(sample: Sample) -> str:
    names = (name for flag, name in FLAG_NAMES.items() if flag & sample.flags & LINE_FLAGS)
    return f"# flags: {' '.join(names) or 'none'}"


def _segments(samples: Iterable[Sample]) -> tuple[int, list[int], list[int]]:
    """Return the number of samples, each segment's slots, and the empty slots between segments."""
    count, lengths, holes, previous = 0, [0], [], None
    for sample in samples:
        missing, breaks = _gap_and_break(previous, sample) if previous else (0, False)
        if breaks:
            lengths.append(1)
            holes.append(missing)
        else:
            lengths[-1] += missing + 1
        count, previous = count + 1, sample
    return count, lengths, holes


def _widths_of_breaks(lengths: list[int], holes: list[int], longest_lag: int) -> list[int]:
    """Return a gap for each break, so that no second difference up to this lag crosses one.

    No such term joins two runs of slots across a gap as long as either. That is applied to the two
    halves of the record, then to the halves of each, which keeps the file much shorter than one
    width for all the breaks would.
    """
    if not holes:
        return []
    half = len(lengths) // 2
    left = _widths_of_breaks(lengths[:half], holes[: half - 1], longest_lag)
    right = _widths_of_breaks(lengths[half:], holes[half:], longest_lag)
    longer_side = max(sum(lengths[:half]) + sum(left), sum(lengths[half:]) + sum(right))
    width = max(min(longer_side, longest_lag), lengths[half - 1], lengths[half], holes[half - 1])
    return [*left, width, *right]


def _stable32_header(measurement: Measurement, points: int) -> Iterator[str]:
    yield "File: tauwatch"
    yield f"Date: {datetime.now(UTC):%m/%d/%y %H:%M:%S}"
    yield f"Type: {'Phase' if measurement.kind == 'phase' else 'Freq'}"
    yield f"Points: {points}"
    yield f"Tau: {measurement.tau0_s!r}"
    yield from ("Addend: 0.000000e+00", "Multiplier: 1.000000e+00")
    yield from ("Tag Scale: 8.640000e+04", "Tag Offset: 0.000000e+00", "# Header End")
    yield "# rows: consecutive"
    if measurement.gate_s is not None:
        yield f"# gate: {measurement.gate_s!r}"
    if measurement.reduction:
        yield f"# reduction: {measurement.reduction}"


def _stable32_rows(samples: Iterable[Sample], paddings: list[int]) -> Iterator[str]:
    previous, padding_at = None, iter(paddings)
    for sample in samples:
        if previous:
            missing, breaks = _gap_and_break(previous, sample)
            padding = next(padding_at) if breaks else 0
            if breaks:
                yield SEGMENT_LINE
            if padding:
                yield f"# padding: {padding}"
            empty, step_ns = padding + missing, sample.tag_ns - previous.tag_ns
            for row in range(1, empty + 1):
                yield f"{format_mjd(previous.tag_ns + step_ns * row // (empty + 1))} {0:.15e}"
        if (sample.flags ^ (previous.flags if previous else 0)) & LINE_FLAGS:
            yield _flags_line(sample)
        value = sample.value or math.copysign(STABLE32_ZERO, sample.value)
        yield f"{format_mjd(sample.tag_ns)} {value:.16e}"
        previous = sample


TEXT = Writer("txt", write_columns)
CSV = Writer("csv", write_csv, marks_outliers=True)
STABLE32 = Writer("dat", write_stable32)
