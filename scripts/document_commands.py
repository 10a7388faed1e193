"""Bring docs/reference/commands.md up to date with the commands' own help.

    python scripts/document_commands.py

It replaces the text between `<!-- help: NAME -->` and `<!-- end -->`, where NAME is a command or
`reading`, for the options that read a file. The rest of the page is written by hand.
"""

import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from tauwatch.service.cli.program import app

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "commands.md"
BLOCK = re.compile(r"(?s)<!-- help: ([\w -]+) -->\n.*?<!-- end -->")

_READING_PANEL = "Reading the file"
_READING_LINK = "[options for reading a file](#options-for-reading-a-file)"

# Typer does not export the classes of its commands and parameters.
Command = Any
Parameter = Any


def commands_in(group: Command, prefix: str = "") -> Iterator[tuple[str, Command]]:
    """Yield each command with its full name, such as "silence add"."""
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands_in(command, f"{prefix}{name} ")
        else:
            yield prefix + name, command


COMMANDS = dict(commands_in(typer.main.get_command(app)))


def updated(page: str) -> str:
    """Return the page with each of its blocks generated again."""

    def block(found: re.Match[str]) -> str:
        name = found[1]
        parts = [_table(_reading_options("analyze"))] if name == "reading" else _help(name)
        return "\n\n".join([f"<!-- help: {name} -->", *parts, "<!-- end -->"])

    return BLOCK.sub(block, page)


def _help(name: str) -> Iterator[str]:
    """Yield a command's usage, its description, and the table of its parameters."""
    command, reading = COMMANDS[name], _reading_options(name)
    arguments = [p for p in command.params if _is_argument(p)]
    options = [p for p in command.params if p not in arguments + reading]
    usage = [_spelling(p) for p in arguments + [p for p in options if p.required]]
    if any(not p.required for p in options + reading):
        usage.append("[OPTIONS]")
    yield f"```text\ntauwatch {name} {' '.join(usage)}\n```"
    yield from map(_paragraph, command.help.split("\n\n"))
    if rows := [p for p in arguments + options if p.metavar != "CONFIG"]:
        yield _table(rows)
    if not reading:
        return
    if len(reading) == len(_reading_options("analyze")):
        yield f"It also takes the {_READING_LINK}."
    else:
        names = ", ".join(p.opts[0] for p in reading)
        yield f"It also takes these {_READING_LINK}:\n{_paragraph(names)}."


def _reading_options(name: str) -> list[Parameter]:
    return [p for p in COMMANDS[name].params if p.rich_help_panel == _READING_PANEL]


def _is_argument(parameter: Parameter) -> bool:
    return parameter.param_type_name == "argument"


def _table(parameters: list[Parameter]) -> str:
    lines = ["| Argument or option | Default | Meaning |", "|---|---|---|"]
    for parameter in parameters:
        cells = f"`{_spelling(parameter)}`", _default(parameter), _meaning(parameter)
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines)


def _spelling(parameter: Parameter) -> str:
    """Return a parameter as it is typed, such as "FILE..." or "--tau0 S"."""
    if _is_argument(parameter):
        name = parameter.name.upper()
        return parameter.metavar or (name if parameter.required else f"[{name}]")
    names = ", ".join(parameter.opts)
    return names if parameter.is_flag else f"{names} {parameter.metavar or 'VALUE'}"


def _default(parameter: Parameter) -> str:
    if parameter.required:
        return "required"
    if parameter.default is None or parameter.default is False:
        return ""
    return f"`{parameter.default}`"


def _meaning(parameter: Parameter) -> str:
    sentences = [_with_options_as_code(parameter.help)]
    described = getattr(parameter, "type_descriptor", None) or parameter.type  # older typer
    if choices := getattr(described, "choices", None):
        sentences.append("One of " + ", ".join(f"`{choice}`" for choice in choices) + ".")
    if parameter.multiple and not _is_argument(parameter):
        sentences.append("It can be given several times.")
    return " ".join(sentences)


def _paragraph(text: str) -> str:
    one_line = " ".join(_with_options_as_code(text).split())
    return textwrap.fill(one_line, 99, break_on_hyphens=False)


def _with_options_as_code(text: str) -> str:
    """Put backticks around each option in the text, unless it is inside backticks already."""
    return re.sub(r"`[^`]*`|(--\w[\w-]*)", lambda m: f"`{m[1]}`" if m[1] else m[0], text)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text("utf-8")), "utf-8", newline="\n")
