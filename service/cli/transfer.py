"""The commands that take a channel's samples out of the journal, and put a file's in."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ...formats.options import ReadOptions
from ...formats.registry import WriteFormat
from ...model.clock import host_clock
from ...model.errors import TauwatchError
from ...model.mjd import SECOND_NS, mjd_of, span_ns
from ..runtime.errors import naming_errors
from .config_file import ChannelName, ConfigFile, no_such_channel, open_journal, read_config
from .file_options import reads_files
from .terminal import progress_bar, warn
from .time_options import End, Start, time_flag

if TYPE_CHECKING:
    from ...storage.backfill import Backfill

_LIVE_NS = 10 * SECOND_NS

app = typer.Typer()


@app.command()
def export(
    config_file: ConfigFile,
    channel: ChannelName,
    start_ns: Start = None,
    end_ns: End = None,
    format_: Annotated[
        WriteFormat,
        Option("--format", help="The format to write. CSV also has each sample's flags."),
    ] = "text",
    one_series: Annotated[
        bool, Option("--one-series", help="Print only the series of the span's last sample.")
    ] = False,
    clean: Annotated[
        bool,
        Option("--clean", help="Print only the samples that the statistics use."),
    ] = False,
) -> None:
    """Print a channel's stored samples, exactly. The service may be running."""
    from ...storage.series import Series
    from ..transfer.exporting import exported_lines

    config = read_config(config_file)
    start_ns, end_ns = span_ns(start_ns, end_ns)
    if start_ns > end_ns:
        raise TauwatchError("--to is before --from")
    with open_journal(config, "reader") as journal, journal.skipping_damage():
        warn(journal.salvage_warnings())
        if channel not in config.channels and (clean or not Series.all_of(journal, channel)):
            raise no_such_channel(config_file, config, channel)
        if not (parts := Series.parts(journal, channel, start_ns, end_ns)):
            warn([f"{channel} has no samples to export"])
        cleaned_for = config.channels[channel] if clean else None
        lines = exported_lines(parts[-1:] if one_series else parts, format_, cleaned_for)
        sys.stdout.buffer.writelines(line.encode() for line in lines)
        sys.stdout.flush()


@app.command("import")
@reads_files
def import_(
    config_file: ConfigFile,
    channel: ChannelName,
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="The files to read. Together they are one record."),
    ],
    options: ReadOptions,
    start_ns: Annotated[
        int | None, time_flag("--start", "The time of the first row, for a file without dates.")
    ] = None,
) -> None:
    """Add older samples to a channel, from files. The service may be running."""
    from ...formats.reading import read_files
    from ...storage.folder import is_in_use
    from ...storage.series import Series
    from ..channels.span import jump_sizes
    from ..transfer.importing import import_rows, rows_for

    config = read_config(config_file)
    if channel not in config.channels:
        raise no_such_channel(config_file, config, channel)
    if inputs := config.channels[channel].combine:
        raise TauwatchError(f"{channel} is computed: import into its inputs, {', '.join(inputs)}")
    measurement, folder = config.measurement_of(channel), config.service.data_dir
    record = read_files(files, replace(options, keep_excluded=True), assume=measurement)
    print(record.description, file=sys.stderr)
    warn(record.warnings)
    with naming_errors(files[0]):
        rows = rows_for(record, measurement, start_ns, host_clock().utc_ns)
    with open_journal(config, "guest") as journal, progress_bar() as progress:
        in_use = Series.in_use(journal, channel)
        if in_use and in_use.measurement != measurement and is_in_use(folder):
            raise TauwatchError(f"the service has other settings for {channel}: reload it first")
        is_measured = is_in_use(folder) and not config.channels[channel].archive
        is_live = (rows["tag_ns"] > host_clock().utc_ns - _LIVE_NS) & is_measured
        if is_live.all():
            raise TauwatchError(f"{files[0]}: its rows are of the present, which is the service's")
        if count := int(is_live.sum()):
            warn([f"the newest {count} rows are left out: the service may be about to store them"])
        rows, series = rows[: len(rows) - count], Series.current(journal, channel, measurement)
        sizes = jump_sizes(config.channels[channel])
        found = import_rows(series, rows, partial(progress, "storing"), sizes)
    print(_outcome(channel, found))
    if found.different > found.same:
        warn(["most of the rows that overlap differ from the stored samples: is it this clock?"])


def _outcome(channel: str, found: "Backfill") -> str:
    parts = [f"{channel}: stored {len(found.new)} samples"]
    if len(tags_ns := found.new["tag_ns"]):
        first_mjd, last_mjd = mjd_of(int(tags_ns.min())), mjd_of(int(tags_ns.max()))
        parts[0] += f", from MJD {first_mjd:.5f} to {last_mjd:.5f}"
    left_out = {
        "were stored already": found.same,
        "were left out, because another value is stored for their time": found.different,
        "were left out, because the stored samples leave no slot for them": found.crowded_out,
    }
    return "; ".join(parts + [f"{count} {why}" for why, count in left_out.items() if count])
