"""The keys that name a program to run, which the `command` hook and driver share."""

import os
import re
import shutil
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from ..model.errors import TauwatchError
from .table import FilePath, Table


def _words(value: Any) -> list[str]:
    """Return a command's words, or raise without quoting them, since one may be a secret."""
    if value and isinstance(value, list) and all(type(w) is str and "\0" not in w for w in value):
        return value
    raise ValueError('no shell is used: give the program and each argument, as ["./page", "-v"]')


class ProgramSettings(Table):
    """A program with its arguments, and the folder that it runs in."""

    command: Annotated[list[str], PlainValidator(_words)]
    folder: FilePath = Field(default=".")  # pyright: ignore[reportAssignmentType]

    @property
    def program_name(self) -> str:
        """The name of the program for messages, unless its word may be a URL or a secret."""
        word = self.command[0].split(" ")[0]
        is_plain = re.fullmatch(r"([A-Za-z]:)?[\w./\\~+-]+", word)
        return Path(word).name if is_plain else "(the first word of command)"

    def located_command(self) -> list[str]:
        """Return the command with the full path of its program, or raise if there is none."""
        program, *arguments = self.command
        if os.path.dirname(program):  # noqa: PTH120, since Path would drop a leading "./"
            program = str(self.folder / os.path.expanduser(program))  # noqa: PTH111
        if not (found := shutil.which(program)):
            problem = f"the program {self.program_name} was not found, or is not executable"
            if " " in self.command[0]:
                problem += '; give each argument as an item of its own, as ["./page", "-v"]'
            raise TauwatchError(problem)
        return [found, *arguments]
