"""The flags that say how to read a file, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from typer import BadParameter, Option

from ...formats.options import DateOrder, DecimalMark, ReadOptions, TimeColumn
from ...formats.registry import ReadFormat
from ...model.measurement import Kind
from ...model.units import parse_duration_s

Command = Callable[..., None]


def parse_seconds(text: str) -> float:
    """Parse a number of seconds, or a duration with a unit such as `90min`."""
    try:
        return float(text)
    except ValueError:
        try:
            return parse_duration_s(text)
        except ValueError as error:
            raise BadParameter(str(error)) from None


def _flag(type_: Any, name: str, help_: str, **more: Any) -> Any:
    return Annotated[type_, Option(name, help=help_, rich_help_panel="Reading the file", **more)]


_DURATION = {"parser": parse_seconds, "metavar": "S"}
_FLAGS = {
    "kind": _flag(Kind | None, "--kind", "What the values are."),
    "tau0_s": _flag(float | None, "--tau0", "Between samples: 0.1, 30s, 5d.", **_DURATION),
    "gate_s": _flag(float | None, "--gate", "Under tau0, there is dead time.", **_DURATION),
    "nominal_hz": _flag(float | None, "--nominal", "The values are in Hz, about this."),
    "unit": _flag(str | None, "--unit", "Of the values: s, ns, Hz, MHz, ppb, fractional, ..."),
    "column": _flag(str | None, "--column", "The values' heading, or their number from 1."),
    "clock": _flag(str | None, "--clock", "Which one, in a file of several."),
    "time": _flag(TimeColumn | None, "--time", "What the column of times holds."),
    "date_order": _flag(DateOrder | None, "--date-order", "For dates such as 01/02/2026."),
    "zone": _flag(str | None, "--zone", "Of local times: Europe/Paris, +01:00."),
    "decimal": _flag(DecimalMark | None, "--decimal", "The decimal mark."),
    "sheet": _flag(str | None, "--sheet", "Which one, in a workbook."),
    "format": _flag(ReadFormat | None, "--format", "If it is not recognised.", metavar="NAME"),
    "negate": _flag(bool, "--negate", "Flip the sign of the values."),
    "consecutive": _flag(bool, "--consecutive", "Rows are tau0 apart, whatever their tags."),
    "wrap_s": _flag(float | None, "--wrap", "Undo wraps of the phase: 100ns, 1s.", **_DURATION),
    "where": _flag(
        list[str] | None, "--where", "Rows that fail it are gaps: 'flag>0'.", metavar="TEST"
    ),
    "start": _flag(
        str | None,
        "--from",
        "An MJD, a UTC date and time, '3d ago', or since the first row: 90min.",
        metavar="TIME",
    ),
    "end": _flag(str | None, "--to", "Likewise. Both ends are included.", metavar="TIME"),
}


def flag_group(
    name: str, make: Callable[..., object], flags: Mapping[str, Any]
) -> Callable[[Command], Command]:
    """Return a decorator that replaces a command's parameter `name` with a group of flags.

    `flags` has their annotations, and `make` their defaults. The command is given what `make`
    returns for their values. Put the decorator under `@app.command()`.
    """
    defaults = inspect.signature(make).parameters
    added = [
        defaults[flag].replace(kind=inspect.Parameter.KEYWORD_ONLY, annotation=annotation)
        for flag, annotation in flags.items()
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**given: Any) -> None:
            given[name] = make(**{flag: given.pop(flag) for flag in flags})
            command(**given)

        signature = inspect.signature(command)
        parameters = [p for p in signature.parameters.values() if p.name != name] + added
        vars(with_flags)["__signature__"] = signature.replace(parameters=parameters)
        with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_flags

    return decorate


reads_files = flag_group("options", ReadOptions, _FLAGS)
reads_files_without_to = flag_group(
    "options", ReadOptions, {name: flag for name, flag in _FLAGS.items() if name != "end"}
)
"""Like `reads_files`, for a command that has a `--to` of its own."""

_PICKING = ("clock", "column", "unit", "wrap_s", "where", "start", "end")
picks_from_file = flag_group("options", ReadOptions, {name: _FLAGS[name] for name in _PICKING})
"""Like `reads_files`, with only the flags that pick a file's values."""
