"""`tauwatch status`: the state of a running service, as a check for Nagios and its like."""

from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import typer

from ...model.errors import TauwatchError
from ...model.mjd import format_utc, tag_of
from ...model.units import with_unit
from .config_file import ConfigFile, read_config

if TYPE_CHECKING:
    from ...config.schema import Config

Document = dict[str, Any]

_TIMEOUT_S = 8.0  # a monitoring system usually gives up after ten
_FAILING = ("fault", "stale", "off-spacing", "stuck", "out-of-spec")
_LOOPBACK_FOR = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_OLD_AFTER_S, _OLD_AFTER_SAMPLES = 60, 10  # as on the dashboard
_MOST_IN_SUMMARY = 5

app = typer.Typer()


class Level(IntEnum):
    """The exit statuses of a monitoring check."""

    OK = 0
    WARNING = 1
    CRITICAL = 2
    UNKNOWN = 3


class Finding(NamedTuple):
    """The state of one channel, alert or other part."""

    level: Level
    subject: str
    state: str
    detail: str = ""


@app.command()
def status(config_file: ConfigFile) -> None:
    """Print each channel's state and the open alerts. Exit with 0 only if all is well.

    The exit status is 1 for a warning, 2 if a channel fails or the service does not answer, and 3
    if the check itself cannot be made.
    """
    from ...client.connection import NoAnswer

    try:
        level, lines = _report(config_file)
    except TauwatchError as error:
        level = Level.CRITICAL if isinstance(error, NoAnswer) else Level.UNKNOWN
        lines = [str(error)]
    print("\n".join(map(_printable, [f"{level.name}: {lines[0]}", *lines[1:]])))
    raise typer.Exit(level.value)


def _report(config_file: Path) -> tuple[Level, list[str]]:
    """Return the worst level, and the lines to print, of which the first sums up the rest."""
    from ...client.connection import Connection

    config = read_config(config_file)
    connection = Connection(_url(config), _token(config), _TIMEOUT_S)
    connection.check_access()
    lab, firing = connection.document("status"), connection.document("alerts", {"state": "firing"})
    channels = [_channel(name, channel) for name, channel in lab["channels"].items()]
    channels += [
        Finding(Level.WARNING, name, "unknown", "the service does not have it: reload the config")
        for name in config.channels
        if name not in lab["channels"]
    ]
    alerts, parts = list(map(_alert, firing)), list(_failing_parts(lab))
    lines = [_summary(channels, alerts, parts), "", *_table(channels)]
    for title, findings in [("Open alerts:", alerts), ("Other problems:", parts)]:
        lines += ["", title, *_table(findings)] if findings else []
    return max((one.level for one in channels + alerts + parts), default=Level.OK), lines


def _url(config: "Config") -> str:
    listen = config.service.listen
    if listen.port == 0:
        raise TauwatchError("service.listen has port 0, so the service's port is not known")
    return f"http://{listen._replace(host=_LOOPBACK_FOR.get(listen.host, listen.host))}"


def _token(config: "Config") -> str | None:
    """Return the token only if reading needs it, so that a check need not be able to read it."""
    service = config.service
    return service.token.reveal() if service.private and service.token else None


def _channel(name: str, channel: Document) -> Finding:
    state, age_s = channel["state"], channel["age"] or 0
    is_old = age_s > max(_OLD_AFTER_S, _OLD_AFTER_SAMPLES * channel["tau0"])
    if state == "ok" and is_old and not channel.get("archive"):
        return Finding(Level.WARNING, name, "old", f"its newest sample is dated {age_s:.0f} s ago")
    level = Level.OK if state == "ok" else Level.CRITICAL if state in _FAILING else Level.WARNING
    value = channel.get("value")  # of an auxiliary channel
    detail = "" if value is None else with_unit(f"{value:.6g}", channel["unit"])
    return Finding(level, name, state, channel["error"] or detail)


def _alert(alert: Document) -> Finding:
    level = Level.WARNING if alert["severity"] == "warning" else Level.CRITICAL
    since = format_utc(tag_of(alert["fired_mjd"]), 0)
    detail = f"{alert['severity']} since {since}: {alert['summary']}"
    return Finding(level, alert["subject"], alert["rule"], detail)


def _failing_parts(lab: Document) -> Iterator[Finding]:
    """Yield what else is wrong. Most of it raises an alert only after a while."""
    journal = lab["journal"]
    if journal["state"] != "ok":
        level = Level.WARNING if journal["state"] == "nearly-full" else Level.CRITICAL
        yield Finding(level, "journal", journal["state"], journal["error"] or "")
    parts = [
        *((f"instrument {name}", part) for name, part in lab["instruments"].items()),
        *((name, lab[name]) for name in ("influxdb", "mqtt") if lab[name]),
        *((f"hook {part['type']}", part) for part in lab["hooks"]),
    ]
    for name, part in parts:
        if part["error"]:
            yield Finding(Level.WARNING, name, part.get("state", "fault"), part["error"])
    if lab["config_error"]:
        yield Finding(Level.WARNING, "config", "refused", lab["config_error"])


def _summary(channels: list[Finding], alerts: list[Finding], parts: list[Finding]) -> str:
    well = sum(channel.level == Level.OK for channel in channels)
    counts = f"{well} of {len(channels)} channels ok, {len(alerts)} open alert"
    problems = sorted((one for one in channels + parts if one.level), key=lambda one: -one.level)
    named = [f"{one.subject} {one.state}" for one in problems[:_MOST_IN_SUMMARY]]
    if len(problems) > len(named):
        named.append(f"and {len(problems) - len(named)} more")
    return "; ".join([counts if len(alerts) == 1 else f"{counts}s", *named])


def _table(findings: list[Finding]) -> Iterator[str]:
    subject_width = max((len(one.subject) for one in findings), default=0)
    state_width = max((len(one.state) for one in findings), default=0)
    for _, subject, state, detail in findings:
        yield f"{subject:{subject_width}}  {state:{state_width}}  {detail}".rstrip()


def _printable(line: str) -> str:
    """Return the line without control characters, and without the bar that begins Nagios's data."""
    return "".join(c if c.isprintable() else " " for c in line).replace("|", "\N{BROKEN BAR}")
