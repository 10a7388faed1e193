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
    "kind": _flag(Kind | None, "--kind", "Whether the values are phase or frequency."),
    "tau0_s": _flag(
        float | None, "--tau0", "The time between samples, such as 0.1, 30s or 5d.", **_DURATION
    ),
    "gate_s": _flag(
        float | None,
        "--gate",
        "The gate time. If it is less than tau0, dead time is corrected.",
        **_DURATION,
    ),
    "nominal_hz": _flag(
        float | None,
        "--nominal",
        "The nominal frequency of values in Hz, or the carrier of phase in cycles or angles.",
    ),
    "unit": _flag(
        str | None, "--unit", "The unit of the values, such as ns, cycles, Hz, ppb or fractional."
    ),
    "column": _flag(
        str | None, "--column", "The column of values: its heading, or its number from 1."
    ),
    "clock": _flag(str | None, "--clock", "The clock to read, if the file holds several."),
    "time": _flag(TimeColumn | None, "--time", "What the column of times holds."),
    "date_order": _flag(
        DateOrder | None,
        "--date-order",
        "The order of day, month and year in a date such as 01/02/2026.",
    ),
    "zone": _flag(
        str | None,
        "--zone",
        "The zone of local times, such as Europe/Paris or +01:00. By default UTC.",
    ),
    "decimal": _flag(DecimalMark | None, "--decimal", "The decimal mark."),
    "sheet": _flag(
        str | None, "--sheet", "The sheet of a workbook. By default the first with numbers."
    ),
    "format": _flag(
        ReadFormat | None, "--format", "The file's format, if it is not recognised.", metavar="NAME"
    ),
    "negate": _flag(bool, "--negate", "Flip the sign of the values."),
    "consecutive": _flag(
        bool, "--consecutive", "Take the rows as tau0 apart, whatever their tags say."
    ),
    "wrap_s": _flag(
        float | None,
        "--wrap",
        "Unwrap phase that wraps at this period, such as 100ns.",
        **_DURATION,
    ),
    "where": _flag(
        list[str] | None,
        "--where",
        "Turn the rows that fail this test, such as 'flag>0', into gaps.",
        metavar="TEST",
    ),
    "start": _flag(
        str | None,
        "--from",
        "Start here: an MJD, a UTC time, '3d ago', or a time after the first row such as 90min.",
        metavar="TIME",
    ),
    "end": _flag(str | None, "--to", "End at this time, and include it.", metavar="TIME"),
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
