"""The command that writes a report. It imports its own parts, so that `--help` waits for none."""

import re
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ...formats.options import ReadOptions, SpanEnd
from ...model.errors import TauwatchError
from ...model.mjd import format_mjd, span_ns
from ..runtime.errors import naming_errors
from .analysis_options import (
    AssumedNoise,
    Confidence,
    GapRule,
    Interpolate,
    Outliers,
    Remove,
    Statistics,
    TauList,
    parse_statistics,
    parse_taus,
)
from .config_file import no_such_channel, open_journal, read_config
from .file_options import parse_seconds, reads_files
from .terminal import progress_bar, warn

if TYPE_CHECKING:
    from ...config.spec import Spec

app = typer.Typer()


@app.command(rich_help_panel="Analysis")
@reads_files
def report(
    context: typer.Context,
    sources: Annotated[
        list[str],
        Argument(
            metavar="FILE... | CONFIG [CHANNEL]",
            help="The files of a record, or a config and one of its channels.",
        ),
    ],
    options: ReadOptions,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            help="The file to write, or - for standard output. By default NAME-report.html.",
        ),
    ] = None,
    spec: Annotated[
        str | None,
        Option(metavar="NAME", help="Judge against this ITU-T mask, or this spec in --config."),
    ] = None,
    config: Annotated[Path | None, Option(help="The config file that defines --spec.")] = None,
    resolution: Annotated[
        float | None,
        Option(
            parser=parse_seconds,
            metavar="S",
            help="The counter's rms noise on one reading, such as 20ps.",
        ),
    ] = None,
    time_error: Annotated[
        float | None,
        Option(
            parser=parse_seconds,
            metavar="S",
            help="The largest phase that is allowed, such as 100ns.",
        ),
    ] = None,
    auxiliary: Annotated[
        list[str] | None,
        Option(
            metavar="CHANNEL",
            help="Draw this auxiliary channel too, and fit the sensitivity to it.",
        ),
    ] = None,
    stat: Statistics = "oadev,mdev,tdev",
    taus: TauList = "octave",
    noise: AssumedNoise = None,
    confidence: Confidence = 0.683,
    outliers: Outliers = "keep",
    interpolate: Interpolate = False,
    gaps: GapRule = "strict",
    remove: Remove = None,
) -> None:
    """Write one self-contained HTML page on a record, on a channel, or on the whole lab.

    With a config, only --from, --to, --auxiliary and --output apply. The config gives the rest.
    """
    paths, flags = list(map(Path, sources)), _flags_given(context)
    if auxiliary and not (len(sources) == 2 and _is_config(paths)):
        raise TauwatchError("--auxiliary is for a channel: tauwatch report CONFIG CHANNEL")
    if _is_config(paths):
        if len(sources) > 2:
            raise TauwatchError(
                f"give one channel, or none for the lab: tauwatch report {sources[0]} CHANNEL"
            )
        if stray := [flag for flag in flags if flag not in ("--from", "--to", "--auxiliary")]:
            raise TauwatchError(f"{stray[0]} is for files: a channel's config says it instead")
        channel = sources[1] if sources[1:] else None
        name = Path(channel or "lab").name
        output = _check_output(output or Path(f"{name}-report.html"), paths[:1])
        _write(_stored_page(paths[0], channel, *_channel_span(options), auxiliary), output)
        return

    from ..reports.file_report import FileAnalysis, file_report

    name = "stdin" if sources[0] == "-" else paths[0].stem
    output = _check_output(output or Path(f"{name}-report.html"), [*paths, *filter(None, [config])])
    analysis = FileAnalysis(
        parse_statistics(stat),
        parse_taus(taus),
        noise,
        confidence,
        outliers == "exclude",
        interpolate,
        remove,
        spec,
        _spec_named(spec, config),
        resolution,
        gaps,
        time_error,
    )
    words = [word for flag, values in flags.items() for word in (flag, *values)]
    command = ["tauwatch", "report", *sources, *words]
    with progress_bar() as progress:
        html = file_report(paths, options, analysis, command, progress)
    _write(html, output)


def _is_config(paths: list[Path]) -> bool:
    """Return whether the arguments are a config and a channel, rather than files of samples."""
    if paths[0].suffix.lower() == ".toml":
        return True
    if len(paths) != 2 or not paths[0].is_file():
        return False
    with paths[0].open("rb") as file:
        return bool(re.search(rb"^\s*\[channels[.\]]", file.read(2**16), re.MULTILINE))


def _flags_given(context: typer.Context) -> dict[str, list[str]]:
    """Return the flags that were typed and that affect the page, each with any value it takes."""

    def words(name: str, value: Any) -> list[str]:
        if name == "where":
            return [" and ".join(value)]
        if name in ("start", "end") and (end := SpanEnd.parse(value)).tag_ns and not end.number:
            return [format_mjd(end.tag_ns)]  # "3d ago" would be another time tomorrow
        return [] if value is True else [str(value)]

    return {
        flag.opts[0]: words(name, context.params[name])
        for flag in context.command.params
        if (name := flag.name or "") not in ("sources", "output")
        and getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"
    }


def _channel_span(options: ReadOptions) -> tuple[int | None, int | None]:
    """Return the tags that --from and --to give. A channel has no first row to count from."""
    start, end = options.span_ends
    if (options.start and start.tag_ns is None) or (options.end and end.tag_ns is None):
        raise TauwatchError(
            "for a channel, --from and --to are an MJD, a date, or such as '3d ago'"
        )
    return start.tag_ns, end.tag_ns


def _stored_page(
    path: Path,
    name: str | None,
    start_ns: int | None,
    end_ns: int | None,
    auxiliary: list[str] | None,
) -> str:
    """Return the report on a channel of this config or, without a name, on all of them."""
    from ..channels.stored_span import bounded_memory
    from ..reports.auxiliary import drawing_with
    from ..reports.channel_report import channel_report
    from ..reports.lab_report import lab_report

    config = read_config(path)
    if name is not None and name not in config.channels:
        raise no_such_channel(path, config, name)
    if name and auxiliary:
        config = drawing_with(config, name, auxiliary)
    with open_journal(config, "reader") as journal:
        warn(journal.salvage_warnings())
        with bounded_memory(config), progress_bar() as progress:
            ends_ns = span_ns(start_ns, end_ns)
            if name is None:
                return lab_report(config, journal, *ends_ns, time.time_ns(), progress).html
            return channel_report(config, journal, name, *ends_ns, path, progress=progress)


def _spec_named(name: str | None, config_file: Path | None) -> "Spec | None":
    from ...config.spec import BUILT_IN

    if name is None and config_file is None:
        return None
    specs = BUILT_IN | (read_config(config_file).specs if config_file else {})
    if name not in specs:
        more = "" if config_file else ", or with --config, one of that file's"
        raise TauwatchError(f"--spec should be one of {', '.join(specs)}{more}")
    return specs[name]


def _check_output(output: Path, inputs: list[Path]) -> Path:
    """Return the output path. Refuse a bad one now, before the work is done."""
    if not output.parent.is_dir():
        raise TauwatchError(f"{output}: there is no folder {output.parent}")
    if output.is_file() and any(path.exists() and output.samefile(path) for path in inputs):
        raise TauwatchError(f"{output} is what the report is made from: give another --output")
    return output


def _write(html: str, output: Path) -> None:
    """Write the page, and warn if it has no plots because matplotlib is missing."""
    from ..reports.figures import require_matplotlib

    with naming_errors(output, OSError):
        if str(output) == "-":
            sys.stdout.buffer.write(html.encode())
            sys.stdout.flush()
        else:
            output.write_text(html, "utf-8")
            print(f"wrote {output}")
    try:
        require_matplotlib()
    except TauwatchError as error:
        warn([str(error)])
