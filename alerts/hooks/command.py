"""The hook that runs a program."""

import subprocess
from pathlib import Path
from typing import Annotated

from pydantic import Field

from ...config.hooks import HookSettings
from ...config.program import ProgramSettings
from ...config.table import Seconds
from ...model.documents import as_json
from ...model.errors import TauwatchError, reason
from ...model.events import Alert
from ...model.reports import ScheduledReport
from ...model.system.processes import describe_exit, run_program
from .hook import SLOW_RETRY_S, Hook, report_document


class CommandSettings(HookSettings, ProgramSettings):
    takes_reports = True

    timeout: Annotated[Seconds, Field(le=86400)] = 30.0

    @property
    def destination(self) -> str:
        return "\0".join(self.command)


class CommandHook(Hook):
    """The hook that gives each alert to a program, as JSON on its standard input.

    The arguments and the output may hold secrets, so they are not shown unless asked for.
    """

    Settings = CommandSettings
    slowest_retry_s = SLOW_RETRY_S

    def __init__(self, settings: CommandSettings) -> None:
        self.identity = settings.destination
        self._command = settings.located_command()
        self.host = Path(self._command[0]).name
        self._settings = settings

    def send(self, alert: Alert) -> None:
        self._run(as_json(alert))

    def send_report(self, report: ScheduledReport, path: Path) -> None:
        self._run(report_document(report, path))

    def _run(self, document: bytes) -> None:
        settings, text = self._settings, document + b"\n"
        try:
            status = run_program(
                self._command, settings.folder, text, settings.timeout, self.show_output
            )
        except subprocess.TimeoutExpired:
            raise TauwatchError(f"{self.host} ran over {settings.timeout:g} s") from None
        except OSError as error:
            raise TauwatchError(f"cannot run {self.host}: {reason(error)}") from None
        if status:
            raise TauwatchError(f"{self.host} {describe_exit(status)}")
