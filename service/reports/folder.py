"""The folders that scheduled reports are kept in. Each file describes itself in its first lines."""

import html
import os
import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

from pydantic import TypeAdapter

from ...config.reports import ReportSettings
from ...config.schema import Config
from ...model.documents import as_json
from ...model.reports import Period, ScheduledReport
from ...model.system.files import rename, sync
from ..runtime.errors import naming_errors

_DESCRIPTION = '<meta name="tauwatch-report" content="'
_CHARSET = '<meta charset="utf-8">\n'
_FIRST_LINES = 6
_NOT_IN_FILE_NAMES = re.compile(r'[<>:"|?*%]')  # on Windows; the last is our escape
_PARSER = TypeAdapter(ScheduledReport)


def folder_of(config: Config, settings: ReportSettings | None = None) -> Path:
    """Return the folder that these settings name, or else the one in the data folder."""
    return (settings and settings.folder) or config.service.data_dir / "reports"


def file_name(channel: str | None, period: Period) -> str:
    """Return a name such as channel-cs1-2026-12.html, or lab-2026-12.html."""
    escaped = _NOT_IN_FILE_NAMES.sub(lambda sign: f"%{ord(sign[0]):02X}", channel or "")
    return f"{f'channel-{escaped}' if channel else 'lab'}-{period.name}.html"


def keep(path: Path, report: ScheduledReport, page: str) -> None:
    """Write the report whole and to the disk, or else leave the folder as it was."""
    description = f'{_DESCRIPTION}{html.escape(as_json(report).decode())}">\n'
    unfinished = path.with_suffix(".part")
    with naming_errors(f"cannot write {path}", OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            unfinished.write_bytes(page.replace(_CHARSET, _CHARSET + description, 1).encode())
            sync(unfinished)
            rename(unfinished, path)
        except OSError:
            with suppress(OSError):
                unfinished.unlink()
            raise
        sync(path.parent)


def described(path: Path) -> ScheduledReport | None:
    """Return what a file says of itself, or None if it is missing or no scheduled report."""
    with naming_errors(f"cannot read {path}", OSError):
        try:
            with path.open("rb") as file:
                lines = [line.decode(errors="replace") for line in islice(file, _FIRST_LINES)]
        except (FileNotFoundError, IsADirectoryError):
            return None
    for line in lines:
        if line.startswith(_DESCRIPTION):
            with suppress(ValueError):
                report = _PARSER.validate_json(html.unescape(line.split('"')[3]))
                return report if report.name == path.name else None  # not a person's copy
    return None


def kept_paths(config: Config) -> dict[str, Path]:
    """Return the files that may be reports, by name, from all of the config's folders."""
    paths = {}
    for folder in dict.fromkeys(folder_of(config, each) for each in [None, *config.reports]):
        with suppress(OSError):  # the worker that writes there says what is wrong
            names = (entry.name for entry in os.scandir(folder) if entry.name.endswith(".html"))
            paths |= {name: folder / name for name in names}
    return paths
