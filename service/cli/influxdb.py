"""The commands that compare the journal with InfluxDB, and that settle who writes a channel."""

import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ...model.errors import TauwatchError
from ...model.mjd import BEFORE_ALL, format_mjd, span_ns
from .config_file import ConfigFile, no_such_channel, open_journal, read_config
from .time_options import End, Start

if TYPE_CHECKING:
    from ...config.influxdb import InfluxSettings
    from ...config.schema import Config
    from ...integrations.influxdb.audit import AuditResult
    from ...integrations.influxdb.client import Influx
    from ...storage.journal import Journal

app = typer.Typer()

_DISAGREE = 3  # as an exit status; 1 is for a failure, and 2 for a wrong flag


@app.command()
def verify(
    config_file: ConfigFile,
    channels: Annotated[
        list[str] | None,
        Argument(
            metavar="[CHANNEL]...", help="The channels to compare. By default all in the journal."
        ),
    ] = None,
    start_ns: Start = None,
    end_ns: End = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only compare, and send nothing.")] = False,
) -> None:
    """Compare the journal with InfluxDB, and send what is missing. The service may be running.

    Nothing is overwritten. The exit status is 3 if anything differs or is still missing.
    """
    from ...integrations.influxdb.audit import Audit
    from ...integrations.influxdb.owners import Owners, ensure_node_id, stored_node_id
    from ...storage.folder import is_in_use

    config = read_config(config_file)
    settings, folder = _influx_settings(config_file, config), config.service.data_dir
    start_ns, end_ns = span_ns(start_ns, end_ns)
    span = range(start_ns, end_ns + 1)
    if not span:
        raise TauwatchError("--to is before --from")
    with open_journal(config, "reader") as reader:
        channels = _known(config_file, config, reader, channels)
    role = "reader" if dry_run else "guest"
    with open_journal(config, role) as journal, closing(_connect(settings)) as influx:
        owners = Owners(influx, stored_node_id(journal) if dry_run else ensure_node_id(journal))
        if not dry_run:
            influx.create()
        owners.read()
        audit = Audit(journal, influx, settings, owners, not dry_run, is_in_use(folder))
        agree = True
        for channel in channels:
            samples, events = audit.samples(channel, span), audit.events(channel, span)
            agree &= not (samples.missing or samples.different or events.missing)
            for what, result in [("samples", samples), ("events and alerts", events)]:
                if findings := _findings(result):
                    print(f"{channel or 'the service'}, {what}: {findings}", flush=True)
    print("InfluxDB agrees with the journal." if agree else "InfluxDB and the journal disagree.")
    if not agree:
        raise typer.Exit(_DISAGREE)


@app.command()
def claim(
    config_file: ConfigFile,
    channels: Annotated[
        list[str], Argument(metavar="CHANNEL...", help="The channels to take over.")
    ],
    give_up: Annotated[
        bool,
        Option(
            "--give-up",
            help="Leave the channels to the other node, and never send the waiting samples.",
        ),
    ] = False,
) -> None:
    """Take over from another node that writes channels to InfluxDB. The service may be running.

    Stop the other node first. Its samples stay in InfluxDB, and this node's samples follow them.
    """
    from ...integrations.influxdb.feeds import feeds_of
    from ...integrations.influxdb.owners import Owners, ensure_node_id

    config = read_config(config_file)
    settings = _influx_settings(config_file, config)
    with open_journal(config, "guest") as journal, closing(_connect(settings)) as influx:
        owners = Owners(influx, ensure_node_id(journal))
        for channel in _known(config_file, config, journal, channels):
            if give_up:
                feeds = feeds_of(journal, settings)
                held = [feed.unsent_ranges.discard_held_back(channel) for feed in feeds]
                outcome = "what was held back stays in the journal, and will not be sent"
                print(f"{channel}: {outcome if any(held) else 'nothing was held back'}")
                continue
            owners.read()
            if owners.owns(channel):
                print(f"{channel} is this node's already")
                continue
            before, since_ns = owners.foreign_claim(channel), owners.take_over(channel)
            whose = f", and no longer that of {before.node} on {before.host}" if before else ""
            when = f" from MJD {format_mjd(since_ns)}" if since_ns > BEFORE_ALL else ""
            print(f"{channel} is this node's{when}{whose}")


def _influx_settings(path: Path, config: "Config") -> "InfluxSettings":
    if not config.influxdb:
        raise TauwatchError(f"{path} has no [influxdb] table")
    return config.influxdb


def _connect(settings: "InfluxSettings") -> "Influx":
    """Return a connection that waits when the server asks for a pause."""
    from ...integrations.influxdb.client import Influx
    from ...integrations.influxdb.transport import Pauses

    return Influx(settings, Pauses(sleep=time.sleep))


def _known(path: Path, config: "Config", journal: "Journal", named: list[str] | None) -> list[str]:
    """Return the named channels, or else all in the journal and "" for the service's own alerts."""
    stored = [name for (name,) in journal.rows("SELECT DISTINCT channel FROM series ORDER BY 1")]
    if unknown := [name for name in named or () if name not in [*stored, *config.channels]]:
        raise no_such_channel(path, config, unknown[0])
    return named or [*stored, ""]


def _findings(result: "AuditResult") -> str:
    counts = {
        "the same": result.same,
        "missing, and now sent": result.sent,
        "missing": result.missing,
        "different, and left so": result.different,
        "left for the service to send": result.waiting,
        "not this node's to send": result.not_ours,
        "in InfluxDB alone": result.extra,
    }
    summary = "; ".join(f"{count} {what}" for what, count in counts.items() if count)
    return "\n    ".join([summary, *result.remarks])
