"""The hook that runs a program."""

import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from ...config.hooks import HookSettings
from ...config.table import FilePath, Seconds
from ...model.documents import as_json
from ...model.errors import TauwatchError, reason
from ...model.events import Alert
from ...model.system.processes import run_program
from .hook import SLOW_RETRY_S, Hook


def _words(value: Any) -> list[str]:
    """Return a command's words, or raise without quoting them, since one may be a secret."""
    if value and isinstance(value, list) and all(type(w) is str and "\0" not in w for w in value):
        return value
    raise ValueError('no shell is used: give the program and each argument, as ["./page", "-v"]')


def _name(program: str) -> str:
    """Return the name of a program that was not found, unless it may be a URL or a secret."""
    word = program.split(" ")[0]
    return Path(word).name if re.fullmatch(r"([A-Za-z]:)?[\w./\\~+-]+", word) else "its first word"


class CommandSettings(HookSettings):
    command: Annotated[list[str], PlainValidator(_words)]
    folder: FilePath = Field(default=".")  # pyright: ignore[reportAssignmentType]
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
        program = settings.command[0]
        self.identity = settings.destination
        if os.path.dirname(program):  # noqa: PTH120, since Path would drop a leading "./"
            program = str(settings.folder / os.path.expanduser(program))  # noqa: PTH111
        if not (found := shutil.which(program)):
            raise TauwatchError(
                f"command should begin with a program, and {_name(settings.command[0])} is none"
            )
        self.host = Path(found).name
        self._command = [found, *settings.command[1:]]
        self._settings = settings

    def send(self, alert: Alert) -> None:
        settings, text = self._settings, as_json(alert) + b"\n"
        try:
            status = run_program(
                self._command, settings.folder, text, settings.timeout, self.show_output
            )
        except subprocess.TimeoutExpired:
            raise TauwatchError(f"{self.host} ran over {settings.timeout:g} s") from None
        except OSError as error:
            raise TauwatchError(f"cannot run {self.host}: {reason(error)}") from None
        if status:
            end = f"exited with status {status}" if status > 0 else f"died of signal {-status}"
            raise TauwatchError(f"{self.host} {end}")
