"""The commands that look after the journal."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ...model.clock import host_clock
from ...model.mjd import SECOND_NS, format_utc
from .config_file import ConfigFile, open_journal, read_config
from .terminal import progress_bar

if TYPE_CHECKING:
    from ...storage.backup import Contents

app = typer.Typer()


@app.command()
def backup(
    config_file: ConfigFile,
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="The backup to write. It appears only when it is complete."),
    ],
    force: Annotated[bool, Option("--force", help="Replace FILE if it exists.")] = False,
) -> None:
    """Copy the journal to one file, and check the copy. The service may be running."""
    from ...storage.backup import back_up

    folder = read_config(config_file).service.data_dir
    with progress_bar() as progress:
        contents = back_up(folder, file, force, progress)
    print(f"{file} holds {_described(contents)}")


@app.command()
def restore(
    config_file: ConfigFile,
    file: Annotated[Path, Argument(metavar="FILE", help="A file that `backup` wrote.")],
) -> None:
    """Replace the journal with a backup, and set the old journal aside. Stop the service first."""
    from ...storage import backup

    folder = read_config(config_file).service.data_dir
    with progress_bar() as progress:
        contents, replaced = backup.restore(file, folder, progress)
    print(f"the journal in {folder} now holds {_described(contents)}")
    if replaced:
        print(f"the one that it replaced is kept in {replaced}")


@app.command("trust-clock")
def trust_clock(config_file: ConfigFile) -> None:
    """Confirm that this computer's date is right, for example after months switched off.

    Retention then resumes. The service may be running.
    """
    from ...acquisition.host_clock import confirm_host_clock

    config, now_ns = read_config(config_file), host_clock().utc_ns
    with open_journal(config, "guest") as journal:
        confirm_host_clock(journal, now_ns)
    print(f"the host's clock is trusted: it says {format_utc(now_ns, 0)}")
    if config.retention:
        before_ns = max(0, now_ns - round(config.retention.keep * SECOND_NS))
        print(f"retention may now delete the samples from before {format_utc(before_ns, 0)}")


def _described(contents: "Contents") -> str:
    if contents.newest_ns is None:
        return "no samples"
    channels = "1 channel" if contents.channels == 1 else f"{contents.channels} channels"
    return f"{contents.samples} samples of {channels}, up to {format_utc(contents.newest_ns, 0)}"
