"""The report on a record in the user's files."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...analysis.phase_buffer import EXCLUDED, OUTLIER
from ...analysis.stability.estimator import Progress
from ...analysis.stability.summary import Request
from ...config.channel import ChannelSettings
from ...config.spec import Spec
from ...formats.options import ReadOptions
from ...formats.reading import read_files
from ...formats.record import FileRecord
from ...model.clock import host_clock
from ...model.errors import TauwatchError
from ...model.measurement import Gaps, Noise, Taus, TrendMethod
from ..channels.span import MarkedSamples
from ..channels.stored_span import StoredSpan
from ..runtime.errors import naming_errors
from . import findings
from .content import ReportContent
from .file_analysis import analyze_record, prepare
from .page import page
from .toml import as_toml


@dataclass(frozen=True)
class FileAnalysis:
    """The settings for analysing files, which for a channel would come from its config."""

    statistics: list[str]
    taus: Taus
    noise: Noise | None
    confidence: float
    exclude_outliers: bool
    interpolate: bool
    remove: TrendMethod | None
    spec_name: str | None
    spec: Spec | None
    resolution_s: float | None
    gaps: Gaps = "strict"
    time_error_s: float | None = None

    def __post_init__(self) -> None:
        if self.resolution_s is not None and not 0 < self.resolution_s < 1:
            raise TauwatchError("--resolution should be a time under 1 s, such as 20ps")
        if self.time_error_s is not None and not self.time_error_s > 0:
            raise TauwatchError("--time-error should be a positive time, such as 100ns")


def file_report(
    paths: Sequence[Path],
    options: ReadOptions,
    how: FileAnalysis,
    command: list[str],
    progress: Progress,
) -> str:
    """Return the report as HTML. Its numbers are those of `analyze`.

    The record is plotted as it was read.
    """
    record, facts = _read(paths, options)
    prepared = prepare(record, how.exclude_outliers, how.interpolate, how.remove, how.gaps)
    statistics = how.statistics + list(how.spec.masks if how.spec else {})
    request = Request({}, how.noise, how.confidence)
    stability = analyze_record(prepared, statistics, how.taus, request, progress)

    samples, window = record.placed_samples, prepared.window
    marks = window.marks[samples["slot"] - window.first_slot]
    marked = MarkedSamples(samples, marks & OUTLIER > 0, marks & EXCLUDED > 0)
    span = StoredSpan.of(marked, window, record.tagged)
    content = ReportContent(
        _title(paths, options),
        stability,
        span,
        command,
        facts,
        record.tagged,
        corrections=list(_corrections(options)),
        steps=prepared.steps,
    )
    if how.spec_name and how.spec:
        content.settings = as_toml({("specs", how.spec_name): how.spec})
    counter = ChannelSettings.model_construct(kind=stability.kind, resolution=how.resolution_s)
    content.check_spec(how.spec_name, how.spec, how.noise, counter.counter_noise_s)
    mask, advice = how.spec and how.spec.mask, "give --time-error"
    content.findings += findings.time_error(span, how.time_error_s, mask, None, advice)
    content.findings += findings.stuck_readings(span.pieces(), is_dated=span.is_dated)
    return page(content, host_clock().utc_ns)


def _title(paths: Sequence[Path], options: ReadOptions) -> str:
    name = "standard input" if str(paths[0]) == "-" else paths[0].name
    if len(paths) > 1:
        name += f" and {len(paths) - 1} more"
    which = options.clock or (options.column and f"column {options.column}")
    return f"{name}: {which}" if which else name


def _read(paths: Sequence[Path], options: ReadOptions) -> tuple[FileRecord, list[tuple[str, str]]]:
    """Return the record, and the facts to show: each file's checksum, and how they were read."""
    before = list(map(_checksum, paths))
    record = read_files(paths, options)
    facts = []
    for path, checksum in zip(paths, before, strict=True):
        if checksum != _checksum(path):
            checksum = "not known: the file changed while it was read"
        facts += [("File", str(path)), ("SHA-256", checksum)]
    return record, [*facts, ("Read as", record.description)]


def _corrections(options: ReadOptions) -> Iterator[str]:
    if options.negate:
        yield "The sign of the values was flipped."
    if options.wrap_s:
        yield f"Wraps of the phase, with a period of {options.wrap_s:.12g} s, were undone."
    for condition in options.conditions:
        yield f"Rows that fail {''.join(condition)} were taken as gaps."


def _checksum(path: Path) -> str:
    if str(path) == "-" or not path.is_file():
        return "not known: it is no ordinary file"
    with naming_errors(path, OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
