"""The commands that analyse files. Each imports its own parts, so that `--help` waits for none."""

import json
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import typer
from typer import Argument, Option

from ...formats.options import ReadOptions
from ...model.errors import TauwatchError
from ...model.measurement import Gaps, Kind, TrendMethod
from ...model.units import parse_duration_s
from ..runtime.errors import naming_errors
from .analysis_options import (
    AsJson,
    AssumedNoise,
    Bandwidth,
    Carrier,
    Confidence,
    GapRule,
    Interpolate,
    LowPass,
    Outliers,
    PlotFile,
    Remove,
    Statistics,
    TauList,
    parse_statistics,
    parse_taus,
)
from .file_options import Command, flag_group, reads_files, reads_files_without_to
from .tables import full_table, points_csv, print_report
from .terminal import progress_bar, warn

if TYPE_CHECKING:
    from ..reports.file_analysis import Prepared

app = typer.Typer()
command = app.command(rich_help_panel="Analysis")

File = Annotated[Path, Argument(help="The file to read, or - for standard input.")]
OneStatistic = Annotated[str, Option(help="The statistic to use.")]


class _SharedFlags(NamedTuple):
    """The flags that most analysis commands end with."""

    options: ReadOptions
    outliers: Outliers = "keep"
    remove: Remove = None
    as_json: AsJson = False
    plot: PlotFile = None

    def prepared(self, file: Path, gaps: Gaps = "strict") -> "Prepared":
        return _prepared([file], self.options, self.outliers, self.remove, gaps=gaps)


def _command_with_shared_flags(function: Command) -> Command:
    with_flags = flag_group("flags", _SharedFlags, _SharedFlags.__annotations__)
    return command(reads_files(with_flags(function)))


@command
@reads_files
def analyze(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="The files to read. Together they are one record."),
    ],
    options: ReadOptions,
    noise: AssumedNoise = None,
    stat: Statistics = "oadev,mdev,tdev",
    confidence: Confidence = 0.683,
    intervals: Annotated[
        Literal["chi-squared", "simple", "none"],
        Option(help="How to find the confidence intervals. Simple ones follow Lesage."),
    ] = "chi-squared",
    taus: TauList = "octave",
    outliers: Outliers = "keep",
    interpolate: Interpolate = False,
    gaps: GapRule = "strict",
    remove: Remove = None,
    as_json: AsJson = False,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV in place of tables.")] = False,
    plot: PlotFile = None,
) -> None:
    """Print the stability of a record: ADEV, MDEV, TDEV or other statistics."""
    if as_json and as_csv:
        raise TauwatchError("give --json or --csv, not both")

    from ...analysis.stability.summary import Request
    from ..reports.figures import save_stability_figure
    from ..reports.file_analysis import analyze_record

    statistics = parse_statistics(stat)
    prepared = _prepared(files, options, outliers, remove, interpolate, gaps, quiet=True)
    wanted = "simple" if intervals == "simple" else intervals != "none"
    with progress_bar() as progress:
        request = Request({}, noise, confidence, wanted)
        stability = analyze_record(prepared, statistics, parse_taus(taus), request, progress)
    if as_json:
        print(json.dumps(asdict(stability), indent=1))
    else:
        print(points_csv(stability) if as_csv else full_table(stability), flush=True)
        warn(stability.warnings)
    if plot:
        save_stability_figure(stability, plot, files[0].name)


@command
@reads_files
def trend(
    file: File,
    options: ReadOptions,
    outliers: Outliers = "keep",
    as_json: AsJson = False,
    plot: PlotFile = None,
) -> None:
    """Print the frequency offset and drift of a record, and its outliers and jumps."""
    from .analysis_output import trend_report
    from .plots import trend_plot

    prepared = _prepared([file], options, outliers)
    print_report(trend_report(prepared), as_json)
    if plot:
        trend_plot(prepared).save(plot, file.name)


@_command_with_shared_flags
def noise(
    file: File,
    flags: _SharedFlags,
    taus: TauList = "octave",
    samples: Annotated[int, Option(min=2, help="The N of the N-sample deviation.")] = 10,
    bandwidth: Bandwidth = None,
    low_pass: LowPass = "sharp",
    gaps: GapRule = "strict",
) -> None:
    """Print the noise types of a record, with B1, R(n), noise levels and structure functions."""
    from .analysis_output import noise_report
    from .plots import noise_plot

    span = flags.prepared(file, gaps).window
    report = noise_report(span, parse_taus(taus), samples, bandwidth, low_pass)
    print_report(report, flags.as_json)
    if flags.plot:
        noise_plot(report).save(flags.plot, file.name)


@_command_with_shared_flags
def spectrum(
    file: File,
    flags: _SharedFlags,
    method: Annotated[
        Literal["periodogram", "welch", "multitaper"], Option(help="How to estimate the spectrum.")
    ] = "welch",
    length: Annotated[
        int | None, Option(help="The number of values in each piece of Welch's method.")
    ] = None,
    carrier: Carrier = None,
    band: Annotated[
        tuple[float, float] | None,
        Option(metavar="LOW HIGH", help="The band over which to integrate the noise, in Hz."),
    ] = None,
) -> None:
    """Print the spectra Sy and Sx and their spurs. With --carrier, also print the phase noise."""
    from ...analysis.spectral.spectra import spectrum_of
    from .analysis_output import spectrum_report
    from .plots import spectrum_plot

    span = flags.prepared(file).window
    found = spectrum_of(span, method, length)
    print_report(spectrum_report(found, carrier, band), flags.as_json)
    warn(found.warnings)
    if flags.plot:
        spectrum_plot({"": found}, carrier).save(flags.plot, file.name)


@_command_with_shared_flags
def hat(
    pairs: Annotated[
        list[str],
        Argument(metavar="A,B=FILE...", help="Two clocks, and the file that holds A minus B."),
    ],
    flags: _SharedFlags,
    method: Annotated[
        Literal["hat", "groslambert"],
        Option(help="Use the cornered hat, or the Groslambert covariance."),
    ] = "hat",
    stat: OneStatistic = "oadev",
    taus: TauList = "octave",
    gaps: GapRule = "strict",
    confidence: Confidence = 0.683,
) -> None:
    """Print each clock's own stability, from the differences of three or more clocks."""
    from .analysis_output import hat_report
    from .plots import clocks_plot

    records = {}
    for text in pairs:
        names, _, file = text.partition("=")
        if len(pair := tuple(names.split(","))) != 2 or not (file and all(pair)) or pair in records:
            raise TauwatchError(f"{text!r} should be a new pair and its file, such as A,B=ab.txt")
        records[pair] = flags.prepared(Path(file)).record
    report = hat_report(records, parse_taus(taus), stat, method, gaps, confidence)
    print_report(report, flags.as_json)
    if flags.plot:
        clocks_plot(report, stat).save(flags.plot)


@_command_with_shared_flags
def subtract(
    file: File,
    flags: _SharedFlags,
    reference: Annotated[
        Path | None,
        Argument(
            help="A record of the reference alone. Without it, the two clocks count as equal."
        ),
    ] = None,
    stat: OneStatistic = "oadev",
    taus: TauList = "octave",
    gaps: GapRule = "strict",
) -> None:
    """Print a clock's stability, with the instability of its reference removed."""
    from .analysis_output import reference_report
    from .plots import clocks_plot

    span = flags.prepared(file, gaps).window
    other = reference and flags.prepared(reference, gaps).window
    report = reference_report(span, other, parse_taus(taus), stat)
    print_report(report, flags.as_json)
    if flags.plot:
        clocks_plot(report, stat).save(flags.plot, file.name)


@_command_with_shared_flags
def dynamic(
    file: File,
    flags: _SharedFlags,
    window: Annotated[str, Option(help="The length of the window, such as 3600 or 1h.")],
    step: Annotated[
        str | None, Option(help="How far the window moves each time; usually half its length.")
    ] = None,
    stat: OneStatistic = "oadev",
    taus: TauList = "decade",
    gaps: GapRule = "strict",
) -> None:
    """Print the stability in a sliding window, against time."""
    from .analysis_output import dynamic_report
    from .plots import dynamic_plot

    with naming_errors("--window or --step", ValueError):
        window_s, step_s = parse_duration_s(window), parse_duration_s(step) if step else None
    prepared = flags.prepared(file, gaps)
    with progress_bar() as progress:
        report = dynamic_report(prepared, parse_taus(taus), window_s, step_s, stat, progress)
    print_report(report, flags.as_json)
    if flags.plot:
        dynamic_plot(report, stat).save(flags.plot, file.name)


@_command_with_shared_flags
def distribution(
    file: File,
    flags: _SharedFlags,
    of: Annotated[Kind, Option(help="Which values to describe.")] = "frequency",
    bins: Annotated[
        int, Option(min=1, max=10**6, help="The number of bins in the histogram.")
    ] = 30,
    lags: Annotated[int, Option(min=1, help="The number of lags in the autocorrelation.")] = 30,
) -> None:
    """Print the histogram and the autocorrelation of a record."""
    from .analysis_output import distribution_report
    from .plots import distribution_plot

    report = distribution_report(flags.prepared(file).window, of, bins, lags)
    print_report(report, flags.as_json)
    if flags.plot:
        distribution_plot(report, of).save(flags.plot, file.name)


@command
@reads_files_without_to
def convert(
    file: File,
    options: ReadOptions,
    to: Annotated[
        list[str] | None,
        Option(
            metavar="KIND|TIME",
            help="Any of phase, frequency. Or the time at which to end.",
        ),
    ] = None,
    average: Annotated[
        int, Option(min=1, help="Make the time between samples this many times tau0.")
    ] = 1,
    outliers: Outliers = "keep",
    remove: Remove = None,
    plot: PlotFile = None,
) -> None:
    """Print a record as phase or as frequency, averaged, or without its outliers or trend."""
    from .convert import converted, lines_of
    from .plots import record_plot

    kind = None
    for word in to or []:
        if word in ("phase", "frequency"):
            kind = word
        else:
            with naming_errors("--to takes phase, frequency or a time"):
                options = replace(options, end=word)
    record = converted(_prepared([file], options, outliers, remove).record, kind, average)
    sys.stdout.writelines(lines_of(record))
    sys.stdout.flush()
    if plot:
        record_plot(record).save(plot, file.name)


def _prepared(
    files: list[Path],
    options: ReadOptions,
    outliers: str,
    remove: TrendMethod | None = None,
    interpolate: bool = False,
    gaps: Gaps = "strict",
    quiet: bool = False,
) -> "Prepared":
    """Read and prepare a record. Print what it was taken as and, unless `quiet`, its warnings."""
    from ...formats.reading import read_files

    with progress_bar() as progress:
        progress("reading", None)
        record = read_files(files, options)
        progress("looking for outliers", None)

        from ..reports.file_analysis import prepare

        prepared = prepare(record, outliers == "exclude", interpolate, remove, gaps)
    print(record.description, file=sys.stderr)
    if not quiet:
        warn([f"{files[0]}: {warning}" for warning in prepared.warnings])
    return prepared
