"""The commands that try the hooks, and silence them."""

import tempfile
import time
import uuid
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ...model.annotations import Annotation
from ...model.errors import TauwatchError
from ...model.events import Alert
from ...model.mjd import format_utc, mjd_of
from ...model.reports import ScheduledReport
from .config_file import ConfigFile, open_journal, read_config

if TYPE_CHECKING:
    from ...config.hooks import HookSettings

app = typer.Typer()
silences = typer.Typer(no_args_is_help=True)
app.add_typer(
    silences,
    name="silence",
    help="Stop sending alerts to the hooks for a time. The service may be running.",
)

_TEST_SUMMARY = "This is a test from `tauwatch test-hooks`. Nothing is wrong."
_OPTIONS = {"duration": "--for", "start": "--start", "rule": "--rule", "text": "--why"}


@app.command()
def test_hooks(config_file: ConfigFile) -> None:
    """Send a test alert through each hook, ignoring filters and silences."""
    from concurrent.futures import ThreadPoolExecutor

    config = read_config(config_file)
    hooks = {f"hooks[{index}]": hook for index, hook in enumerate(config.hooks)}
    hooks |= {f"reports[{index}].hook": r.hook for index, r in enumerate(config.reports) if r.hook}
    if not hooks:
        raise TauwatchError(f"{config_file} has no [[hooks]]")
    now_mjd = mjd_of(time.time_ns())
    alert = Alert(
        str(uuid.uuid4()), "firing", "test", "", _TEST_SUMMARY, now_mjd, severity="warning"
    )
    failed = False
    with ThreadPoolExecutor(len(hooks)) as pool:
        trials = [
            pool.submit(_send_test, settings, alert if key.startswith("hooks") else None)
            for key, settings in hooks.items()
        ]
        for (key, settings), trial in zip(hooks.items(), trials, strict=True):
            try:
                print(f"ok    {key}: {settings.type} at {trial.result()}", flush=True)
            except TauwatchError as error:
                print(f"FAIL  {key}: {settings.type}: {error}", flush=True)
                failed = True
    if failed:
        raise typer.Exit(1)


def _send_test(settings: "HookSettings", alert: Alert | None) -> str:
    """Send the test alert, or else a test report, through one hook. Return the hook's host."""
    from ...alerts.hooks.registry import open_hook

    with closing(open_hook(settings)) as hook:
        hook.show_output = True
        if alert is None:
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "test.html")).write_text(f"<p>{_TEST_SUMMARY}</p>", "utf-8")
                now_mjd = mjd_of(time.time_ns())
                times = now_mjd - 1, now_mjd, now_mjd
                report = ScheduledReport(
                    path.name, "Test report", "day", None, *times, 0, None, _TEST_SUMMARY
                )
                hook.send_report(report, path)
            return hook.host
        hook.send(alert)
        if not hook.forgets:  # Alertmanager would tell no one of an alert that ended at once
            hook.send(replace(alert, state="resolved", resolved_mjd=mjd_of(time.time_ns())))
        return hook.host


@silences.command("add")
def add_silence(
    config_file: ConfigFile,
    duration: Annotated[
        str,
        Option(
            "--for", metavar="DURATION", help="How long the silence lasts, such as 90min or 2d."
        ),
    ],
    channel: Annotated[
        str | None, Option(help="Silence only this channel. By default all.")
    ] = None,
    rule: Annotated[
        str | None, Option(help="Silence only this rule, such as stale. By default all.")
    ] = None,
    start: Annotated[
        str | None, Option(help="When it starts: an MJD or a UTC time. By default at once.")
    ] = None,
    why: Annotated[str, Option(help="The reason, for others to read.")] = "maintenance",
) -> None:
    """Add a silence, which expires by itself."""
    from pydantic import ValidationError

    from ...config.table import did_you_mean
    from ...storage.annotations import Annotations
    from ..api.routes.annotations import NewSilence

    config = read_config(config_file)
    if channel is not None and channel not in config.channels:
        hint = did_you_mean(channel, list(config.channels))
        raise TauwatchError(f"{config_file} has no channel {channel!r}; {hint}")
    try:
        asked = {"duration": duration, "start": start, "rule": rule, "text": why}
        new = NewSilence.model_validate(asked | {"channel": channel})
    except ValidationError as error:
        detail = error.errors()[0]
        problem = detail["msg"].removeprefix("Value error, ")
        raise TauwatchError(f"{_OPTIONS[str(detail['loc'][0])]}: {problem}") from None
    start_ns = time.time_ns() if new.start is None else new.start
    if (end_ns := start_ns + (new.duration or 0)) < time.time_ns():
        raise TauwatchError(f"that silence would have ended already, at {format_utc(end_ns, 0)}")
    with open_journal(config, "guest") as journal:
        print(_line(Annotations(journal).add("silence", channel, start_ns, end_ns, new.text, rule)))


@silences.command("list")
def list_silences(config_file: ConfigFile) -> None:
    """List the silences that are in force or have not yet begun."""
    from ...storage.annotations import Annotations

    with open_journal(read_config(config_file), "reader") as journal:
        found = Annotations(journal).find("silence", start_ns=time.time_ns())
    print("\n".join(map(_line, found)) or "There is no silence.")


@silences.command("end")
def end_silence(
    config_file: ConfigFile,
    number: Annotated[int, Argument(help="The number that `silence list` shows.")],
) -> None:
    """End a silence early. Its alerts are then sent, if they are still firing."""
    from ...storage.annotations import Annotations

    with open_journal(read_config(config_file), "guest") as journal:
        print(f"ended {_line(Annotations(journal).withdraw('silence', number))}")


def _line(silence: Annotation) -> str:
    start, end = format_utc(silence.start_ns, 0), format_utc(silence.end_ns, 0)
    whose, why = silence.channel or "every channel and the service", " ".join(silence.text.split())
    what = f"{silence.rule or 'all'} alerts of {whose}"
    return f"silence {silence.id}: {what}, from {start} to {end}: {why}"
