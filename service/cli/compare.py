"""The commands that take several files side by side: `compare` and `view`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Argument, Option

from ...formats.options import ReadOptions
from ...model.errors import TauwatchError
from ..runtime.errors import naming_errors
from .analysis_options import (
    AsJson,
    AssumedNoise,
    Confidence,
    GapRule,
    Interpolate,
    Outliers,
    PlotFile,
    Remove,
    Statistics,
    TauList,
    parse_statistics,
    parse_taus,
)
from .config_file import read_config
from .file_options import reads_files
from .running import Listen, parse_listen, until_stopped, wait_for_ever
from .terminal import progress_bar, warn

if TYPE_CHECKING:
    from ...config.spec import Spec

app = typer.Typer()
command = app.command(rich_help_panel="Analysis")

Files = Annotated[
    list[str],
    Argument(
        metavar="FILE...",
        help="One file for each record. Options can follow a name: a.txt:tau0=10,label=Before.",
    ),
]
SpecText = Annotated[
    str | None,
    Option(help="An ITU-T mask, a spec in --config, or corners such as oadev=1:1e-11,100:1e-12."),
]
SpecConfig = Annotated[Path | None, Option(help="The config file that defines --spec.")]
Drawn = Literal["stability", "phase", "frequency", "spectrum"]


@command
@reads_files
def compare(
    files: Files,
    options: ReadOptions,
    stat: Statistics = "oadev",
    taus: TauList = "octave",
    spec: SpecText = None,
    config: SpecConfig = None,
    noise: AssumedNoise = None,
    confidence: Confidence = 0.683,
    outliers: Outliers = "keep",
    interpolate: Interpolate = False,
    gaps: GapRule = "strict",
    remove: Remove = None,
    as_json: AsJson = False,
    plot: PlotFile = None,
    draw: Annotated[Drawn, Option(help="What --plot shows.")] = "stability",
) -> None:
    """Print the stability of records side by side, and where each differs from the first."""
    if len(files) < 2:
        raise TauwatchError("give two or more files to compare")
    if draw != "stability" and not plot:
        raise TauwatchError("--draw needs --plot FILE")

    from ...analysis.stability.summary import Request
    from ..reports import comparison
    from ..reports.file_analysis import analyze_record, prepare
    from .compare_output import comparison_plot, comparison_text, comparison_warnings
    from .named_files import read_each

    statistics, limits = parse_statistics(stat), _spec(spec, config)
    records = {}
    for name, record in read_each(files, options):
        with naming_errors(name):
            records[name] = prepare(record, outliers == "exclude", interpolate, remove, gaps)
    request, names = Request({}, noise, confidence), list(records)
    with progress_bar() as progress:

        def source(name: str) -> comparison.Source:
            prepared = records[name]
            return comparison.Source(
                name,
                prepared.record.measurement,
                lambda each, own_taus: analyze_record(
                    prepared, [each], own_taus, request, progress
                ),
            )

        sources = list(map(source, names))
        found = [comparison.compare(sources, s, parse_taus(taus), spec=limits) for s in statistics]
    if as_json:
        print(json.dumps({"names": names, "comparisons": list(map(asdict, found))}, indent=1))
    else:
        print(comparison_text(names, found), flush=True)
        warn(comparison_warnings(names, found))
    if plot:
        comparison_plot(records, found, draw).save(plot)


@command
@reads_files
def view(
    files: Files,
    options: ReadOptions,
    listen: Listen = "127.0.0.1:8642",
    spec: SpecText = None,
    config: SpecConfig = None,
    noise: AssumedNoise = None,
    outliers: Outliers = "keep",
    gaps: GapRule = "strict",
    remove: Remove = None,
) -> None:
    """Show files in the dashboard, with one channel for each file, until Ctrl-C."""
    with until_stopped(also_on_hangup=True):
        from .named_files import read_each
        from .viewing import serving_files

        address, limits = parse_listen(listen), _spec(spec, config)
        specs = {spec if spec and "=" not in spec else "typed": limits} if limits else {}
        keys = {"noise": noise, "outliers": outliers, "gaps": gaps, "remove": remove}
        with serving_files(read_each(files, options), address, keys, specs) as url:
            print(f"Serving {url}\nCtrl-C stops it, and nothing is kept.", flush=True)
            wait_for_ever()


def _spec(text: str | None, config_file: Path | None) -> "Spec | None":
    from ...config.spec import BUILT_IN
    from ..reports.comparison import spec_from

    if text is None and config_file is None:
        return None
    specs = BUILT_IN | (read_config(config_file).specs if config_file else {})
    with naming_errors("--spec"):
        return spec_from(text or "", specs)
