"""Loading of the TOML config file. An error names the file, the key and what to change."""

import ast
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..model.errors import TauwatchError
from ..model.stability import NEEDING_PHASE
from ..model.text import UNDECODED, read_text
from ..model.units import format_duration
from .channel import PICKING_KEYS, ChannelSettings
from .combining import combining_problems
from .defaults import Defaults
from .hooks import HookSettings
from .quoting import describe_value, dotted_key, misplaced_urls
from .schema import Config, InstrumentSettings
from .spec import BUILT_IN, Spec
from .table import did_you_mean

Drivers = Mapping[str, type[InstrumentSettings]]
Hooks = Mapping[str, type[HookSettings]]

# Text that is pasted from a web page or a letter has no-break spaces, which TOML refuses.
_STRING_OR_HARD_SPACE = re.compile(
    r'''("""[\s\S]*?"""|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)|[\xa0\u202f]'''
)
_TOML_KEY = re.compile(r"""\(['"].*['"],?\)|(?<=table key )['"].*['"]""")  # as tomllib shows one
_SYNTAX_HINTS = {
    r"\s*```": "remove the lines of backticks, which are Markdown",
    r"[^#\"']*[\u2018-\u201e]": "use straight quotes, not typographic ones",
    r'[^#=]*=\s*"[^"]*\\[^"\\bfnrt]': "put text that has a backslash in single quotes",
    r"[^#=]*=\s*-?\d+,\d": "write a number with a decimal point, not a comma",
    r"[^#=]*=\s*(?!true\b|false\b)([A-Za-z/]|[\d.]+ ?[a-df-z])": "put text or a duration in quotes",
}
_TYPE_NAMES = {
    "bool_type": "true or false",
    "dict_type": "a table",
    "list_type": "a list in square brackets",
    "string_type": "text in quotes",
}


def load_config(path: Path, drivers: Drivers, hooks: Hooks) -> Config:
    """Return the validated config, or raise an error with one line for each problem.

    `drivers` and `hooks` give the keys of each driver and each type of hook, by its name.
    """
    data = _read_toml(path)
    context = {"folder": path.absolute().parent, "drivers": drivers, "hooks": hooks}
    defaults = Defaults(data)
    if not (problems := list(misplaced_urls(data)) or list(defaults.problems())):
        try:
            config = Config.model_validate(defaults.applied(), context=context)
        except ValidationError as error:
            # A mistake in the defaults is named once, and not for each channel that takes them.
            problems = dict.fromkeys(_describe(detail, defaults) for detail in error.errors())
        else:
            if not (problems := list(_cross_check(config))):
                return config
    raise TauwatchError("\n".join(f"{path}: {problem}" for problem in problems))


def _read_toml(path: Path) -> dict[str, Any]:
    text = _STRING_OR_HARD_SPACE.sub(lambda m: m[1] or " ", read_text(path))
    try:
        data = tomllib.loads(text)
        if not data:
            problem = "the file has no settings; it needs [instruments.NAME] and [channels.NAME]"
        elif UNDECODED in str(data):
            problem = "a key or value is not in UTF-8; save the file as UTF-8"
        else:
            return data
    except tomllib.TOMLDecodeError as error:
        problem = f"not valid TOML: {_TOML_KEY.sub(_plain_key, str(error))}"
        if hint := _syntax_hint(text, str(error)):
            problem += f"; {hint}"
    except (ValueError, RecursionError):
        problem = "not valid TOML: a number is too long, or brackets are nested too deeply"
    raise TauwatchError(f"{path}: {problem}")


def _syntax_hint(text: str, message: str) -> str | None:
    """Return the likely cure for the line that tomllib's message names. The line is not quoted."""
    place = re.search(r"at line (\d+), column \d+\)$", message)
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    return next((hint for sign, hint in _SYNTAX_HINTS.items() if re.match(sign, line)), None)


def _plain_key(match: re.Match[str]) -> str:
    key = ast.literal_eval(match[0])
    return dotted_key([key] if isinstance(key, str) else key)


def _describe(detail: Mapping[str, Any], defaults: Defaults) -> str:
    path = [part for part in detail["loc"] if part != "[key]"]
    key = dotted_key(defaults.written_at(path))
    kind, value = detail["type"], detail["input"]
    if kind == "value_error":
        problem = str(detail["ctx"]["error"])
        if not problem.startswith("unknown key"):  # which may list every key
            problem += defaults.hint_on_origin(path, problem)
    elif kind == "missing":
        problem = "is missing"
    elif kind in ("too_short", "string_too_short"):
        problem = "should not be empty"
    elif key in ("hooks", "reports"):
        problem = f"begin each {key[:-1]} with [[{key}]], in double brackets"
    else:
        wanted = detail["msg"].removeprefix("Input ")
        if kind in _TYPE_NAMES:
            wanted = f"should be {_TYPE_NAMES[kind]}"
        # Text of the wrong type may be anything, such as a password on the wrong line.
        is_stray_text = isinstance(value, str) and kind != "literal_error"
        problem = f"{wanted}, not {'this text' if is_stray_text else describe_value(value)}"
    return f"{key}: {problem}" if key else problem


def _report_problems(config: Config) -> Iterator[str]:
    subjects = [(report.every, report.channel) for report in config.reports]
    for index, (every, channel) in enumerate(subjects):
        if channel is not None and channel not in config.channels:
            hint = did_you_mean(channel, list(config.channels))
            yield f"reports[{index}].channel: there is no channel {channel!r}; {hint}"
        if (first := subjects.index((every, channel))) < index:
            yield f"reports[{index}]: reports[{first}] already asks for the same report"


def _cross_check(config: Config) -> Iterator[str]:
    """Yield the problems that involve more than one table."""
    for name, channel in config.channels.items():
        for key, value, defined in [
            ("instrument", channel.instrument, list(config.instruments)),
            ("spec", channel.spec, [*config.specs, *BUILT_IN]),
        ]:
            if value is not None and value not in defined:
                table = dotted_key([f"{key}s", value])
                yield f"channels.{name}.{key}: no [{table}]; {did_you_mean(value, defined)}"
        for other in channel.auxiliary:
            if other not in config.auxiliary_names:
                hint = did_you_mean(other, config.auxiliary_names)
                yield f"channels.{name}.auxiliary: no auxiliary channel {other!r}; {hint}"
        if spec := config.spec_named(channel.spec):
            yield from (f"channels.{name}.spec: {text}" for text in spec_problems(channel, spec))
    yield from combining_problems(config.channels)
    yield from _report_problems(config)
    readers: dict[str, str] = {}
    for name, instrument in config.instruments.items():
        if not (channels := config.channels_of(name)):
            continue
        first = readers.setdefault(instrument.place, name)
        if first != name and instrument.is_exclusive:
            key = "resource" if hasattr(instrument, "resource") else "path"
            yield f"instruments.{name}.{key}: already used by instruments.{first}"
        if switch := getattr(instrument, "switch", None):
            if (first := readers.setdefault(switch.place, name)) != name:
                yield f"instruments.{name}.switch.resource: already used by instruments.{first}"
            if unselected := [n for n, channel in channels.items() if not channel.select]:
                problem = f"instruments.{name} has a switch, so each of its channels needs a select"
                yield from (f"channels.{channel}: {problem}" for channel in unselected)
                continue
        else:
            for scanned in [n for n, channel in channels.items() if channel.select]:
                yield f"channels.{scanned}.select: instruments.{name} has no switch"
        if problems := list(_picking_problems(instrument, channels)):
            yield from problems
            continue
        try:
            instrument.check(list(channels.values()))
        except ValueError as error:
            yield f"instruments.{name}: {error}"


def _picking_problems(
    instrument: InstrumentSettings, channels: dict[str, ChannelSettings]
) -> Iterator[str]:
    """Yield the reasons why these channels could not each pick their own value."""
    picking = [
        (name, key) for name, c in channels.items() for key in PICKING_KEYS if getattr(c, key)
    ]
    for name, key in picking:
        if key not in instrument.picking_keys:
            yield f"channels.{name}.{key}: the driver {instrument.driver!r} takes no {key}"
    for name, channel in channels.items():
        if picking and not channel.own_command:
            other, key = picking[0]
            yield f"channels.{name}: give it a {key}, as channels.{other} on its instrument has"


def spec_problems(channel: ChannelSettings, spec: Spec) -> Iterator[str]:
    """Yield the reasons why this channel could not check all of this spec."""
    if absent := {*map(format_duration, spec.windows or [])} - {*channel.window_slots}:
        yield f"it is judged over {min(absent)}, which is not among this channel's windows"
        return
    for statistic, factors in channel.factors_for(spec).items():
        if channel.measurement.has_dead_time and statistic in NEEDING_PHASE:
            yield f"readings with dead time give no {statistic}"
        elif not factors:
            corners = spec.masks[statistic].corners
            yield (
                f"the {statistic} limits, from {corners[0][0]:g} to {corners[-1][0]:g} s, cover no "
                "tau that this channel's tau0 and windows allow"
            )
